"""The steady state of a station."""

from functools import partial
from typing import NamedTuple

import numpy as np

from qlib import limits
from qlib._validate import Floats
from qlib.errors import ModelError, UnstableError
from qlib.models import features
from qlib.models.disciplines import LAST_COME
from qlib.models.features import Coverage, Feature
from qlib.models.queue import Queue
from qlib.models.stability import may_starve
from qlib.results.queue import STATION_MEASURES
from qlib.results.simulated import SimulationResult
from qlib.simulation.growth import grew_steadily
from qlib.simulation.output import intervals
from qlib.simulation.output.batching import Batching, block_means, mser
from qlib.simulation.output.diagnostics import Doubt, Evidence, diagnose
from qlib.simulation.output.diagnostics.events import Tail
from qlib.simulation.output.percentiles import SampledTime
from qlib.simulation.output.thinning import KEPT
from qlib.simulation.output.totals import AREA, ARRIVED, QUEUE_AREA, RATIOS, SOJOURN, TIME, WAIT
from qlib.simulation.parallel import Meter
from qlib.simulation.plan import Plan
from qlib.simulation.station.chunks import Chunk, Engine, chunks
from qlib.simulation.station.engines import engine_for
from qlib.simulation.station.event_loop_engine import EventLoopEngine
from qlib.simulation.station.record import Record, joined
from qlib.simulation.station.recursion_engine import RecursionEngine
from qlib.simulation.station.source import Source, hidden_events, ties_of
from qlib.simulation.station.tally import Tally, compacted, merge, spell_tally, tallies
from qlib.simulation.station.time_step import TickEngine

# These start afresh whenever an arrival finds the system empty.
REGENERATIVE = Coverage(
    "method='regenerative'",
    covers={
        *features.INDEPENDENT_GAPS,
        *features.ANY_BATCHES,
        *features.ANY_SERVICE,
        *features.ANY_SERVERS,
        *features.ANY_CAPACITY,
        *features.PATIENCE,
        Feature.SETUP,
    },
)


class Replication(NamedTuple):
    blocks: list[Tally]
    cycles: list[Tally]  # if asked for: the whole regenerative cycles that end in each block
    arrived: int


def run_station(plan: Plan[Queue]) -> tuple[SimulationResult, list[Doubt]]:
    """Return the result, and the reasons to doubt its intervals."""
    queue = plan.model
    for one in queue.classes:
        if hidden_events(one, one.arrival.mean) > limits.HIDDEN_EVENTS:
            raise ModelError(
                f"there are over {limits.HIDDEN_EVENTS:,} vacations or phase changes per arrival: "
                "so many average out, so slow them down or leave them out"
            )
    replication = _by_recursion if engine_for(queue).is_recursion else _by_event_loop
    runs = plan.replicate(replication, "customers")
    # The axes are the replication, the block, the class if there are classes, and the total.
    totals = np.array([[block.totals for block in run.blocks] for run in runs])
    present = block_means(totals[..., AREA], totals[..., TIME])
    cut = mser(present.reshape(len(present), -1).sum(axis=1)) if plan.warmup is None else 0
    groups = _groups(plan, runs, Batching.after(cut, *totals.shape[:2]))

    grouped = np.array([group.totals for group in groups])
    evidence = Evidence(
        queue,
        totals[:, cut:],
        {name: RATIOS[name] for name in STATION_MEASURES},
        customers=int(grouped[..., ARRIVED].sum()),
        label="class {}".format if queue.by_class else None,
        cycles=len(groups) if plan.method == "regenerative" else None,
    )
    diagnosis = diagnose(evidence, intervals.measures(grouped, STATION_MEASURES, plan.confidence))

    def sampled(name: str, column: str) -> SampledTime:
        samples = [group.sample for group in groups]
        observe = partial(_observations, samples, len(queue.classes), column)
        tail = partial(Tail.of, queue, evidence, column)
        return SampledTime(name, observe, plan.confidence, queue.by_class, tail)

    arrived = sum(run.arrived for run in runs)
    clock = f", in time steps of {plan.clock.size:g}" if plan.clock else ""
    result = SimulationResult(
        **diagnosis.estimates,
        method=f"simulation of {queue.kendall} ({plan.method}{clock})",
        notes=diagnosis.notes,
        customers=arrived,
        warmup=arrived - int(totals[:, cut:, ..., ARRIVED].sum()),
        _pmf=partial(intervals.pmf, [group.occupancy for group in groups], plan.confidence),
        _wait=sampled("waits", "wait"),
        _sojourn=sampled("stays", "sojourn"),
        _time_to_start=sampled("waits", "time_to_start"),
    )
    return result, diagnosis.doubts


def _observations(groups: list[list[Record]], classes: int, column: str) -> list[list[Floats]]:
    records = [joined(pieces) for pieces in groups]
    return [[getattr(record.of_class(r), column) for record in records] for r in range(classes)]


