"""Follow a queue through time, across independent replications."""

import math
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from qlib import _validate as validate
from qlib import limits
from qlib._validate import Floats, Seed
from qlib.errors import ShortRunWarning
from qlib.models.arrivals import as_schedule
from qlib.models.queue import Queue, read_initial, require_queue
from qlib.models.servers import ServerSchedule
from qlib.results.estimate import Estimate
from qlib.results.queue import STATION_MEASURES
from qlib.results.transient import TransientResult
from qlib.simulation.output import intervals
from qlib.simulation.output import totals as total
from qlib.simulation.output.diagnostics import Evidence, diagnose
from qlib.simulation.output.diagnostics.events import Tail
from qlib.simulation.output.percentiles import LONGEST
from qlib.simulation.parallel import Meter, replicate
from qlib.simulation.progress import progress_bar
from qlib.simulation.station.days import ArrivalClock
from qlib.simulation.station.engines import engine_for
from qlib.simulation.station.event_loop_engine import EventLoopEngine
from qlib.simulation.station.periods import Day, event_loop_day, totals_from_record
from qlib.simulation.station.recursion_engine import RecursionEngine
from qlib.simulation.station.source import Source, ties_of
from qlib.simulation.streams import Root, root_seed
from qlib.simulation.ties import Ties, at_most


def simulate_over_time(
    model: Queue,
    times: ArrayLike,
    *,
    initial: int | Sequence[int] = 0,
    replications: int = 200,
    rng: Seed = None,
    confidence: float = 0.95,
    executor: Executor | None = None,
    progress: bool = True,
) -> TransientResult:
    """Estimate the measures period by period, for a system that opens at ``times[0]``.

    Use it for an arrival rate or a number of servers that varies with time, for a temporary
    overload, or to watch a queue warm up. Poisson arrivals of rate :math:`\\lambda(t)` are made by
    inversion: the n-th comes when :math:`\\int \\lambda(t)\\,dt` reaches the n-th point of a
    unit-rate process. A `RateSchedule` is followed exactly; any other function is read at the
    midpoints of 16,384 equal steps. A `MAP`, and a schedule with `gaps`, open in their stationary
    phase, so that each period gets its mean rate. Independent gaps begin one gap after the opening.
    Nobody comes after the last of `times`, but those present then are followed until they leave.

    Parameters
    ----------
    model : Queue
    times : array_like
        The edges of the periods to report, increasing. A period includes its start but not its end.
    initial : int, or a list over classes
        How many are present at the opening, with all their service and patience ahead of them.
        They are not among any period's arrivals. A server that rests is ready for them at once.
    replications : int
        Independent runs, from whose spread the intervals come. Each interval is for one period
        alone.
    rng, confidence, executor, progress
        As in `simulate`.

    Returns
    -------
    TransientResult

    Examples
    --------
    >>> rush = qlib.RateSchedule(times=[0, 60, 90, 180], rates=[1, 4, 1])
    >>> cafe = qlib.Queue(rush, qlib.Exponential(mean=1.0), servers=3)
    >>> day = qlib.simulate_over_time(cafe, times=range(0, 181, 15), rng=1)
    >>> int(day.times[day.Wq.value.argmax()])  # the worst quarter of an hour in which to arrive
    75
    """
    engine_for(require_queue(model))
    present = read_initial(model, initial)
    edges = validate.increasing("times", times)
    validate.whole("the number of periods", len(edges) - 1, most=limits.PERIODS)
    replications = validate.whole("replications", replications, least=2, most=limits.REPLICATIONS)
    confidence = validate.fraction("confidence", confidence)
    model = _with_rates_in_steps(model, edges)
    study = _Study(
        queue=model,
        times=edges,
        initial=present,
        clocks=[ArrivalClock(one, edges) for one in model.classes],
        ties=ties_of(model),
        root=root_seed(rng),
        replications=replications,
        confidence=confidence,
        progress=progress,
    )
    totals = study.each(study.totals, executor)

    evidence = Evidence(
        model,
        totals[:, None],
        {name: total.RATIOS[name] for name in STATION_MEASURES},
        customers=int(totals[..., total.ARRIVED].sum()),
        label=partial(_label, edges),
        periods=edges,
    )
    diagnosis = diagnose(evidence, intervals.measures(totals, STATION_MEASURES, confidence))
    for doubt in diagnosis.doubts:
        if doubt.warns:
            warnings.warn(doubt.note, ShortRunWarning, stacklevel=2)

    notes = []
    unvisited = np.count_nonzero(
        totals[..., total.ADMITTED].reshape(-1, len(edges) - 1).sum(axis=0) == 0
    )
    if unvisited:
        notes.append(
            f"nobody was admitted in {unvisited} of the periods, so their waits are shown as 0"
        )

    def share_within(column: str) -> Callable[[Floats], Estimate]:
        return partial(study.share_within, column, Tail.of(model, evidence, column))

    return TransientResult(
        **diagnosis.estimates,
        method=f"simulation of {model.kendall} over time",
        notes=(*notes, *diagnosis.notes),
        times=edges,
        replications=replications,
        _wait_cdf=share_within("wait"),
        _service_level=share_within("time_to_start"),
    )


