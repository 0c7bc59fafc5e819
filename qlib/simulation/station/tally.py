"""Sum a station's path into totals."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qlib._jit import compiled
from qlib._validate import Floats, Ints
from qlib.simulation.output import totals as total
from qlib.simulation.output.thinning import evenly_spread
from qlib.simulation.output.totals import Occupancy, merge_occupancy
from qlib.simulation.station.event_loop_engine import Spell
from qlib.simulation.station.record import LOST, SERVED, Count, Record, Stretch, joined

SMALL_SAMPLE = 1024


class Tally(NamedTuple):
    """All that is kept of some consecutive arrivals, and the time from the first to the next."""

    totals: Floats
    occupancy: Occupancy
    sample: list[Record]  # of the customers, in pieces


def customer_totals(
    record: Record, edges: Ints, late_after: float = 0.0, weights: Floats | None = None
) -> Floats:
    """Return a row of totals for the customers between each edge and the next.

    Those who wait longer than `late_after` count as having waited.
    """
    totals = np.zeros((len(edges) - 1, total.TOTALS))
    _add_customers(record.wait, record.service, record.outcome, edges, late_after, weights, totals)
    return totals


def tallies(
    stretch: Stretch, count: Count, edges: Ints, servers: float, keep: float
) -> list[Tally]:
    """Sum the arrivals between each edge and the next, keeping the share `keep` of them."""
    events = count.places[edges]
    customers = stretch.arrivals.first_customers(edges)
    totals = customer_totals(stretch.record, customers)

    # Each piece's times at its own range of levels lie end to end in one array.
    levels = count.levels[: events[-1] + 1]
    lowest = np.minimum.reduceat(levels, events)[:-1]
    highest = np.maximum.reduceat(levels, events)[:-1]
    offsets = np.zeros(len(edges), dtype=np.int64)
    (highest - lowest + 1).cumsum(out=offsets[1:])
    times = np.zeros(offsets[-1])
    _add_times(count.times, levels, events, lowest, offsets, float(servers), times, totals)

    pieces = []
    for piece, (begin, end) in enumerate(itertools.pairwise(customers.tolist())):
        if stretch.rest_delays is not None:
            # Until a resting server is back, the first in line is waiting and not being served.
            resting = stretch.rest_delays[edges[piece] : edges[piece + 1]].sum()
            totals[piece, total.QUEUE_AREA] += resting
            totals[piece, total.BUSY_SHARE] -= resting
        occupancy = Occupancy(int(lowest[piece]), times[offsets[piece] : offsets[piece + 1]])
        kept = evenly_spread(begin, end, keep, count.times[events[piece]])
        pieces.append(Tally(totals[piece], occupancy, [stretch.record.select(kept)]))
    return pieces


def merge(parts: Sequence[Tally]) -> Tally:
    if len(parts) == 1:
        return parts[0]
    return Tally(
        totals=np.add.reduce([part.totals for part in parts]),
        occupancy=merge_occupancy([part.occupancy for part in parts]),
        sample=[piece for part in parts for piece in part.sample],
    )


def compacted(tally: Tally) -> Tally:
    """Join the small pieces of the sample, whose overhead would outweigh their customers."""
    small = [piece for piece in tally.sample if len(piece.wait) < SMALL_SAMPLE]
    large = [piece for piece in tally.sample if len(piece.wait) >= SMALL_SAMPLE]
    return tally._replace(sample=[*large, joined(small)] if small else large)


def spell_tally(spell: Spell, keep: float) -> Tally:
    """Sum a spell of the event loop. The totals have a row for each class."""
    record = spell.record
    by_class = [record.of_class(r) for r in range(len(spell.totals))]
    totals = np.vstack([customer_totals(one, np.array([0, len(one.wait)])) for one in by_class])
    kept = record.select(evenly_spread(0, len(record.wait), keep, record.arrival[:1].sum()))
    return Tally(with_integrals(totals, spell.totals), spell.occupancy, [kept])


def with_integrals(totals: Floats, integrals: Floats) -> Floats:
    """Complete the totals of the customers with those that the event loop keeps."""
    kept = [total.TIME, total.AREA, total.QUEUE_AREA, total.BUSY_SHARE, total.SERVED]
    totals[..., kept] = integrals[..., kept]
    return totals


@compiled
def _add_customers(
    wait: Floats,
    service: Floats,
    outcome: NDArray[np.int8],
    edges: Ints,
    late_after: float,
    weights: Floats | None,
    totals: Floats,
) -> None:
    for row in range(len(edges) - 1):
        arrived = admitted = served = waited = waiting = serving = 0.0
        for i in range(np.uint64(edges[row]), np.uint64(edges[row + 1])):
            weight = 1.0 if weights is None else weights[i]
            arrived += weight
            if outcome[i] != LOST:
                admitted += weight
                waited += weight * (wait[i] > late_after)  # a branch would often be guessed wrong
                waiting += weight * wait[i]
            if outcome[i] == SERVED:
                served += weight
                serving += weight * service[i]
        totals[row, total.ARRIVED] = arrived
        totals[row, total.ADMITTED] = admitted
        totals[row, total.LOST] = arrived - admitted
        totals[row, total.SERVED] = served
        totals[row, total.ABANDONED] = admitted - served
        totals[row, total.WAITED] = waited
        totals[row, total.WAIT] = waiting
        totals[row, total.SOJOURN] = waiting + serving


@compiled
def _add_times(
    instants: Floats,
    levels: Ints,
    events: Ints,
    lowest: Ints,
    offsets: Ints,
    c: float,
    times: Floats,
    totals: Floats,
) -> None:
    """Fill in the time that each piece spends at each level, and from it integrals like (4.9)."""
    for piece in range(len(lowest)):
        level_zero = offsets[piece] - lowest[piece]
        for event in range(np.uint64(events[piece]), np.uint64(events[piece + 1])):
            duration = instants[event + np.uint64(1)] - instants[event]
            times[np.uint64(level_zero + levels[event])] += duration
        for place in range(offsets[piece], offsets[piece + 1]):
            n = place - level_zero
            time = times[place]
            totals[piece, total.TIME] += time
            totals[piece, total.AREA] += time * n
            totals[piece, total.QUEUE_AREA] += time * (n - c) if n > c else 0.0
            totals[piece, total.BUSY_SHARE] += time if n > c else time * (n / c)
