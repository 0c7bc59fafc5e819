"""Run the recursion over one stretch of arrivals after another, carrying over those present."""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from qlib import limits
from qlib._jit import compiled
from qlib._validate import Floats
from qlib.errors import ModelError
from qlib.models import features
from qlib.models.features import Coverage
from qlib.models.queue import Queue
from qlib.models.servers import ServerSchedule
from qlib.simulation.station import recursion
from qlib.simulation.station.count import AHEAD, number_present
from qlib.simulation.station.record import ABANDONED, Arrivals, Record, Stretch
from qlib.simulation.station.recursion import (
    IN_USE,
    LISTED,
    UNLIMITED,
    Patience,
    Room,
    Servers,
    Shifts,
)
from qlib.simulation.station.rests import Rests
from qlib.simulation.station.source import Source
from qlib.simulation.ties import Ties

_IN_ORDER_OF_ARRIVAL = {
    *features.ANY_GAPS,
    *features.ANY_BATCHES,
    *features.ANY_SERVICE,
    *features.ANY_SERVERS,
    *features.ANY_CAPACITY,
    *features.SCHEDULES,
}
COVERAGE = Coverage("the recursion", covers={*_IN_ORDER_OF_ARRIVAL, *features.RESTS})
# A server who returns from a rest would have to learn who has left in the meantime.
WITH_PATIENCE = Coverage(
    "the recursion, with customers who give up,", _IN_ORDER_OF_ARRIVAL, needs=features.PATIENCE
)

_serve = compiled(recursion.serve)


class Rules(NamedTuple):
    """Who is admitted and served, in the plain types that a kernel takes."""

    servers: int
    capacity: int
    whole_batches: bool
    shifts: Shifts | None = None

    @classmethod
    def of(
        cls,
        servers: float | ServerSchedule,
        capacity: int | None,
        admission: str,
        origin: float = 0.0,
    ) -> Self:
        """A schedule's time `origin` becomes time 0."""
        shifts = None
        if isinstance(servers, ServerSchedule):
            changes = np.append(servers.times[1:-1] - origin, math.inf)
            shifts = Shifts(changes, servers.servers.copy())
            servers = int(servers.servers.max())
        return cls(
            servers=int(min(servers, UNLIMITED)),
            capacity=UNLIMITED if capacity is None else capacity,
            whole_batches=admission == "whole",
            shifts=shifts,
        )


