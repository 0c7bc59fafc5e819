"""The finishing time of a line is a longest path (chapter 6, Result 6.5).

Job j leaves machine i at the latest of three times,

    T[i, j] = max(T[i - 1, j] + S[i, j], T[i, j - 1] + S[i, j], T[i + 1, j - K[i + 1]]).    (6.24)

Draw an arc into each departure from those three. The first two are solid, with the length S[i, j].
The third stands for blocking, and has the length 0. If c[P, i] is the sum of machine i's draws
omega on the solid arcs of a path P, the last job leaves at

    T(theta) = max over P of the sum of c[P, i] theta[i].                                   (6.25)

To find the longest path, run the recursion forwards, and then walk back from the last departure,
always along the arc that won the maximum. The array T is laid out as in qlib/simulation/line.py.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qlib._jit import compiled_with_new_arrays
from qlib._validate import Floats, Ints, Seed
from qlib.models.features import ANY_SERVICE, Coverage, Feature
from qlib.models.line import Line, buffer_sizes
from qlib.optimization.fixed_draws import FixedDraws
from qlib.simulation.line import depart, waited_for
from qlib.simulation.streams import root_seed

COVERAGE = Coverage("LinePath", covers=ANY_SERVICE, needs={Feature.LINE})


class LongestPath(NamedTuple):
    """The chain of services that decides when the last job leaves.

    Attributes
    ----------
    length : float
        When that is.
    cut : ndarray
        The services on the path at each machine, summed, over that machine's mean. So
        ``cut @ means`` is `length` at these means, and no more than the finishing time at any
        others.
    nodes : ndarray
        The (machine, job) of each departure on the path, in order of time.

    Examples
    --------
    >>> times = [qlib.Deterministic(mean=1.0), qlib.Deterministic(mean=2.0)]
    >>> qlib.LinePath(qlib.Line(times, buffers=[3]), customers=3).longest().nodes.tolist()
    [[0, 0], [1, 0], [1, 1], [1, 2]]
    """

    length: float
    cut: Floats
    nodes: Ints


def longest_path(
    draws: FixedDraws, means: ArrayLike | None = None, buffers: Sequence[int] | None = None
) -> LongestPath:
    scale = draws.scale(means)
    K = _sizes(draws.line, buffers)
    T = _run_forwards(draws.S, scale, K)
    on_path, nodes = _walk_back(T, draws.S, scale, K)
    return LongestPath(length=float(T[-1, -1]), cut=on_path / draws.line.means, nodes=nodes)


def departure_times(
    draws: FixedDraws, means: ArrayLike | None = None, buffers: Sequence[int] | None = None
) -> Floats:
    """Return T[i, j] of (6.24), by machine and job."""
    T = _run_forwards(draws.S, draws.scale(means), _sizes(draws.line, buffers))
    return T[-draws.jobs :].transpose()


def _sizes(line: Line, buffers: Sequence[int] | None) -> Ints:
    sizes = line.buffers if buffers is None else buffer_sizes(buffers, len(line.services))
    return np.array(sizes, dtype=np.int64)


def _run_forwards(S: Floats, scale: Floats, K: Ints) -> Floats:
    machines, jobs = S.shape
    history = K.max(initial=1)
    T = np.empty((history + jobs, machines))
    T[:history] = 0  # the jobs before the first
    depart(T, S, scale, K)
    return T


@compiled_with_new_arrays
def _walk_back(T: Floats, S: Floats, scale: Floats, K: Ints) -> tuple[Floats, Ints]:
    """Return the sum of each machine's S on the solid arcs of the longest path, and its nodes."""
    machines, jobs = S.shape
    history = len(T) - jobs
    on_path = np.zeros(machines)
    # Each step to a later machine also goes back a job, so no path has more nodes than this.
    nodes = np.empty((2 * jobs + machines, 2), np.int64)
    first = len(nodes)  # they are filled in from the end

    i = machines - 1
    j = jobs - 1
    while j >= 0:
        first -= 1
        nodes[first, 0] = i
        nodes[first, 1] = j
        machine, row = waited_for(T, S[i, j] * scale[i], K, i, history + j, True)
        if machine <= i:  # a solid arc: the job was not blocked
            on_path[i] += S[i, j]
        i = machine
        j = row - history
    return on_path, nodes[first:]


class LinePath:
    """One run of a `Line` from empty, as a deterministic function of its means and buffers.

    Machine :math:`i` serves its :math:`j`-th job in :math:`\\theta_i \\omega_{i,j}`, where the
    :math:`\\omega` have mean 1 and are drawn once. They are the draws that `simulate` and
    `gradient` use on the same seed. Each method takes `means` and `buffers`, which default to the
    line's own, and can be handed to ``scipy.optimize``.

    Parameters
    ----------
    line : Line
    customers : int
        The number of jobs.
    rng : int or numpy.random.Generator, optional

    Attributes
    ----------
    service_times : ndarray
        By machine and job, at the line's own means.

    Examples
    --------
    >>> line = qlib.Line([qlib.Exponential(mean=1.0)] * 2, buffers=[1])
    >>> path = qlib.LinePath(line, customers=10**5, rng=1)
    >>> round(path.throughput(means=[0.5, 0.5], buffers=[2]), 1)  # exactly 3/2 in the steady state
    1.5
    """

    def __init__(self, line: Line, customers: int = 100_000, *, rng: Seed = None) -> None:
        COVERAGE.require(line, "give a qlib.Line")
        self._line = line
        self.service_times = FixedDraws.draw(line, customers, root_seed(rng)).S

    @property
    def _draws(self) -> FixedDraws:
        return FixedDraws(self._line, self.service_times)

    def departures(
        self, means: ArrayLike | None = None, buffers: Sequence[int] | None = None
    ) -> Floats:
        """Return when each job leaves each machine, by machine and job."""
        return departure_times(self._draws, means, buffers)

    def throughput(
        self, means: ArrayLike | None = None, buffers: Sequence[int] | None = None
    ) -> float:
        """Return the number of jobs, over the time at which the last one leaves."""
        T = self.departures(means, buffers)
        return self._draws.jobs / float(T[-1, -1])

    def work_in_process(
        self, means: ArrayLike | None = None, buffers: Sequence[int] | None = None
    ) -> float:
        """Return the time-average number of jobs that have left the first machine, not the last."""
        T = self.departures(means, buffers)
        return float((T[-1] - T[0]).sum() / T[-1, -1])

    def longest(
        self, means: ArrayLike | None = None, buffers: Sequence[int] | None = None
    ) -> LongestPath:
        """Return the critical path, by walking back from the last departure. See `LongestPath`."""
        return longest_path(self._draws, means, buffers)
