"""Machines in series (chapters 5 and 6): the max-plus recursion, and a line's steady state.

Job j needs S[i, j] on machine i. It is complete at C[i, j], and leaves at T[i, j], when there is
room for it in the next buffer, of size K[i + 1]:

    C[i, j] = max(T[i - 1, j], T[i, j - 1]) + S[i, j],
    T[i, j] = max(C[i, j], T[i + 1, j - K[i + 1]]).                                 (5.6)

The array T is stored by job and then machine, because that is the order in which it is filled.
Its leading rows, one for each place in the largest buffer, are the jobs before the first. And
`K[i]` is the buffer that follows machine i.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qlib._jit import compiled_with_new_arrays, inlined
from qlib._validate import Floats, Ints
from qlib.models import features
from qlib.models.features import Coverage, Feature
from qlib.models.line import Line
from qlib.results.estimate import Estimate
from qlib.results.line import LINE_MEASURES, LineResult
from qlib.simulation.output import intervals
from qlib.simulation.output import totals as total
from qlib.simulation.output.batching import Batching, block_means, mser
from qlib.simulation.output.diagnostics import Doubt, Evidence, diagnose
from qlib.simulation.parallel import Meter
from qlib.simulation.plan import Plan
from qlib.simulation.streams import Root, Stream

COVERAGE = Coverage("the max-plus recursion", covers=features.ANY_SERVICE, needs={Feature.LINE})

JOBS_AT_ONCE = 4096

# A line's totals. Each machine's working time, and then each one's blocked time, follow them.
JOBS, TIME, TIME_IN_LINE = range(3)
RATIOS = {"throughput": (JOBS, TIME), "L": (TIME_IN_LINE, TIME), "W": (TIME_IN_LINE, JOBS)}


@compiled_with_new_arrays
def depart(T: Floats, S: Floats, scale: Floats, K: Ints) -> Floats:
    """Fill in T, with each machine's services multiplied by its scale. Return the times blocked."""
    machines, jobs = S.shape
    history = len(T) - jobs
    blocked = np.zeros(machines)
    for j in range(history, len(T)):
        arrives = -math.inf
        for i in range(machines):
            complete = max(arrives, T[j - 1, i]) + S[i, j - history] * scale[i]
            leaves = complete
            if i < machines - 1:  # wait for room in the next buffer
                leaves = max(complete, T[j - K[i], i + 1])
            blocked[i] += leaves - complete
            T[j, i] = leaves
            arrives = leaves
    return blocked


@inlined
def waited_for(
    T: Floats, service: float, K: Ints, i: int, j: int, input_wins_ties: bool
) -> tuple[int, int]:
    """Return the machine and row of the departure that T[j, i] waited for, in (5.6).

    Following these steps back from a departure traces its longest path. A step to a later machine
    means that the job was blocked, and any other that its own `service` lies on the path.
    """
    arrives = T[j, i - 1] if i > 0 else -math.inf
    free = T[j - 1, i]
    if i < len(K) and T[j, i] > max(arrives, free) + service:
        return i + 1, j - K[i]
    if arrives > free or (input_wins_ties and arrives == free):
        return i - 1, j
    return i, j - 1


def service_streams(line: Line, root: Root, replication: int = 0) -> list[Stream]:
    return [Stream(time.sample, root, replication, i) for i, time in enumerate(line.services)]


class LineStretch(NamedTuple):
    """Some consecutive jobs, on a clock that starts when the job before them leaves the line."""

    T: Floats
    S: Floats
    blocked: Floats

    def totals(self) -> list[float]:
        jobs = self.S.shape[1]
        # A job enters when the one before it leaves the first machine.
        time_in_line = self.T[-jobs:, -1].sum() - self.T[-jobs - 1 : -1, 0].sum()
        return [jobs, self.T[-1, -1], time_in_line]


class LineEngine:
    """One replication, from an empty line."""

    def __init__(self, line: Line, root: Root, replication: int = 0) -> None:
        COVERAGE.require(line)
        self.K = np.array(line.buffers, dtype=np.int64)
        self._streams = service_streams(line, root, replication)
        self._history = np.zeros((max(line.buffers, default=1), len(line.services)))

    def advance(self, jobs: int) -> Iterator[LineStretch]:
        """Run that many more jobs, a stretch at a time."""
        history, machines = self._history.shape
        for done in range(0, jobs, JOBS_AT_ONCE):
            count = min(JOBS_AT_ONCE, jobs - done)
            S = np.array([stream.take(count) for stream in self._streams])
            T = np.empty((history + count, machines))
            T[:history] = self._history
            blocked = depart(T, S, np.ones(machines), self.K)
            self._history = T[-history:] - T[-1, -1]
            yield LineStretch(T, S, blocked)


def run_line(plan: Plan[Line]) -> tuple[LineResult[Estimate], list[Doubt]]:
    """Return the result, and the reasons to doubt its intervals."""
    machines = len(plan.model.services)
    totals = np.array(plan.replicate(_replication, "jobs"))
    stays = block_means(totals[..., TIME_IN_LINE], totals[..., JOBS])
    cut = max(mser(stays), 1) if plan.warmup is None else 0  # the first block also fills the line
    totals = _by_machine(totals, machines)
    groups = Batching.after(cut, *totals.shape[:2]).sums(totals)

    counted = int(groups[:, 0, total.SERVED].sum())
    evidence = Evidence(
        plan.model,
        totals[:, cut:],
        {name: total.RATIOS[name] for name in LINE_MEASURES},
        customers=counted,
        label="machine {}".format,
    )
    diagnosis = diagnose(evidence, intervals.measures(groups, LINE_MEASURES, plan.confidence))
    measures = diagnosis.estimates
    result = LineResult(
        throughput=measures["throughput"][0],
        L=measures["L"][0],
        W=measures["W"][0],
        utilization=measures["utilization"],
        blocked=measures["blocked"],
        method=(
            f"simulation of a line of {machines} machines ({plan.method}): {counted:,} jobs counted"
        ),
        notes=diagnosis.notes,
    )
    return result, diagnosis.doubts


def _by_machine(totals: Floats, machines: int) -> Floats:
    """Lay a line's totals out as a station's. Those of the whole line repeat for each machine."""
    table = np.zeros((*totals.shape[:-1], machines, total.TOTALS))
    for column in (total.ARRIVED, total.ADMITTED, total.SERVED):
        table[..., column] = totals[..., [JOBS]]
    table[..., total.TIME] = totals[..., [TIME]]
    table[..., total.AREA] = totals[..., [TIME_IN_LINE]]
    table[..., total.SOJOURN] = totals[..., [TIME_IN_LINE]]
    table[..., total.BUSY_SHARE] = totals[..., -2 * machines : -machines]
    table[..., total.BLOCKED_SHARE] = totals[..., -machines:]
    return table


def _replication(plan: Plan[Line], replication: int, meter: Meter) -> Floats:
    """Return the totals of each block."""
    engine = LineEngine(plan.model, plan.root, replication)
    lengths = np.diff([0, *plan.edges()]).tolist()
    totals = np.zeros((len(lengths), 3 + 2 * len(plan.model.services)))
    for block, jobs in zip(totals, lengths, strict=True):
        for stretch in engine.advance(jobs):
            block += np.concatenate([stretch.totals(), stretch.S.sum(axis=1), stretch.blocked])
            meter.update(stretch.S.shape[1])
    return totals[1:]  # the first row is the fixed warm-up