def _groups(plan: Plan[Queue], runs: list[Replication], batching: Batching) -> list[Tally]:
    if plan.method != "regenerative":
        return [merge(blocks) for blocks in batching.gather([run.blocks for run in runs])]
    if len(runs[0].cycles) < 2:
        raise ModelError(
            "the system hardly ever emptied, so there are no regenerative cycles to compare: "
            "simulate more customers, or use method='batch-means'"
        )
    return runs[0].cycles


def _by_recursion(plan: Plan[Queue], replication: int, meter: Meter) -> Replication:
    queue = plan.model
    source = Source(queue, plan.root, replication)
    edges = plan.edges(queue.mean_batch)
    keep = KEPT / (plan.customers * plan.replications)
    blocks: list[list[Tally]] = [[] for _ in edges[1:]]
    cycles = _Cycles(len(blocks), queue.servers, keep) if plan.method == "regenerative" else None

    arrived = 0
    for chunk in chunks(queue, source, _engine(plan, source), edges):
        if cycles:
            pieces = cycles.add(chunk)
        else:
            count = chunk.stretch.number_present()
            pieces = tallies(chunk.stretch, count, chunk.edges, queue.servers, keep)
        for block, piece in zip(blocks[chunk.blocks], pieces, strict=True):
            _add_to(block, piece)
        customers = len(chunk.stretch.record.wait)
        arrived += customers
        meter.update(customers)
    return Replication(
        [merge(block) for block in blocks], cycles.ended() if cycles else [], arrived
    )


def _by_event_loop(plan: Plan[Queue], replication: int, meter: Meter) -> Replication:
    queue = plan.model
    engine = EventLoopEngine(queue, ties_of(queue), plan.root, replication)
    keep = KEPT / (plan.customers * plan.replications)
    at_risk = may_starve(queue)
    blocks = []
    for customers in np.diff([0, *plan.edges()]).tolist():
        pieces: list[Tally] = []
        for spell in engine.spells(customers, meter):
            _add_to(pieces, spell_tally(spell, keep))
        if pieces:
            block = merge(pieces)
            if queue.discipline in LAST_COME and (queue.capacity or queue.population):
                # The oldest in a line that seldom empties may outstay the run. Areas count them.
                block.totals[:, [WAIT, SOJOURN]] = block.totals[:, [QUEUE_AREA, AREA]]
            blocks.append(block if queue.by_class else block._replace(totals=block.totals[0]))
            if at_risk:
                _refuse_starvation(at_risk, blocks)
    return Replication(blocks[1:] if plan.warmup else blocks, [], plan.customers)


def _refuse_starvation(classes: list[int], blocks: list[Tally]) -> None:
    totals = np.array([block.totals for block in blocks])
    waiting = totals[..., QUEUE_AREA] / np.maximum(totals[..., TIME], 1e-300)
    for r in classes:
        if grew_steadily(waiting[:, r]):
            raise UnstableError(
                f"class {r} is overloaded: it never gives up, and those who overtake it leave it "
                f"too little service, so its queue grew steadily, to {waiting[-1, r]:,.0f}. Add "
                "servers, or give a capacity or a patience"
            )


def _add_to(parts: list[Tally], piece: Tally) -> None:
    parts.append(piece)
    if len(parts) > 16:  # so that memory does not grow with the length of a block
        parts[:] = [compacted(merge(parts))]


def _engine(plan: Plan[Queue], source: Source) -> Engine:
    if plan.clock is None:
        return RecursionEngine.of(plan.model, source, ties_of(plan.model))
    return TickEngine.of(plan.model, plan.clock, plan.customers * plan.replications)


class _Cycles:
    """Gathers regenerative cycles, which begin with each arrival that finds the system empty."""

    def __init__(self, blocks: int, servers: float, keep: float) -> None:
        self._servers = servers
        self._keep = keep
        self._ended_in: list[list[Tally]] = [[] for _ in range(blocks)]
        self._unfinished: list[Tally] = []

    def add(self, chunk: Chunk) -> list[Tally]:
        """Return a tally for each piece, and file its part before and after its last new cycle."""
        count = chunk.stretch.number_present()
        beginnings = np.append(-1, np.flatnonzero(count.found() == 0))
        latest = beginnings[beginnings.searchsorted(chunk.edges[1:]) - 1]
        splits = np.maximum(latest, chunk.edges[:-1])
        edges = np.sort(np.concatenate([chunk.edges, splits]))
        parts = tallies(chunk.stretch, count, edges, self._servers, self._keep)

        pieces = []
        for piece, ended in enumerate(self._ended_in[chunk.blocks]):
            before, after = parts[2 * piece : 2 * piece + 2]
            if latest[piece] >= chunk.edges[piece]:
                _add_to(ended, merge([*self._unfinished, before]))
                self._unfinished = []
            _add_to(self._unfinished, after)
            pieces.append(merge([before, after]))
        return pieces

    def ended(self) -> list[Tally]:
        groups = [merge(parts) for parts in self._ended_in if parts]
        return [group for group in groups if group.totals[ARRIVED]]