def _with_rates_in_steps(queue: Queue, edges: Floats) -> Queue:
    """Steps can be sent to other processes, where a user's function may not."""
    arrivals = [
        as_schedule(one.arrival, edges[0], edges[-1]) if callable(one.arrival) else one.arrival
        for one in queue.classes
    ]
    return replace(queue, arrival=arrivals if queue.by_class else arrivals[0])


def _label(edges: Floats, *place: int) -> str:
    period = f"the period from {edges[place[-1]]:g}"
    return f"{period} for class {place[0]}" if len(place) > 1 else period


@dataclass(frozen=True)
class _Study:
    """The replications. Each is a function of its number, so any can be run again."""

    queue: Queue
    times: Floats
    initial: tuple[int, ...]
    clocks: list[ArrivalClock]
    ties: Ties
    root: Root
    replications: int
    confidence: float
    progress: bool

    @property
    def _rounding(self) -> float:
        events = sum(clock.expected for clock in self.clocks) + sum(self.initial)
        return self.ties.at_edges(self.times, events)

    def each(
        self, summarize: Callable[[int, Meter], Floats], executor: Executor | None = None
    ) -> Floats:
        """Summarize each replication. The last axes of a summary are class, period and one more."""
        size = sum(clock.expected for clock in self.clocks)
        with progress_bar(self.replications, "replications", self.progress) as bar:
            summaries = np.array(replicate(summarize, self.replications, size, executor, bar))
        return summaries if self.queue.by_class else summaries[:, 0]

    def totals(self, replication: int, meter: Meter) -> Floats:
        totals = self._day(replication, meter, with_totals=True).totals
        assert totals is not None
        return totals

    def share_within(self, column: str, tail: Tail, t: Floats) -> Estimate:
        """Estimate the share of each period's arrivals for whom a time of theirs is at most t."""
        counts = np.moveaxis(self.each(partial(self._late, column, t.ravel())), -1, 1)
        places = counts.shape[2:]
        late = counts[:, 1:].reshape(len(counts), *t.shape, *places)
        counted = counts[:, 0].reshape(len(counts), *[1] * t.ndim, *places)
        share = 1 - intervals.ratio(late, counted, self.confidence, most=1.0)
        return tail.bounded(share, counted.sum(axis=0), t.reshape(*t.shape, *[1] * len(places)))

    def _late(self, column: str, thresholds: Floats, replication: int, meter: Meter) -> Floats:
        """Count all who have the time, and then those for whom it is beyond each threshold."""
        bounds = [-math.inf, *at_most(np.minimum(thresholds, LONGEST))]
        counts = []
        for arrivals in self._day(replication, meter, with_totals=False).arrivals:
            edges = arrivals.arrival.searchsorted(self.times - self.times[0] - self._rounding)
            times = getattr(arrivals, column)
            counts.append([np.diff(np.flatnonzero(times > t).searchsorted(edges)) for t in bounds])
        return np.array(counts, dtype=float).swapaxes(1, 2)

    def _day(self, replication: int, meter: Meter, with_totals: bool) -> Day:
        meter.update(0)  # a chance to stop, since one replication can take a second
        if engine_for(self.queue).is_recursion:
            day = self._day_by_recursion(replication, meter, with_totals)
        else:
            engine = EventLoopEngine(
                self.queue, self.ties, self.root, replication, self.clocks, self.initial
            )
            day = event_loop_day(engine, self.initial, self.times - self.times[0])
        meter.update()
        return day

    def _day_by_recursion(self, replication: int, meter: Meter, with_totals: bool) -> Day:
        (initial,) = self.initial
        source = Source(self.queue, self.root, replication, at_any_instant=True)
        engine = RecursionEngine.of(self.queue, source, self.ties, origin=self.times[0])
        arrivals = self.clocks[0].arrivals(source, initial)
        meter.update(0)
        record = engine.advance(arrivals, initial).record
        meter.update(0)
        day = Day([record.select(slice(initial, None))])
        if not with_totals:
            return day
        on_duty = self.queue.servers
        if isinstance(on_duty, ServerSchedule):
            on_duty = on_duty.mean_between(self.times)
        edges = self.times - self.times[0]
        totals = totals_from_record(record, initial, edges, on_duty, self._rounding)
        return day._replace(totals=totals[None])
