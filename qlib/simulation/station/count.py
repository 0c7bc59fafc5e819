"""The number present, from the arrivals and the departures."""

import numpy as np

from qlib._jit import compiled
from qlib._validate import Floats, Ints
from qlib.simulation.station.record import Count

AHEAD = 6  # departures that are looked at together; their array needs that many spare places
LANES = 4  # parts of a stretch that are searched side by side


def number_present(
    t: Floats,
    departures: Floats,
    present: int,
    tie: float,
    admitted: Ints | None,
    departed: Ints | None,
) -> Count:
    """Merge the arrivals t[:-1] and the sorted departures into one log, which ends at t[-1].

    `departures` ends in AHEAD entries of NaN, which is never earlier than an arrival. At most
    `departed[i]` of them come before arrival i, so that a service of no length ends after it
    begins.
    """
    places = np.empty(len(t), dtype=np.int64)
    lane_length = -(-len(t) // LANES)
    gone = departures.searchsorted(t[::lane_length])
    _place_arrivals(t, departures, tie, lane_length, gone, places)
    if departed is not None:
        np.minimum(places, departed + np.arange(len(t)), out=places)

    times = np.empty(places[-1] + 1)
    levels = np.empty(len(times), dtype=np.int64)
    _merge(t, departures, places, admitted, present, times, levels)
    return Count(times, levels, places, admitted)


@compiled
def _place_arrivals(
    t: Floats, departures: Floats, tie: float, lane_length: int, gone: Ints, places: Ints
) -> None:
    """Give arrival i the place i + searchsorted(departures, t[i] + tie, "right") in the log.

    This is several times as fast as numpy's search. Each arrival counts on from the one before, a
    few departures at once, so that the processor has no branch to guess. Lanes take turns, so that
    it need not wait for one count before it starts the next. `gone` holds each lane's count.
    """
    for step in range(lane_length):
        for lane in range(LANES):
            i = lane * lane_length + step
            if i >= len(t):
                break
            now = t[np.uint64(i)] + tie  # an unsigned index needs no test for being negative
            count = gone[lane]
            leaving = AHEAD
            while leaving == AHEAD:
                leaving = 0
                for ahead in range(AHEAD):
                    leaving += departures[np.uint64(count + ahead)] <= now
                count += leaving
            gone[lane] = count
            places[np.uint64(i)] = i + count


@compiled
def _merge(
    t: Floats,
    departures: Floats,
    places: Ints,
    admitted: Ints | None,
    present: int,
    times: Floats,
    levels: Ints,
) -> None:
    """Fill in the log: first each event's change in the number present, then their running sum."""
    for event in range(len(levels)):
        levels[event] = -1
    for i in range(len(t) - 1):
        levels[np.uint64(places[i])] = 1 if admitted is None else admitted[i]
    levels[-1] = 0  # the end of the stretch

    come = 0
    for event in range(len(levels)):
        arrival = t[np.uint64(come)]
        departure = departures[np.uint64(event - come)]
        times[event] = departure if departure < arrival else arrival
        come += levels[event] >= 0
        present += levels[event]
        levels[event] = present
