"""Keeps the event loop supplied with random numbers and memory, and reads off its totals."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol

import numpy as np

from qlib import limits
from qlib._validate import Floats
from qlib.errors import DeadlockError, ModelError
from qlib.models import features
from qlib.models.features import Coverage, Feature
from qlib.models.network import Network
from qlib.models.routing import deadlocked
from qlib.simulation.network import event_loop
from qlib.simulation.network.state import (
    GAP,
    PATIENCE,
    ROUTE,
    SERVICE,
    Table,
    empty_state,
    with_more_room,
)
from qlib.simulation.network.steps import MOST_AT_ONCE, STEP
from qlib.simulation.output.totals import (
    BLOCKED_SHARE,
    BUSY_SHARE,
    QUEUE_AREA,
    TIME,
    WAIT,
    Occupancy,
)
from qlib.simulation.parallel import Meter
from qlib.simulation.streams import Root, Sampler, Stream
from qlib.simulation.ties import Ties

COVERAGE = Coverage(
    "the event loop",
    needs={Feature.NETWORK},
    covers={
        *features.INDEPENDENT_GAPS,
        *features.ANY_SERVICE,
        *features.ANY_SERVERS,
        Feature.CLASSES,
        Feature.OPEN_CLASS,
        Feature.CLOSED_CLASS,
        Feature.BLOCKING,
        Feature.SPEEDS,
        *features.ANY_DISCIPLINE,
    },
)

STEPS_HELD = 2**13


class Block(NamedTuple):
    totals: Floats  # by class and station
    occupancy: list[Occupancy]  # by station


class Follower(NamedTuple):
    """Somebody who reads the log: `read` gets each piece of it, with only the `wanted` steps."""

    wanted: Collection[int]
    read: Callable[[Table], None]


class Draws(Protocol):
    def take(self, n: int) -> Floats: ...


class OneStation(NamedTuple):
    """What makes station 0 of a small network behave as a `Queue`."""

    streams: dict[tuple[int, ...], Draws]  # by source, class and station, in place of its own
    start: list[tuple[int, int, int]]
    capacity: int
    ties: Ties


class NetworkEngine:
    """One replication. An open class starts empty, and a closed one at its bottleneck."""

    def __init__(
        self,
        network: Network,
        root: Root,
        replication: int = 0,
        follower: Follower | None = None,
        queue: OneStation | None = None,
    ) -> None:
        COVERAGE.require(network)
        self._network = network
        self._follower = follower
        self._elapsed = 0.0
        start = queue.start if queue else network.starting_places()
        steps = np.zeros(STEPS_HELD if follower else MOST_AT_ONCE, STEP)
        self._state = empty_state(network, start, steps)
        if follower:
            self._state.clock["steps_wanted"] = sum(1 << what for what in follower.wanted)

        self._streams: dict[tuple[int, ...], Draws] = dict(queue.streams) if queue else {}
        times = []
        for r, k in np.argwhere(network.visits).tolist():
            samplers: dict[int, Sampler] = {ROUTE: _uniforms}
            for source, time in [(SERVICE, network.services[r][k]), (GAP, network.gaps[r][k])]:
                if time and not queue:
                    samplers[source] = time.sample
                    times.append(time)
            for source, sampler in samplers.items():
                self._streams[source, r, k] = Stream(sampler, root, replication, source, r, k)
        for key in self._streams:
            self._draw(key)
        entrances = self._state.entrances
        entrances["due"] = self._state.draws[GAP, entrances["r"], entrances["station"], 0]
        self._state.used[GAP] = 1

        if queue:
            stations = self._state.stations
            stations["capacity"][0] = queue.capacity
            stations["turns_away"][0] = True
            stations["has_patience"][0] = (PATIENCE, 0, 0) in queue.streams
            stations["counts_visits"][1:] = False
        self._ties = queue.ties if queue else Ties.of_model(times)
        self._state.clock["ties_possible"] = self._ties.possible
        self._state.clock["shortest"] = self._ties.shortest
        self._grow(64)

    def close(self) -> int:
        """Let nobody else come, and send all who finish out. Return how many are at station 0."""
        self._state.entrances["due"] = math.inf
        self._state.routes[:] = 0
        return int(self._state.stations["present"][0])

    def rounding(self) -> float:
        """Return how far apart two instants of the run so far can be, and still tie."""
        clock = self._state.clock[0]
        return self._ties.tolerance(max(clock["latest"], clock["now"]), clock["tickets"])

    @property
    def room(self) -> int:
        """Every customer's number in the log of steps is below this."""
        return len(self._state.customers)

    def next_arrivals(self) -> Floats:
        """Return when the next comes from outside, by class and station; 0 if nobody does."""
        entrances = self._state.entrances
        due = np.zeros(self._network.visits.shape)
        due[entrances["r"], entrances["station"]] = entrances["due"]
        return due

    def advance(self, visits: int, meter: Meter | None = None, duration: float = math.inf) -> Block:
        """Run for that many visits or that long. The clock then starts again from 0."""
        clock = self._state.clock[0]
        clock["pause"] = duration
        status = None
        while status != event_loop.DONE:
            completed = clock["completed"]
            if self._ties.possible:
                clock["additions"] = self._ties.additions(clock["tickets"] + self._state.draws.size)
            status = event_loop.run(self._state, visits)
            if self._follower:
                self._follower.read(self._state.steps[: clock["steps_logged"]])
                clock["steps_logged"] = 0
            if status == event_loop.NEEDS_DRAWS:
                self._refill()
            elif status == event_loop.NEEDS_ROOM:
                self._grow(len(self._state.customers))
            elif status == event_loop.MAY_DEADLOCK:
                self._require_no_deadlock()
            if meter:
                meter.update(clock["completed"] - completed)

        totals = self._state.totals.copy()
        totals[..., TIME] = clock["now"]
        totals[..., BUSY_SHARE : BLOCKED_SHARE + 1] /= self._state.stations["servers"][:, None]
        totals[..., WAIT] = totals[..., QUEUE_AREA]  # as in Little's law
        block = Block(totals, [_levels_seen(times) for times in self._state.occupancy])
        self._restart_clock()
        return block

    def _restart_clock(self) -> None:
        """Times count from the start of each block, so that their precision does not decay."""
        state = self._state
        clock = state.clock[0]
        now = clock["now"]
        state.stations["updated"] -= now
        state.stations["due"] -= now
        state.entrances["due"] -= now
        for name in ("entered", "started", "deadline"):
            state.customers[name] -= now
        state.finish_times[:] -= state.stations["virtual_time"][:, None]
        state.stations["virtual_time"] = 0
        state.totals[:] = 0
        state.occupancy[:] = 0
        clock["latest"] = max(clock["latest"], now)  # the rounding gathered until now stays
        clock["now"] = clock["completed"] = 0
        self._elapsed += now

    def _draw(self, key: tuple[int, ...]) -> None:
        self._state.draws[key] = self._streams[key].take(self._state.draws.shape[-1])
        self._state.used[key] = 0

    def _refill(self) -> None:
        for key in np.argwhere(self._state.used == self._state.draws.shape[-1]).tolist():
            self._draw(tuple(key))
        self._state.clock["out_of_draws"] = False

    def _grow(self, extra: int) -> None:
        have = len(self._state.customers)
        if (have + extra) * len(self._state.stations) > 4 * limits.PRESENT:
            raise ModelError(
                f"{have:,} customers are in the network at once, too many to hold: lower the "
                "population or, if blocking has made an open network unstable, its arrival rates"
            )
        self._state = with_more_room(self._state, extra)

    def _require_no_deadlock(self) -> None:
        stations = self._state.stations
        stuck = deadlocked(stations["blocked"] == stations["servers"], self._state.blocked_by > 0)
        if stuck.any():
            when = f"deadlocked at time {self._elapsed + self._state.clock['now'][0]:.6g}"
            raise DeadlockError(self._network.deadlock_message(stuck, when))


def _uniforms(n: int, rng: np.random.Generator) -> Floats:
    return rng.random(n)


def _levels_seen(times: Floats) -> Occupancy:
    (seen,) = (times > 0).nonzero()
    if len(seen) == 0:
        return Occupancy(0, np.zeros(1))
    return Occupancy(int(seen[0]), times[seen[0] : seen[-1] + 1].copy())
