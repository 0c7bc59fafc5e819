"""Put the recommended schedules together with what they would achieve."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlib._validate import Bools, Floats, Ints
from qlib.data import schedules
from qlib.data.forecast import Forecast
from qlib.data.kinds import day_name
from qlib.data.log import HOUR, Log
from qlib.data.performance import Replay, Totals, per
from qlib.data.periods import Periods
from qlib.data.recorded import Recorded
from qlib.data.schedules import DaySchedule, Planner, WhatIf
from qlib.models.servers import ServerSchedule
from qlib.optimization.staffing import Staffing, with_shrinkage
from qlib.results.estimate import Estimate
from qlib.simulation.output.diagnostics.events import Tail
from qlib.simulation.output.intervals import ratio


class Question(NamedTuple):
    within: float
    share: float
    shrinkage: float
    volume: float


class Advice(NamedTuple):
    """The schedule of each kind of day, and the share of the log that they serve in time."""

    schedules: dict[str, DaySchedule]
    replayed_level: float


class _Plan(NamedTuple):
    """A schedule for some of the log's days, and how it did."""

    days: Bools
    open: Bools
    servers: Ints
    what_if_servers: Ints
    trial: Totals
    replayed: Floats  # those served in time, by day and period


@dataclass(frozen=True)
class Adviser:
    log: Log
    periods: Periods
    replay: Replay
    recorded: Recorded
    question: Question
    dispersion: float  # the variance of a period's count over its mean

    def advise(self, kinds: dict[str, Bools], forecasts: list[Forecast], seed: int) -> Advice:
        within, share, _, volume = self.question
        planners = [
            Planner(forecast, 1 / len(kinds), within, share, seed + row)
            for row, forecast in enumerate(forecasts)
        ]
        kind_of_day = np.argmax(list(kinds.values()), axis=0)
        is_open = np.array([forecast.open for forecast in forecasts])
        found = np.array([planner.search() for planner in planners])
        servers = self._checked_on_the_log(found, is_open, kind_of_day)
        replayed = self.replay.in_time_under(servers[kind_of_day])

        by_name = {}
        for row, (name, days) in enumerate(kinds.items()):
            planner = planners[row]
            what_if = servers[row]
            if volume != 1:
                change = planner.search(volume) - found[row]
                what_if = what_if + (np.maximum if volume > 1 else np.minimum)(change, 0)
            trial = planner.trial(servers[row])
            plan = _Plan(days, is_open[row], servers[row], what_if, trial, replayed)
            by_name[name] = self._schedule(name, plan, planner.trial(servers[row], volume))

        return Advice(by_name, float(replayed.sum() / self.periods.counts.sum()))

    def _checked_on_the_log(self, found: Ints, is_open: Bools, kind_of_day: Ints) -> Ints:
        raised = schedules.raised_for_replay(
            found, is_open, kind_of_day, self.replay, self.periods, self.question.share
        )
        if self.periods.coarse_for(self.question.within, self.log.service_times.mean()):
            # The replay's crowds are made by the clock, and are not worth many servers.
            allowed = np.ceil(schedules.ROUNDING_ALLOWANCE * found)
            too_many = ((raised - found - allowed) * is_open).sum(axis=1) > 0
            raised[too_many] = found[too_many]
        return raised

    def _schedule(self, name: str, plan: _Plan, changed: Totals) -> DaySchedule:
        trial = plan.trial
        lengths = np.diff(self.periods.edges) * plan.open
        on_duty = len(trial.arrived) * (plan.servers @ lengths)
        numbers = self.periods.day_numbers[plan.days]
        return DaySchedule(
            name=name,
            days=tuple(day_name(number, self.log.origin) for number in numbers),
            schedule=ServerSchedule(self.periods.edges, plan.servers),
            periods=self._table(plan),
            achieved_level=self.recorded.level(plan.days),
            replayed_level=float(
                plan.replayed[plan.days].sum() / self.periods.counts[plan.days].sum()
            ),
            service_level=trial.level,
            bad_day_level=schedules.bad_day_level(trial),
            abandonment=float(trial.gave_up.sum() / trial.arrived.sum()),
            occupancy=min(float(trial.busy @ plan.open / on_duty), 1.0),
            what_if=WhatIf(
                volume=self.question.volume,
                service_level=changed.level,
                server_hours=float(plan.what_if_servers @ lengths / HOUR),
            ),
        )

    def _service_levels(self, trial: Totals) -> Estimate:
        """A period in which nobody was late still gets an interval, as in `simulate_over_time`."""
        days = len(trial.arrived)
        arrived = trial.arrived.sum(axis=0)
        present = (trial.busy + trial.wait.sum(axis=0)) / (days * np.diff(self.periods.edges))
        late_together = np.clip(arrived / days, 1, 1 + present)
        level = ratio(trial.in_time, trial.arrived, 0.95, most=1)
        return Tail(cluster=late_together).bounded(level, arrived, np.asarray(self.question.within))

    def _table(self, plan: _Plan) -> pd.DataFrame:
        trial = plan.trial
        servers = plan.servers * plan.open
        on_duty = len(trial.arrived) * servers * np.diff(self.periods.edges)
        simulated = trial.arrived.sum(axis=0)
        level = self._service_levels(trial)
        columns = {
            "servers": servers,
            "service_level": np.where(simulated > 0, level.value, np.nan),
            "low": np.where(simulated > 0, level.low, np.nan),
            "high": np.where(simulated > 0, level.high, np.nan),
            "replay": self._replayed_levels(plan.days, plan.replayed),
            "open": plan.open,
            "rostered": with_shrinkage(servers, self.question.shrinkage),
            "what_if_servers": plan.what_if_servers * plan.open,
            "Wq": per(trial.wait.sum(axis=0), simulated),
            "abandonment": per(trial.gave_up.sum(axis=0), simulated),
            "occupancy": np.minimum(per(trial.busy, on_duty), 1),
        }
        return self._rates(plan.days).assign(**columns, **self.recorded.columns(plan.days))

    def average_day_table(self, staffing: Staffing, forecasts: list[Forecast]) -> pd.DataFrame:
        """Describe one schedule that is used on every day."""
        every_day = np.ones(len(self.periods.shifts), dtype=bool)
        replayed = self.replay.in_time_under(np.tile(staffing.servers, (len(every_day), 1)))
        return self._rates(every_day).assign(
            servers=staffing.servers,
            service_level=staffing.service_level.value,
            low=staffing.service_level.low,
            high=staffing.service_level.high,
            replay=self._replayed_levels(every_day, replayed),
            open=np.any([forecast.open for forecast in forecasts], axis=0),
            **self.recorded.columns(every_day),
        )

    def _replayed_levels(self, days: Bools, in_time: Floats) -> Floats:
        return per(in_time[days].sum(axis=0), self.periods.counts[days].sum(axis=0))

    def _rates(self, days: Bools) -> pd.DataFrame:
        arrivals = self.periods.counts[days].sum(axis=0)
        exposure = self.periods.exposure[days].sum(axis=0)
        # The square root of a Poisson count has a standard deviation near 1/2, whatever its mean.
        margin = 1.96 * np.sqrt(self.dispersion) / 2
        columns = {
            "arrivals": arrivals,
            "rate": per(arrivals, exposure),
            "rate_low": per(np.maximum(np.sqrt(arrivals) - margin, 0) ** 2, exposure),
            "rate_high": per((np.sqrt(arrivals) + margin) ** 2, exposure),
        }
        index = pd.IntervalIndex.from_breaks(self.periods.edges, closed="left", name="period")
        return pd.DataFrame(columns, index)
