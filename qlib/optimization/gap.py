"""The optimality gap (chapter 6, Result 6.8): how far a sharing of work may be from the best.

Take the candidate to a fresh run, and see how far it falls behind that run's own minimum. The mean
of a minimum is at most the minimum of the means, so

    E[T(candidate) - min T(theta)] >= E[T(candidate)] - min E[T(theta)].            (6.33)

The right side is the true loss. Independent runs give an upper confidence limit for the left.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from qlib import _validate as validate
from qlib import limits
from qlib._validate import Seed
from qlib.errors import ModelError
from qlib.models.features import ANY_SERVICE, Coverage, Feature
from qlib.models.line import Line
from qlib.optimization.allocation import Allocation
from qlib.optimization.bounds import Bounds
from qlib.optimization.cutting_planes import minimize_finish
from qlib.optimization.fixed_draws import FixedDraws
from qlib.optimization.longest_path import departure_times
from qlib.results.display import Display
from qlib.results.estimate import Estimate
from qlib.simulation.output.intervals import ratio
from qlib.simulation.parallel import Meter, replicate
from qlib.simulation.progress import progress_bar
from qlib.simulation.streams import Root, root_seed

COVERAGE = Coverage("optimality_gap", covers=ANY_SERVICE, needs={Feature.LINE})

TOLERANCE = 1e-6  # of each run's optimisation; it is added to the bound, not ignored
WARM_UP_ONE_IN = 50  # the throughput leaves out the first of this many parts of each run


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class OptimalityGap(Display):
    """What `optimality_gap` found.

    Attributes
    ----------
    bound : float
        With the confidence asked for, the allocation falls short of the best throughput by at most
        this share.
    gap : Estimate
        The mean share by which it fell short of each fresh run's own optimum. This overstates the
        true gap.
    throughput : Estimate
        Its throughput on the fresh runs, free of the optimism of the run that chose it.

    Examples
    --------
    >>> line = qlib.Line([qlib.Exponential(mean=1.0)] * 2, buffers=[1])
    >>> round(qlib.optimality_gap(line, rng=1).throughput.value, 2)
    0.67
    """

    bound: float
    gap: Estimate
    throughput: Estimate
    method: str
    notes: tuple[str, ...] = ()

    def _rows(self) -> list[tuple[str, str, str]]:
        sure = f"{100 * self.gap.confidence:g} % sure"
        return [
            ("bound", f"{self.bound:.2g}", f"share of throughput forgone, at most ({sure})"),
            ("gap", str(self.gap), "share behind each run's own optimum"),
            ("throughput", str(self.throughput), "on fresh random numbers"),
        ]

    def to_frame(self) -> pd.DataFrame:
        """Return the two estimates as a pandas DataFrame."""
        frame = pd.concat([self.gap.to_frame(), self.throughput.to_frame()])
        return frame.set_axis(["gap", "throughput"])


def optimality_gap(
    candidate: Allocation[Line] | Line,
    customers: int = 100_000,
    *,
    replications: int = 10,
    rng: Seed = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    confidence: float = 0.95,
    executor: Executor | None = None,
    progress: bool = True,
) -> OptimalityGap:
    """Bound the throughput that a line forgoes, against the best way to share out the same work.

    On each of several fresh runs, compare the candidate's finishing time :math:`T(\\hat\\theta)`
    with that run's own minimum. Since :math:`E[\\min T] \\le \\min E[T]`, the mean difference is at
    least the true gap, and a one-sided Student interval bounds it. The gap is that of runs of this
    length from empty, which differs from the steady state's by a term of order 1 / `customers`.
    The throughput leaves out the first 2 % of each run.

    Parameters
    ----------
    candidate : Allocation or Line
    customers : int
        The length of each run. The bound cannot be much below the machines' variability over this
        number.
    replications : int
    rng
        The runs are independent of the one that `allocate_work` used, even on the same seed.
    lower, upper
        As in `allocate_work`. By default those with which the candidate was found.
    confidence, executor, progress
        As in `simulate`.

    Returns
    -------
    OptimalityGap

    Examples
    --------
    >>> balanced = qlib.Line([qlib.Exponential(mean=1.0)] * 3, buffers=[1, 1])
    >>> round(qlib.optimality_gap(balanced, rng=1).bound, 2)  # the exact gap is 0.0054
    0.01
    """
    line, bounds = _line_and_bounds(candidate, lower, upper)
    replications = validate.whole("replications", replications, least=2, most=limits.REPLICATIONS)
    customers = validate.whole("customers", customers, least=WARM_UP_ONE_IN)
    confidence = validate.fraction("confidence", confidence)

    run = partial(_fresh_run, line, customers, root_seed(rng), bounds)
    with progress_bar(replications, "replications", progress) as bar:
        runs = replicate(run, replications, customers, executor, bar)
    shortfall, T, counted_jobs, counted_time = np.array(runs).T

    gap = ratio(shortfall, T, confidence)
    t = scipy.special.stdtrit(gap.dof, confidence).item()  # one-sided
    return OptimalityGap(
        bound=gap.value + t * gap.stderr,
        gap=gap,
        throughput=ratio(counted_jobs, counted_time, confidence),
        method=f"optimality gap from {replications} fresh runs of {customers:,} jobs",
    )


class _Run(NamedTuple):
    shortfall: float  # T(candidate) - min T(theta)
    T: float
    counted_jobs: int  # after the warm-up
    counted_time: float


def _fresh_run(line: Line, n: int, root: Root, bounds: Bounds, index: int, meter: Meter) -> _Run:
    # Replication 0 is the run that allocate_work used.
    draws = FixedDraws.draw(line, n, root, replication=index + 1)
    meter.update(0)  # a chance to stop
    passes = minimize_finish(draws, bounds, "level", TOLERANCE, Meter(stop=meter.stop))
    z = max(one.z for one in passes)  # at most min T(theta), so the shortfall errs on the safe side

    leaves = departure_times(draws)[-1]
    T = leaves[-1]
    warm_up = n // WARM_UP_ONE_IN
    meter.update()
    return _Run(max(T - z, 0), T, n - warm_up, T - leaves[warm_up - 1])


def _line_and_bounds(
    candidate: Allocation[Line] | Line, lower: ArrayLike | None, upper: ArrayLike | None
) -> tuple[Line, Bounds]:
    if isinstance(candidate, Allocation):
        if candidate.mean_bounds is None:
            raise ModelError(
                "this bounds a sharing of work, not of buffers: "
                "to see what work would add, give its .model"
            )
        if lower is None and upper is None:
            lower, upper = candidate.mean_bounds
        candidate = candidate.model

    COVERAGE.require(candidate, "give a qlib.Line")
    bounds = Bounds.of(candidate, lower, upper)
    if not bounds.allow(candidate.means / candidate.means.mean()):
        raise ModelError(
            "the candidate's means are outside lower and upper: widen the bounds, or leave them out"
        )
    return candidate, bounds
