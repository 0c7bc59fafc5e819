"""One day of a station, summed period by period. Times are counted from the opening."""

from typing import NamedTuple

import numpy as np

from qlib._validate import Floats, Ints
from qlib.simulation.output import totals as total
from qlib.simulation.station.event_loop_engine import EventLoopEngine
from qlib.simulation.station.record import LOST, SERVED, Record, joined
from qlib.simulation.station.tally import customer_totals, with_integrals


class Day(NamedTuple):
    arrivals: list[Record]  # by class, in order, without those who were present at the opening
    totals: Floats | None = None  # by class and period, if they were asked for


def totals_by_arrival(arrivals: Record, edges: Floats) -> Floats:
    return customer_totals(arrivals, arrivals.arrival.searchsorted(edges))


def totals_from_record(
    record: Record, initial: int, edges: Floats, on_duty: float | Floats, rounding: float
) -> Floats:
    """Where no service is interrupted, the customers' own times give every total."""
    totals = totals_by_arrival(record.select(slice(initial, None)), edges - rounding)
    admitted = record.outcome != LOST
    served = record.outcome == SERVED
    leaves_line = record.arrival + record.wait
    start = leaves_line[served]
    departure = start + record.service[served]

    waiting = _time_by_period(record.arrival[admitted], leaves_line[admitted], edges)
    serving = _time_by_period(start, departure, edges)
    totals[:, total.TIME] = np.diff(edges)
    leaves_in = _period_of(departure, edges - rounding)
    totals[:, total.SERVED] = np.bincount(leaves_in, None, len(edges))[:-1]
    totals[:, total.QUEUE_AREA] = waiting
    totals[:, total.AREA] = waiting + serving
    totals[:, total.BUSY_SHARE] = serving / np.where(on_duty, on_duty, np.inf)
    return totals


def event_loop_day(engine: EventLoopEngine, initial: tuple[int, ...], edges: Floats) -> Day:
    spells = [engine.advance(duration=length) for length in np.diff(edges).tolist()]
    records = [spell.record for spell in [*spells, engine.finish()]]
    record = joined(
        [one._replace(arrival=one.arrival + edge) for one, edge in zip(records, edges, strict=True)]
    )
    # Rounding must not move an arrival at the edge of a period into the one before.
    record = record._replace(arrival=record.arrival + engine.rounding())
    record = record.select(np.argsort(record.arrival, kind="stable"))

    integrals = np.stack([spell.totals for spell in spells], axis=1)
    arrivals = [record.of_class(r).select(slice(count, None)) for r, count in enumerate(initial)]
    totals = with_integrals(
        np.array([totals_by_arrival(one, edges) for one in arrivals]), integrals
    )
    return Day(arrivals, totals)


def _period_of(instants: Floats, edges: Floats) -> Ints:
    """Those from the last edge on get the number after the last period."""
    return edges[1:].searchsorted(instants, side="right")


def _time_by_period(begin: Floats, end: Floats, edges: Floats) -> Floats:
    """Return how much of the intervals from `begin` to `end` lies in each period."""
    first = _period_of(begin, edges)
    last = _period_of(end, edges)
    period_ends = np.append(edges[1:], np.inf)
    in_first = np.bincount(first, np.minimum(end, period_ends[first]) - begin, len(edges))

    crossing = first < last
    first = first[crossing]
    last = last[crossing]
    in_last = np.bincount(last, end[crossing] - edges[last], len(edges))
    spanning = np.bincount(first + 1, None, len(edges)) - np.bincount(last, None, len(edges))
    return (in_first + in_last)[:-1] + spanning.cumsum()[:-1] * np.diff(edges)
