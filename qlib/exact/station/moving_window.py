"""The forward equations of a Markovian station, on the states that matter at each moment.

The state is (e, n), with n customers present. A service is never interrupted, so after a fall in
the number of servers c, there can be e services more than c under way. With s = min(n, c + e):

    an arrival          (e, n) -> (e, n + 1)                at the rate lambda(t)
    a service ends      (e, n) -> (max(e - 1, 0), n - 1)    at the rate s mu
    someone gives up    (e, n) -> (e, n - 1)                at the rate (n - s) theta

A customer in line has a state (e, n) too, where n counts only those ahead of them. It moves in the
same way, without the arrivals. They start service once n < c, or give up at the rate theta. The
mean number of customers in line who are in each state thus obeys the same equations.

Both are solved by uniformization, in short stretches of time. Each stretch keeps a window of the
counts n, which is widened until next to nothing crosses its edges.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qlib import limits
from qlib._jit import compiled_with_new_arrays, inlined
from qlib._validate import Floats, Ints
from qlib.errors import NotApplicableError

IN_LINE = 0  # the layer with the mean number of marked customers who wait in each state
SYSTEM = 1  # the layer with the probability of each state

NEGLIGIBLE = 1e-15  # the share of a layer that one stretch may drop, at each edge
SETTLED = 1e-13  # a change in one stretch that is no more than rounding and truncation
EVENTS = 500  # the mean number of events in a stretch; exp(-EVENTS) must not underflow
LEAST_MARGIN = 8


@dataclass(frozen=True)
class Dynamics:
    """What does not vary with time. A capacity or a population that is absent is inf."""

    mu: float
    theta: float
    sizes: Ints
    chances: Floats
    whole: bool
    capacity: float
    population: float

    def sources(self, n: Ints) -> Floats:
        """Return the factor on the arrival rate: the idle members of a finite source, or 1."""
        if math.isinf(self.population):
            return np.ones(len(n))
        return self.population - n.astype(float)

    def admitted(self, n: Ints) -> Ints:
        """Return how many of a batch get in, with a row for each size and a column for each n."""
        sizes = self.sizes[:, None]
        room = min(self.capacity, self.population) - n
        if self.whole:
            return np.where(sizes <= room, sizes, 0)
        return np.minimum(sizes, room).astype(np.int64)


class Stretch(NamedTuple):
    """Integrals over a stretch of time. The arrays have a row for each e, and a column for n."""

    n: Ints
    serving: Ints
    dwell: Floats  # the mean time in each state
    batches: Floats  # the mean number of arrivals (of batches) that find each state
    waited: float  # the mean time that the marked customers spend in line, all together


class Window:
    """The layers x[layer, e, n - lowest], as they move through time.

    With the layer IN_LINE alone, it follows some customers to the end of their waits. With SYSTEM
    too, it follows the station, and marks each customer who joins the line.
    """

    def __init__(self, dynamics: Dynamics, x: Floats, lowest: int, c: int) -> None:
        self.dynamics = dynamics
        self.x = x
        self.lowest = lowest
        self.c = c
        self.operations = 0.0
        self._margin = 4 * LEAST_MARGIN

    @property
    def n(self) -> Ints:
        return self.lowest + np.arange(self.x.shape[2])

    def staff(self, c: int) -> None:
        """Change the number of servers. Services under way go on, and others start if they can."""
        if c == self.c:
            return
        n = self.n
        serving = self._serving(n)
        excess = np.maximum(serving - c, 0)
        layers = len(self.x)
        self._spend(50 * layers * (excess.max() + 1) * len(n))
        x = np.zeros((layers, excess.max() + 1, len(n)))
        for e, new_e in enumerate(excess):
            x[:, new_e, np.arange(len(n))] += self.x[:, e]
        x[IN_LINE][:, n < c] = 0
        self.x = x
        self.c = c

    def advance(self, rates: Floats, lengths: Floats) -> tuple[Stretch, float]:
        """Move through the first part of some steps of the arrival rate, and say for how long."""
        self._trim()
        while True:
            x, n = self._widened(arrivals=bool(rates.any()))
            stretch, time, crossed = self._uniformize(x, n, rates, lengths)
            if crossed <= NEGLIGIBLE:
                break
            self._margin *= 2
        if crossed < NEGLIGIBLE**2:
            self._margin = max(self._margin * 3 // 4, LEAST_MARGIN)

        before = self._widened_to(n)
        self.x = x
        self.lowest = int(n[0])
        if time < lengths[0] and np.all(_mass(abs(x - before)) <= SETTLED * _mass(x)):
            # Nothing changes any more, so the rest of this step is like its beginning.
            factor = lengths[0] / time
            stretch = stretch._replace(
                dwell=factor * stretch.dwell,
                batches=factor * stretch.batches,
                waited=factor * stretch.waited,
            )
            time = lengths[0]
        return stretch, time

    def _serving(self, n: Ints) -> Ints:
        e = np.arange(self.x.shape[1])
        return np.minimum(n, self.c + e[:, None])

    def _trim(self) -> None:
        """Drop the rows and columns at the edges that hold next to nothing."""
        mass = np.maximum(_mass(self.x), 1e-250)
        share = (self.x / mass[:, None, None]).sum(axis=0)
        first, end = _span(share.sum(axis=0))
        _, rows = _span(share.sum(axis=1))
        self.x = self.x[:, :rows, first:end]
        self.lowest += first

    def _widened(self, arrivals: bool) -> tuple[Floats, Ints]:
        lowest = max(self.lowest - self._margin, 0)
        highest = self.lowest + self.x.shape[2] - 1
        if arrivals:
            most = min(self.dynamics.capacity, self.dynamics.population)
            highest = int(min(highest + self._margin + self.dynamics.sizes.max(), most))
        n = np.arange(lowest, highest + 1)
        return self._widened_to(n), n

    def _widened_to(self, n: Ints) -> Floats:
        layers, rows, columns = self.x.shape
        x = np.zeros((layers, rows, len(n)))
        first = self.lowest - n[0]
        x[:, :, first : first + columns] = self.x
        return x

    def _uniformize(
        self, x: Floats, n: Ints, rates: Floats, lengths: Floats
    ) -> tuple[Stretch, float, float]:
        """Move x on by one stretch. Also return its length, and the share that left the window."""
        model = self.dynamics
        serving = self._serving(n)
        finishing = model.mu * serving.astype(float)
        leaving = model.theta * (n - serving)
        sources = model.sources(n)
        admitted = model.admitted(n)
        joining = model.chances[:, None] * sources * (admitted > 0)
        moves = Moves(finishing, leaving, joining, admitted, model.theta, int(self.c - n[0]))

        # The rate of events is at least that of leaving any state, and never 0.
        downward = (finishing + leaving).max() + model.theta
        event_rates = np.maximum(rates * sources.max() + downward, 1e-100)
        events = np.cumsum(event_rates * lengths)
        steps = max(int(events.searchsorted(EVENTS)), 1)
        lengths = np.minimum(lengths[:steps], EVENTS / event_rates[:steps])
        time = float(lengths.sum())

        mass = _mass(x)
        dwell = np.zeros_like(x)
        exposure = np.zeros_like(x)
        products = _forward(x, moves, rates[:steps], event_rates[:steps], lengths, dwell, exposure)
        self._spend(products * x.size * (2 + len(model.sizes)))

        # Each layer's flow out of the bottom of the window, and the station's out of the top.
        mass = np.maximum(np.maximum(mass, _mass(dwell) / time), 1e-250)
        below = dwell[:, :, 0] @ (finishing + leaving)[:, 0] / mass
        if n[0] < self.c:
            below[IN_LINE] = 0
        above = exposure[-1].sum(axis=0) @ (joining * (n + admitted > n[-1])).sum(axis=0)
        stretch = Stretch(n, serving, dwell[-1], exposure[-1] * sources, dwell[IN_LINE].sum())
        return stretch, time, max(below.max(), above)

    def _spend(self, operations: float) -> None:
        self.operations += operations
        if self.operations > limits.OPERATIONS:
            raise NotApplicableError(
                f"the exact solution needs over {limits.OPERATIONS:.0e} operations: shorten the "
                "times, give the queue a capacity, or use qlib.simulate_over_time"
            )


def _mass(x: Floats) -> Floats:
    return x.sum(axis=(1, 2))


def _span(shares: Floats) -> tuple[int, int]:
    """Return the slice outside which the shares are negligible. It is never empty."""
    end = max(len(shares) - int(shares[::-1].cumsum().searchsorted(NEGLIGIBLE)), 1)
    first = int(shares.cumsum().searchsorted(NEGLIGIBLE))
    return min(first, end - 1), end


class Moves(NamedTuple):
    """The rates within a window, whose columns are numbered i."""

    finishing: Floats  # [e, i]
    leaving: Floats  # [e, i], by giving up
    joining: Floats  # [size, i], as a multiple of the arrival rate
    admitted: Ints  # [size, i]
    theta: float
    full: int  # the column in which n = c


@compiled_with_new_arrays
def _forward(
    x: Floats,
    moves: Moves,
    rates: Floats,
    event_rates: Floats,
    lengths: Floats,
    dwell: Floats,
    exposure: Floats,
) -> int:
    """Carry x through the steps, adding up the integrals of x and of lambda x. Count the products.

    With N events in a step, x(t) = sum of P(N = k) x P^k, and its integral is the sum of
    P(N > k) / r x P^k, where r is the rate of events.
    """
    products = 0
    following = np.empty_like(x)
    integral = np.empty_like(x)
    for step in range(len(rates)):
        r = event_rates[step]
        mean = r * lengths[step]
        chances = np.zeros(int(mean + 9 * math.sqrt(mean)) + 12)
        chances[0] = math.exp(-mean)
        for k in range(1, len(chances)):
            chances[k] = chances[k - 1] * mean / k
        beyond = np.zeros(len(chances))
        for k in range(len(chances) - 2, -1, -1):
            beyond[k] = beyond[k + 1] + chances[k + 1]

        term = x.copy()
        x.fill(0.0)
        integral.fill(0.0)
        for k in range(len(chances)):
            _add(x, chances[k], term)
            _add(integral, beyond[k] / r, term)
            if k > 0 and beyond[k] < 1e-18:
                break
            _one_event(term, following, moves, rates[step], r)
            term, following = following, term
            products += 1
        _add(dwell, 1.0, integral)
        _add(exposure, rates[step], integral)
    return products


@inlined
def _add(total: Floats, weight: float, x: Floats) -> None:
    for layer in range(x.shape[0]):
        for e in range(x.shape[1]):
            for i in range(x.shape[2]):
                total[layer, e, i] += weight * x[layer, e, i]


@inlined
def _one_event(x: Floats, y: Floats, moves: Moves, lam: float, r: float) -> None:
    """Set y = x P, where P = I + Q / r. What would leave the window is dropped."""
    layers, rows, columns = x.shape
    h = 1 / r
    for layer in range(layers):
        own = moves.theta if layer == IN_LINE else 0.0
        for e in range(rows):
            for i in range(columns):
                out = moves.finishing[e, i] + moves.leaving[e, i] + own
                y[layer, e, i] = x[layer, e, i] * max(1 - out * h, 0.0)
            for i in range(columns - 1):
                y[layer, e, i] += x[layer, e, i + 1] * moves.leaving[e, i + 1] * h
            fewer = max(e - 1, 0)
            for i in range(columns - 1):
                y[layer, fewer, i] += x[layer, e, i + 1] * moves.finishing[e, i + 1] * h

    if lam > 0:
        for e in range(rows):
            for size in range(len(moves.joining)):
                for i in range(columns):
                    flow = x[SYSTEM, e, i] * moves.joining[size, i] * lam * h
                    after = i + moves.admitted[size, i]
                    y[SYSTEM, e, i] = max(y[SYSTEM, e, i] - flow, 0.0)
                    if after < columns:
                        y[SYSTEM, e, after] += flow
                    for ahead in range(max(i, moves.full), min(after, columns)):
                        y[IN_LINE, e, ahead] += flow

    for i in range(min(moves.full, columns)):  # these have reached a server
        y[IN_LINE, 0, i] = 0.0
