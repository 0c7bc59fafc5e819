"""Chapter 4's exhibit: a simulator whose clock ticks, to show what that costs in time and bias.

It takes no new feature.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from qlib import _validate as validate
from qlib import limits
from qlib._jit import compiled_with_new_arrays
from qlib._validate import Floats, Ints
from qlib.errors import ModelError, NotApplicableError, UnstableError
from qlib.models import features
from qlib.models.features import Coverage
from qlib.models.queue import Queue
from qlib.simulation.station.record import LOST, SERVED, Arrivals, Count, Record, Stretch
from qlib.simulation.station.recursion import UNLIMITED
from qlib.simulation.station.recursion_engine import Rules

COVERAGE = Coverage(
    "a TimeStep clock",
    covers={
        *features.ANY_GAPS,
        *features.ANY_BATCHES,
        *features.ANY_SERVICE,
        *features.ANY_CAPACITY,
        features.Feature.SEVERAL_SERVERS,
    },
)


@dataclass(frozen=True)
class TimeStep:
    """A clock that ticks in fixed steps, for the `clock` argument of `simulate` and `replay`.

    At each tick every server's timer runs down by one, so all times become whole numbers of steps.
    The random numbers are those that the event-driven engine uses for the same seed.

    Parameters
    ----------
    size : float
        The length :math:`\\Delta` of a step.
    rounding : {"nearest", "up"}
        A time :math:`x` becomes :math:`\\Delta \\lfloor x / \\Delta + 1/2 \\rfloor`, or
        :math:`\\Delta \\lceil x / \\Delta \\rceil`. The second is what a plain timer does.
    round_gaps : bool
        If true, each interarrival time is rounded, and the errors add up. If false, each arrival
        keeps its true time and is moved to a tick by the same rule, which leaves the arrival rate
        unchanged.

    Examples
    --------
    >>> qlib.replay([0.0, 1.0], [1.2, 1.2], clock=qlib.TimeStep(0.5, rounding="up")).departure
    array([1.5, 3. ])
    """

    size: float
    rounding: str = "nearest"
    round_gaps: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", validate.positive("the step size", self.size))
        validate.choice("rounding", self.rounding, ("nearest", "up"))


def in_ticks(times: Floats, clock: TimeStep) -> Ints:
    """Round times to whole steps, as in (4.6)."""
    steps = times / clock.size
    if clock.rounding == "up":
        return np.ceil(steps - 1e-9).astype(np.int64)  # or 3 * 0.1 would be four steps of 0.1
    return np.floor(steps + 0.5).astype(np.int64)


class TickEngine:
    """The fixed-step counterpart of `RecursionEngine`. `duration` is that of the whole run."""

    def __init__(self, rules: Rules, clock: TimeStep, duration: float) -> None:
        if not isinstance(clock, TimeStep):
            raise ModelError(
                f"clock is {clock!r}: give qlib.TimeStep(size), or None to move from event to event"
            )
        if rules.shifts or rules.servers == UNLIMITED:
            raise NotApplicableError(
                "a TimeStep clock visits every server at every tick, so it needs a fixed, finite "
                "number of servers: leave out clock="
            )
        if duration / clock.size * rules.servers > limits.TICKS:
            raise ModelError(
                f"the run needs {duration / clock.size:.2g} ticks on each of {rules.servers} "
                f"servers, above the limit of {limits.TICKS:.0e} in all: lengthen the step, "
                "shorten the run or leave out clock="
            )
        self._rules = rules
        self._clock = clock
        self._unfinished = np.empty(0, dtype=np.int64)  # ticks of work left for each one present
        self._lead = 0.0  # how far the true time of the next arrival is past its tick

    @classmethod
    def of(cls, queue: Queue, clock: TimeStep, customers: int) -> Self:
        rules = Rules.of(queue.servers, queue.capacity, queue.admission)
        engine = cls(rules, clock, customers / queue.arrival_rate)
        if queue.capacity is None and clock.rounding == "up" and not clock.round_gaps:
            # Rounding up adds half a step to a service on average, which can tip a queue over.
            services = queue.service.ppf((np.arange(4096) + 0.5) / 4096)
            rho = queue.arrival_rate * in_ticks(services, clock).mean() * clock.size / rules.servers
            if rho >= 1:
                raise UnstableError(
                    f"with services rounded up, utilization is {rho:.3g}: shorten the step"
                )
        return engine

    def advance(self, arrivals: Arrivals) -> Stretch:
        step = self._clock.size
        n = len(arrivals.t) - 1
        sizes = arrivals.sizes()
        ticks = self._arrival_ticks(arrivals.t)

        # Those still present enter again at the first tick, ahead of the new arrivals.
        carried = len(self._unfinished)
        comes = np.append(np.full(carried, ticks[0]), ticks[:n])
        all_sizes = np.append(np.ones(carried, dtype=np.int64), sizes)
        needs = np.append(self._unfinished, in_ticks(arrivals.S, self._clock))
        starts, found, places, times, levels = _tick(comes, all_sizes, needs, *self._rules[:3])

        end = ticks[n] if len(ticks) > n else times[-1]
        work_left = np.minimum(needs, starts + needs - end)
        self._unfinished = work_left[work_left > 0].astype(np.int64)

        events = int(np.searchsorted(times, end, side="right"))
        count = Count(
            times=np.append(times[:events], end) * step,
            levels=np.append(levels[:events], levels[events - 1]),
            places=np.append(places[carried:], events),
            admitted=levels[places[carried:]] - found[carried:],
        )
        came = np.repeat(ticks[:n], sizes)
        wait = (starts[carried:] - came) * step
        outcome = np.where(np.isnan(wait), LOST, SERVED).astype(np.int8)
        record = Record(np.multiply(came, step), wait, np.multiply(needs[carried:], step), outcome)
        return Stretch(arrivals, record, lambda: count)

    def _arrival_ticks(self, t: Floats) -> Ints:
        """The last is the end of the stretch, which is left out if it is infinite."""
        true_times = self._lead + (t[:-1] if math.isinf(t[-1]) else t)
        if self._clock.round_gaps:
            return np.cumsum(in_ticks(np.diff(true_times, prepend=0), self._clock))
        ticks = in_ticks(true_times, self._clock)
        self._lead = true_times[-1] - ticks[-1] * self._clock.size
        return ticks


@compiled_with_new_arrays
def _tick(
    comes: Ints, sizes: Ints, needs: Ints, servers: int, capacity: int, whole_batches: bool
) -> tuple[Floats, Ints, Ints, Ints, Ints]:
    """Step the clock until everyone has left. Return the starting ticks, and the log of N(t)."""
    n = len(comes)
    starts = np.full(len(needs), np.nan)
    found = np.empty(n, np.int64)
    places = np.empty(n, np.int64)
    times = np.empty(n + len(needs), np.int64)
    levels = np.empty(n + len(needs), np.int64)
    timers = np.zeros(servers, np.int64)
    line = np.empty(len(needs), np.int64)  # those from `head` to `tail` are waiting

    now = comes[0]
    head = tail = arrival = customer = present = event = 0
    while True:
        for server in range(servers):
            while timers[server] == 0 and head < tail:
                starts[line[head]] = now
                timers[server] = needs[line[head]]
                head += 1
                if timers[server] == 0:  # a service rounded to nothing ends at once
                    present -= 1
        if event and present != levels[event - 1]:
            times[event] = now
            levels[event] = present
            event += 1

        if arrival < n and comes[arrival] == now:
            found[arrival] = present
            refused = whole_batches and present + sizes[arrival] > capacity
            for _ in range(sizes[arrival]):
                if not refused and present < capacity:
                    line[tail] = customer
                    tail += 1
                    present += 1
                customer += 1
            places[arrival] = event
            times[event] = now
            levels[event] = present
            event += 1
            arrival += 1
        elif arrival == n and present == 0:
            return starts, found, places, times[:event], levels[:event]
        else:
            now += 1
            for server in range(servers):
                if timers[server] > 0:
                    timers[server] -= 1
                    if timers[server] == 0:
                        present -= 1
