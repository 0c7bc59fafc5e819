"""Mean value analysis (chapter 2, Result 2.8), for closed networks of single or unlimited servers.

With one class, the demands d_i and a mean thinking time Z, start from L_i(0) = 0 and repeat::

    W_i(m) = d_i (1 + L_i(m - 1))                                  (2.27)
    X(m) = m / (Z + sum_i W_i(m)),    L_i(m) = X(m) W_i(m)         (2.28)

With several classes, m is a vector of populations and each class k has its own d, W and X. By the
arrival theorem a customer of class k finds the network as it is at m - e_k, without that customer.
A station with unlimited servers is part of Z: nobody queues there, so its L_i stays 0 in (2.27).

Nothing is subtracted, and one sweep gives the means where the convolution needs dozens.
"""

import numpy as np

from qlib._jit import compiled_with_new_arrays
from qlib._validate import Floats, Ints
from qlib.exact.network.measures import Averages
from qlib.models.network import Network


def mean_value_analysis(network: Network) -> Averages:
    d = network.visits * network.means
    M = np.array(network.populations, dtype=np.int64)
    single = np.array([station.servers == 1 for station in network.stations])

    # With the largest class first, the recursion has the fewest populations to remember.
    order = np.argsort(-M)
    results = _recursion(d[order], d[order] * single, M[order])
    X, L_found, busy_found = (values[np.argsort(order)] for values in results)

    averages = Averages.zeros(network)
    averages.throughput = X[:, None] * network.visits
    averages.serving = X[:, None] * d
    averages.waiting = averages.serving * L_found  # X (W - d), by (2.27)
    averages.delayed = averages.throughput * busy_found
    return averages


@compiled_with_new_arrays
def _recursion(d: Floats, d_single: Floats, M: Ints) -> tuple[Floats, Floats, Floats]:
    """Return each class's throughput, and the count and the utilization that it finds on arrival.

    `d[k, i]` is the demand of class k at station i. `d_single` is the same at single servers, and
    0 at unlimited ones.
    """
    K, J = d.shape

    # The vectors m are taken in the order of an odometer, so m - e_k came stride[k] steps ago.
    stride = np.ones(K, np.int64)
    for k in range(K - 2, -1, -1):
        stride[k] = stride[k + 1] * (M[k + 1] + 1)
    steps = stride[0] * (M[0] + 1) - 1

    # Only the latest rows are needed. They form a ring, round which a negative index wraps.
    rows = stride[0] + 1
    L = np.zeros((rows, J))
    busy = np.zeros((rows, J))
    X = np.zeros(K)
    m = np.zeros(K, np.int64)
    now = 0
    for _ in range(steps):
        k = K - 1
        while m[k] == M[k]:
            m[k] = 0
            k -= 1
        m[k] += 1
        now = (now + 1) % rows
        L[now] = 0
        busy[now] = 0

        for k in range(K):
            if m[k] == 0:
                continue
            fewer = now - stride[k]
            round_trip = 0.0
            for i in range(J):
                round_trip += d[k, i] * (1 + L[fewer, i])  # W, by the arrival theorem (2.27)
            X[k] = m[k] / round_trip  # Little's law for the whole loop (2.28)
            for i in range(J):
                rho = X[k] * d_single[k, i]
                L[now, i] += rho * (1 + L[fewer, i])  # X W: and for each station
                busy[now, i] += rho

    L_found = np.zeros((K, J))
    busy_found = np.zeros((K, J))
    for k in range(K):
        if M[k] > 0:
            L_found[k] = L[now - stride[k]]
            busy_found[k] = busy[now - stride[k]]
    return X, L_found, busy_found