class RecursionEngine:
    """One path from empty. A path with shifts must be run as a single stretch.

    Each stretch has its own clock, so that precision does not decay in a long run.
    """

    def __init__(self, rules: Rules, ties: Ties, rests: Rests | None = None) -> None:
        self._rules = rules
        self._ties = ties
        self._rests = rests
        self._customers = 0
        self._emptied = 0.0
        self._F = np.empty(0)
        self._departures = np.empty(0)  # of those present whose server is already promised again
        self._giving_up = np.empty(0)  # when those in line who will never be served leave

    @classmethod
    def of(cls, queue: Queue, source: Source, ties: Ties, origin: float = 0.0) -> Self:
        (WITH_PATIENCE if queue.patience else COVERAGE).require(queue)
        rules = Rules.of(queue.servers, queue.capacity, queue.admission, origin)
        return cls(rules, ties, source.rests)

    def advance(self, arrivals: Arrivals, initial: int = 0) -> Stretch:
        """Serve the arrivals, and run on until the stretch ends. That becomes the next time 0.

        The first `initial` of them stand for customers who were there when it began.
        """
        t = arrivals.t
        S = arrivals.S
        present = len(self._F) + len(self._departures) + len(self._giving_up)
        if present > limits.PRESENT:
            raise ModelError(
                f"over {limits.PRESENT:,} customers are present at once: set a lower capacity"
            )
        end = float(t[-1] if math.isfinite(t[-1]) else t[-2])
        self._customers += len(S)
        tie = self._ties.tolerance(max(abs(float(t[0])), abs(end)), self._customers)

        servers = self._servers(len(S))
        room = self._room(arrivals)
        rests = self._rests.supply(len(t) - 1, self._emptied, end, initial) if self._rests else None
        patience = self._patience(arrivals)
        wait = np.empty(len(S))
        outcome = np.zeros(len(S), dtype=np.int8)
        came = arrivals.by_customer()
        _serve(came, S, wait, outcome, servers, tie, room, rests, self._rules.shifts, patience)

        departures = self._close(servers, t[-1] + tie, end)
        if patience:
            gave_up = (came + wait)[outcome == ABANDONED]
            departures = self._with_abandonments(departures, gave_up, t[-1] + tie, end)
        if self._rests and rests:
            self._rests.use_up(rests)
        admitted = departed = None
        if room:
            admitted = room.admitted
            departed = room.departed if room.always_count else None
        elif arrivals.first is not None:
            admitted = arrivals.sizes()
        return Stretch(
            arrivals=arrivals,
            record=Record(came, wait, S, outcome),
            number_present=partial(number_present, t, departures, present, tie, admitted, departed),
            rest_delays=rests.delays if rests else None,
        )

    def _servers(self, customers: int) -> Servers:
        in_use = len(self._F)
        listed = len(self._departures)
        F = np.empty(min(in_use + customers, self._rules.servers))
        F[:in_use] = self._F
        departures = np.empty(in_use + listed + customers + AHEAD)
        departures[:listed] = self._departures
        return Servers(self._rules.servers, F, departures, np.array([in_use, listed], np.int64))

    def _patience(self, arrivals: Arrivals) -> Patience | None:
        if arrivals.patience is None:
            return None
        leaving = np.append(self._giving_up, np.empty(len(arrivals.S)))
        return Patience(arrivals.patience, leaving, np.array([len(self._giving_up), 0], np.int64))

    def _room(self, arrivals: Arrivals) -> Room | None:
        # A resting server must know when the system empties, and the log of the number present
        # must know which departures follow a service, or a patience, of no length.
        times = [arrivals.S] if arrivals.patience is None else [arrivals.S, arrivals.patience]
        instant = any(values.min(initial=1.0) == 0 for values in times)
        always_count = instant or self._rests is not None
        if self._rules.capacity == UNLIMITED and not always_count:
            return None
        n = len(arrivals.t) - 1
        return Room(
            capacity=self._rules.capacity,
            whole_batches=self._rules.whole_batches,
            always_count=always_count,
            first=np.arange(n + 1) if arrivals.first is None else arrivals.first,
            admitted=np.empty(n, dtype=np.int64),
            departed=np.full(n + 1, UNLIMITED),
        )

    def _close(self, servers: Servers, until: float, end: float) -> Floats:
        """Return the departures up to `until`, and carry the later ones to the next stretch."""
        # Sorted, it is a heap in an array of any length.
        F = np.sort(servers.F[: servers.sizes[IN_USE]])
        freed = F.searchsorted(until, side="right")
        listed = servers.sizes[LISTED] + freed
        departures = servers.departures
        departures[listed - freed : listed] = F[:freed]
        gone = departures[:listed].searchsorted(until, side="right")

        self._F = F[freed:] - end
        self._departures = departures[gone:listed] - end
        if len(self._F):
            self._emptied = 0.0
        elif gone:
            self._emptied = float(departures[gone - 1]) - end
        else:
            self._emptied -= end
        departures[gone : gone + AHEAD] = math.nan
        return departures[: gone + AHEAD]

    def _with_abandonments(
        self, departures: Floats, gave_up: Floats, until: float, end: float
    ) -> Floats:
        """Add those who give up by `until` to the departures, and carry the later ones."""
        times = np.sort(np.append(self._giving_up, gave_up))
        gone = times.searchsorted(until, side="right")
        self._giving_up = times[gone:] - end
        # Two sorted runs are quick to sort, and the NaN at the end of the departures stay last.
        return np.sort(np.append(times[:gone], departures), kind="stable")
