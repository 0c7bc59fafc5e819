"""A schedule for each kind of day: found on days to come, and checked on the log (chapter 7)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib._validate import Bools, Floats, Ints
from qlib.data import performance
from qlib.data.forecast import Forecast
from qlib.data.log import HOUR
from qlib.data.performance import Replay, Totals
from qlib.data.periods import Periods
from qlib.models.servers import ServerSchedule
from qlib.optimization.staffing_search import fewest_on
from qlib.results.display import TableDisplay
from qlib.simulation.output.intervals import ratio

SIMULATED_CUSTOMERS = 400_000  # in one search, over all kinds of day
SIMULATED_PERIODS = 20_000
FEWEST_DAYS = 3
MOST_DAYS = 400
MOST_ROUNDS = 60
ALLOWANCE = 1.0  # standard errors by which the search overstates the day's work
MARGIN = 1.0  # standard errors of the simulation by which each period must beat the target
ROUNDING_ALLOWANCE = 0.1  # the most staff to add for a replay that a coarse clock distorts


class WhatIf(NamedTuple):
    """With `volume` times the arrivals: the level under the same schedule, and the hours needed."""

    volume: float
    service_level: float
    server_hours: float


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class DaySchedule(TableDisplay):
    """The recommended staff for one kind of day. Times are in seconds.

    Attributes
    ----------
    name : str
    days : tuple of str
        The log's days of this kind: dates, or "day 1" and so on.
    schedule : ServerSchedule
        Those who must be serving. Where a period is not open, the count before it stays on, to
        serve anyone who is still in line.
    periods : pandas.DataFrame
        For each period, from the log: whether it was ``open`` and watched, the ``arrivals`` in
        all, their ``rate`` and its interval, the service level ``achieved``, the share who
        ``gave_up``, and the ``agents`` seen (NaN where the log does not say). Then the advice:
        ``servers`` (0 if not open), ``rostered`` to allow for shrinkage, and ``what_if_servers``.
        Then what it would bring on days to come: the ``service_level`` with its interval (``low``,
        ``high``), the mean wait ``Wq``, ``abandonment`` and ``occupancy``; and the service level in
        the ``replay`` of the log.
    achieved_level : float or None
        The share of these days' arrivals who really were served in time, if the log says.
    replayed_level : float
        The same in the replay under this schedule.
    service_level, abandonment, occupancy : float
        Over the whole day, on simulated days to come.
    bad_day_level : float
        One simulated day in ten has a lower service level than this.
    what_if : (volume, service_level, server_hours)
        With `volume` times the arrivals: the level under this schedule, and the hours then needed.
    """

    name: str
    days: tuple[str, ...]
    schedule: ServerSchedule
    periods: pd.DataFrame
    achieved_level: float | None
    replayed_level: float
    service_level: float
    bad_day_level: float
    abandonment: float
    occupancy: float
    what_if: WhatIf
    notes: tuple[str, ...] = ()

    @property
    def server_hours(self) -> float:
        """The time on duty in one day."""
        return float(self.periods["servers"] @ np.diff(self.schedule.times) / HOUR)

    @property
    def rostered_hours(self) -> float:
        """The same, with shrinkage."""
        return float(self.periods["rostered"] @ np.diff(self.schedule.times) / HOUR)

    def to_frame(self) -> pd.DataFrame:
        """Return `periods`."""
        return self.periods

    def _title(self) -> str:
        return f"Schedule for {self.name}: {self.server_hours:,.1f} server-hours a day"

    def _summary(self) -> pd.DataFrame:
        shown = ["servers", "rostered", "service_level", "replay", "abandonment", "occupancy"]
        return self.periods.loc[self.periods["open"], shown].round(3)


class Planner:
    """Finds and tries schedules for one kind of day."""

    def __init__(
        self, forecast: Forecast, portion: float, within: float, share: float, seed: int
    ) -> None:
        """`portion` is this kind's part of all the simulation that there is time for."""
        self.forecast = forecast
        self._within = within
        self._share = share
        self._seed = seed
        affordable = min(
            portion * SIMULATED_CUSTOMERS / forecast.customers,
            SIMULATED_PERIODS / len(forecast.rates),
        )
        self.days = int(np.clip(affordable, FEWEST_DAYS, MOST_DAYS))

    def search(self, volume: float = 1.0) -> Ints:
        """Return the fewest servers for days whose work is at the high side of its estimate."""
        forecast = self.forecast
        cautious = volume * (1 + ALLOWANCE * forecast.load_error)
        days = forecast.draw(self.days, cautious, np.random.default_rng([self._seed, 0]))
        if len(days.arrival) == 0:
            return np.ones(len(forecast.rates), dtype=np.int64)
        counts = fewest_on(days, forecast.simulated_edges, self._within, self._share, MARGIN)
        return staying_on(np.array(counts[-len(forecast.rates) :]), forecast.open)

    def trial(self, servers: Ints, volume: float = 1.0) -> Totals:
        """Simulate a schedule on days that the search never saw."""
        days = self.forecast.draw(self.days, volume, np.random.default_rng([self._seed, 1]))
        return performance.simulated(days, self.forecast.edges, servers, self._within)


def staying_on(servers: Ints, is_open: Bools) -> Ints:
    """Give each period that is not open the count of the last that was."""
    last_open = np.maximum.accumulate(np.where(is_open, np.arange(len(servers)), 0))
    return np.maximum(servers[last_open], 1)


def raised_for_replay(
    found: Ints, is_open: Bools, kind: Ints, replay: Replay, periods: Periods, share: float
) -> Ints:
    """Add servers until the log's own customers meet the target too.

    `found` and `is_open` have a row for each kind of day, and `kind` gives the row of each day.
    Each kind must meet the target as a whole. A single period is raised only if it misses by more
    than chance, for otherwise the schedule would follow the luck of the log.
    """
    servers = found.copy()
    for attempt in range(MOST_ROUNDS):
        in_time = replay.in_time_under(servers[kind])
        short = np.array(
            [
                _short_periods(in_time[kind == row], periods.counts[kind == row], share)
                for row in range(len(servers))
            ]
        )
        if not short.any():
            break
        # The steps grow, so that even a model that is far out is corrected in a few rounds.
        step = np.ceil(servers * 0.01 * (1 + attempt)).astype(np.int64)
        raised = servers + short * step
        servers = np.array([staying_on(*pair) for pair in zip(raised, is_open, strict=True)])
    return servers


def _short_periods(in_time: Floats, arrived: Ints, share: float) -> Bools:
    missing = share * arrived.sum(axis=0) - in_time.sum(axis=0)
    short = np.zeros(len(missing), dtype=bool)
    if len(arrived) >= 5:
        short = (missing > 0) & (ratio(in_time, arrived.astype(float), 0.95).high < share)
    if missing.sum() > 1e-9:
        # The worst periods first, and only as many as could make up the whole shortfall.
        worst_first = np.argsort(-missing)
        needed = np.argmax(np.cumsum(missing[worst_first]) >= missing.sum() - 1e-9) + 1
        short[worst_first[:needed]] = True
    return short


def bad_day_level(totals: Totals) -> float:
    levels = performance.per(totals.in_time.sum(axis=1), totals.arrived.sum(axis=1))
    return float(np.nanquantile(levels, 0.1)) if len(levels) >= 10 else math.nan
