"""A merge, where the order of the jobs depends on the parameters (chapter 6).

Several feeders supply one last machine, which has K places. Feeder i has sent N[i] jobs, and began
the next as the last of these left it. It has that job ready at

    R[i] = T[i, N[i]] + S[i, N[i] + 1].                                             (6.19)

The feeder that is ready first supplies job j (6.20). The job arrives when there is room, and is
then served as usual:

    A[j] = max(min(R), T[j - K]),
    T[j] = max(A[j], T[j - 1]) + S[last, j].                                        (6.21)

A job leaves its feeder as it arrives (6.22). Since (6.20) makes a choice, the measures of a run
jump as the parameters move.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from qlib import _validate as validate
from qlib import limits
from qlib._jit import compiled_with_new_arrays
from qlib._validate import Floats, Ints, Seed
from qlib.distributions import TimeLike
from qlib.errors import ModelError
from qlib.models.line import Line
from qlib.optimization.fixed_draws import FixedDraws
from qlib.simulation.streams import root_seed


@compiled_with_new_arrays
def merge(S: Floats, scale: Floats, K: int) -> tuple[Floats, Floats, Ints]:
    """Return each job's A, T and feeder, with each machine's services multiplied by its scale."""
    machines, jobs = S.shape
    last = machines - 1
    A = np.empty(jobs)
    T = np.empty(jobs)
    feeder = np.empty(jobs, np.int64)

    N = np.zeros(last, np.int64)
    R = S[:last, 0] * scale[:last]
    free = 0.0  # T[j - 1]
    for j in range(jobs):
        i = np.argmin(R)  # (6.20)
        feeder[j] = i

        room = T[j - K] if j >= K else 0.0
        A[j] = max(R[i], room)  # (6.21)
        T[j] = max(A[j], free) + S[last, j] * scale[last]
        free = T[j]

        N[i] += 1
        if N[i] < jobs:
            R[i] = A[j] + S[i, N[i]] * scale[i]  # (6.19) and (6.22)
    return A, T, feeder


class MergePath:
    """One run of machines that all feed one last machine, as a function of the means and buffer.

    The feeders never lack a job. One that finds the buffer full stands blocked, and those blocked
    go on in the order in which they finished. So if feeder :math:`i` has its job ready at
    :math:`R_i`, the :math:`j`-th job reaches the last machine at
    :math:`A_j = \\max(\\min_i R_i,\\, T_{j-K})` and leaves it at
    :math:`T_j = \\max(A_j, T_{j-1}) + S_j`. The order of the jobs depends on the means.

    Parameters
    ----------
    services : sequence of distributions
        One for each feeder, and lastly one for the machine that they feed.
    buffer : int
        :math:`K`, which counts the place on the last machine itself.
    customers, rng
        As in `LinePath`. `customers` counts jobs through the last machine.

    Examples
    --------
    >>> times = [qlib.Deterministic(mean=mean) for mean in (2.0, 5.0, 0.5)]
    >>> qlib.MergePath(times, buffer=1, customers=4).order().tolist()
    [0, 0, 1, 0]
    """

    def __init__(
        self,
        services: Sequence[TimeLike],
        buffer: int,
        customers: int = 100_000,
        *,
        rng: Seed = None,
    ) -> None:
        if not isinstance(services, Sequence) or len(services) < 2:
            raise ModelError(
                "services must be a list: "
                "a distribution for each feeder, then one for the last machine"
            )
        self._buffer = validate.whole("buffer", buffer, most=limits.BUFFER)
        # A line of the same machines checks the distributions, and has the same random numbers.
        self._line = Line(services, [self._buffer] * (len(services) - 1))
        self.service_times = FixedDraws.draw(self._line, customers, root_seed(rng)).S

    def order(self, means: ArrayLike | None = None, buffer: int | None = None) -> Ints:
        """Return the feeder from which each job came."""
        _, _, feeder = self._run(means, buffer)
        return feeder

    def throughput(self, means: ArrayLike | None = None, buffer: int | None = None) -> float:
        """Return the number of jobs, over the time at which the last one leaves."""
        _, T, _ = self._run(means, buffer)
        return len(T) / float(T[-1])

    def work_in_process(self, means: ArrayLike | None = None, buffer: int | None = None) -> float:
        """Return the time-average number of jobs at the last machine."""
        A, T, _ = self._run(means, buffer)
        return float((T - A).sum() / T[-1])

    def _run(self, means: ArrayLike | None, buffer: int | None) -> tuple[Floats, Floats, Ints]:
        K = self._buffer
        if buffer is not None:
            K = validate.whole("buffer", buffer, most=limits.BUFFER)
        draws = FixedDraws(self._line, self.service_times)
        return merge(draws.S, draws.scale(means), K)
