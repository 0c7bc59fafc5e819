"""Which days to analyse, and which of them are alike enough to share a schedule."""

import datetime
import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from qlib._validate import Bools, Floats, Ints
from qlib._words import in_words
from qlib.data.log import DAY, Log
from qlib.data.periods import Periods
from qlib.errors import ModelError

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
GROUPS = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun", "all": "mon-sun"}
EVERY_DAY = "every day"

# Days are unlike if they differ both by more than chance and by enough to matter.
LEVEL = 0.01 / 63  # since there are 63 ways to split a week in two
LEAST_DIFFERENCE = 0.08
USUAL_SWING = 0.08  # of a day's volume, assumed until repeated weekdays show it
PARTS_OF_DAY = 6

DayNames = str | Sequence[str]


def select_days(log: Log, periods: Periods, only: DayNames | None, without: DayNames | None) -> Log:
    """Return the part of the log that falls on the chosen days."""
    if periods.folded:
        day = periods.day_numbers[periods.day]
    else:
        day = (log.arrival_times // DAY).astype(np.int64)
    keep = np.ones(len(day), dtype=bool)
    if only is not None:
        keep &= _named(only, day, log)
    if without is not None:
        keep &= ~_named(without, day, log)
    if np.count_nonzero(keep & ~log.abandoned) < 2:
        raise ModelError(
            "the chosen days have hardly any customers: the log runs from "
            f"{day_name(day[0], log.origin)} to {day_name(day[-1], log.origin)}"
        )

    arrivals = log.arrival_times[keep]
    intervals = log.intervals
    if intervals is not None:
        first, last = np.searchsorted(arrivals, intervals[["start", "end"]].to_numpy().T)
        intervals = intervals[last > first]
    return replace(
        log,
        arrival_times=arrivals,
        service_times=log.service_times[keep] if log.paired else log.service_times,
        abandoned=log.abandoned[keep],
        waits=None if log.waits is None else log.waits[keep],
        agents=None if log.agents is None else log.agents[keep],
        intervals=intervals,
    )


def kinds_of_day(log: Log, periods: Periods, given: DayNames | None) -> dict[str, Bools]:
    """Map the name of each kind to which of the log's days are of it."""
    days = periods.day_numbers
    if given is not None:
        return _given_kinds([given] if isinstance(given, str) else given, days, log)
    if not _knows_weekdays(log) and np.ptp(days) < 6:
        return {EVERY_DAY: np.ones(len(days), dtype=bool)}

    weekday = _weekday(days, log)
    groups = _alike_weekdays(periods, weekday)
    if len(groups) == 1:
        return {EVERY_DAY: np.ones(len(days), dtype=bool)}
    return {_group_name(group, log): np.isin(weekday, group) for group in groups}


def day_name(number: int, origin: datetime.date | None) -> str:
    if origin is None:
        return f"day {number + 1}"
    return (origin + datetime.timedelta(days=int(number))).isoformat()


def _knows_weekdays(log: Log) -> bool:
    return log.origin is not None or log.weekdays is not None


def _weekday(days: Ints, log: Log) -> Ints:
    """Count from Monday if the log says which that is, and otherwise from its first day."""
    if log.weekdays is not None:
        return np.take(log.weekdays, days, mode="clip")
    if log.origin is not None:
        return (days + log.origin.weekday()) % 7
    return days % 7


def _given_kinds(names: Sequence[str], days: Ints, log: Log) -> dict[str, Bools]:
    """A day is of the first kind that names it."""
    left = np.ones(len(days), dtype=bool)
    if list(names) == ["all"]:
        return {EVERY_DAY: left}
    kinds = {}
    for name in names:
        members = left & _named(name, days, log)
        if not members.any():
            raise ModelError(
                f"no day of the log is left for the kind {name!r}: leave it out, or give it first"
            )
        kinds[name] = members
        left = left & ~members
    if left.any():
        kinds["other days"] = left
    return kinds


def _named(names: DayNames, days: Ints, log: Log) -> Bools:
    """Return which of these days are named by any of the comma-separated parts."""
    text = names if isinstance(names, str) else ",".join(map(str, names))
    named = np.zeros(len(days), dtype=bool)
    for part in text.lower().replace(" ", "").split(","):
        ends = _ends(GROUPS.get(part, part))
        if all(re.fullmatch(r"\d{1,6}", end) for end in ends):
            named |= (days + 1 >= int(ends[0])) & (days + 1 <= int(ends[-1]))
        elif ends[0][:1].isdigit() and log.origin is not None:
            first, last = ((_date(end) - log.origin).days for end in ends)
            named |= (days >= first) & (days <= last)
        elif not ends[0][:1].isdigit() and _knows_weekdays(log):
            first, last = (_weekday_called(end) for end in ends)
            named |= (_weekday(days, log) - first) % 7 <= (last - first) % 7
        else:
            raise ModelError(
                f"the log has no dates, so {part!r} names no day: count its days from 1, as in 1-5"
            )
    return named


def _ends(part: str) -> tuple[str, str]:
    """Return the first and the last day of a range. A single day is both."""
    ends = part.split("..")
    if len(ends) == 1 and part.count("-") == 1:
        ends = part.split("-")
    if len(ends) > 2:
        raise _no_day(part)
    return ends[0], ends[-1]


def _date(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise _no_day(text) from None


def _weekday_called(text: str) -> int:
    for number, name in enumerate(WEEKDAYS):
        if len(text) >= 2 and f"{name.lower()}s".startswith(text):
            return number
    raise _no_day(text)


def _no_day(text: str) -> ModelError:
    return ModelError(
        f"{text!r} names no day: give days such as mon-fri, sat,sun, 2025-03-14 or "
        "2025-03-01..2025-03-14"
    )


def _group_name(group: list[int], log: Log) -> str:
    known = _knows_weekdays(log)
    # A week that runs from Sunday to Thursday is named in that order.
    first = next(day for day in group if (day - 1) % 7 not in group)
    group = sorted(group, key=lambda day: (day - first) % 7)
    in_a_row = len(group) > 2 and (group[-1] - first) % 7 == len(group) - 1
    names = [WEEKDAYS[day] if known else str(day + 1) for day in group]
    text = f"{names[0]} to {names[-1]}" if in_a_row else in_words(names)
    return text if known else f"day {text} of each week"


def _alike_weekdays(periods: Periods, weekday: Ints) -> list[list[int]]:
    """Start with a group for each weekday, and join the closest two until all are unlike."""
    comparison = _Comparison(periods, weekday)
    groups = [[int(day)] for day in np.unique(weekday)]
    while len(groups) > 1:
        pairs = itertools.combinations(groups, 2)
        unlikeness, one, other = min((comparison.unlikeness(*pair), *pair) for pair in pairs)
        if unlikeness > 1:
            break
        groups = [group for group in groups if group not in (one, other)]
        groups = sorted([*groups, sorted(one + other)])
    return groups


class _Comparison:
    """Compares groups of weekdays by their volume, and by how it is spread over the day."""

    def __init__(self, periods: Periods, weekday: Ints) -> None:
        self._weekday = weekday
        count = len(periods.rates)
        parts = np.unique(np.arange(PARTS_OF_DAY) * count // PARTS_OF_DAY)
        self._counts = np.add.reduceat(periods.counts, parts, axis=1)
        self._usual = np.add.reduceat(periods.exposure * periods.rates, parts, axis=1)
        self._variance = self._variance_within_weekdays()

    def unlikeness(self, one: list[int], other: list[int]) -> float:
        """Return a measure that is above 1 if the groups need schedules of their own."""
        members = [np.isin(self._weekday, group) for group in (one, other)]
        days = np.array([[group.sum()] for group in members])
        counts = np.array([self._counts[group].sum(axis=0) for group in members])
        usual = np.array([self._usual[group].sum(axis=0) for group in members])
        shared = (usual > 0).all(axis=0) & counts.any(axis=0)
        if not shared.any():
            return 0.0
        counts = counts[:, shared]
        usual = usual[:, shared]

        totals = counts.sum(axis=1, keepdims=True)
        usual_totals = usual.sum(axis=1, keepdims=True)
        in_volume = self._difference(totals, usual_totals, days)
        if not totals.all():
            return in_volume
        return max(in_volume, self._difference(counts, usual * totals / usual_totals, days))

    def _difference(self, counts: Floats, usual: Floats, days: Ints) -> float:
        """Compare two rows of counts, each with what is usual for the time that it covers."""
        expected = usual * counts.sum(axis=0) / usual.sum(axis=0)
        difference = counts[0] / expected[0] - counts[1] / expected[1]
        variance = (1 / expected + self._variance / days).sum(axis=0)
        chance = scipy.special.chdtri(len(difference), LEVEL)
        significance = np.sqrt((difference**2 / variance).sum() / chance)
        size = np.sqrt(np.average(difference**2, weights=counts.sum(axis=0)))
        return float(min(significance, size / LEAST_DIFFERENCE))

    def _variance_within_weekdays(self) -> float:
        """The relative variance of the volume between, say, one Monday and the next."""
        counts = self._counts.sum(axis=1)
        usual = np.maximum(self._usual.sum(axis=1), 1e-9)
        squares = [USUAL_SWING**2] * 2
        for day in np.unique(self._weekday):
            same = self._weekday == day
            n = same.sum()
            if n > 1:
                expected = usual[same] * counts[same].sum() / usual[same].sum()
                squares += list((counts[same] / expected - 1) ** 2 * n / (n - 1) - 1 / expected)
        # A holiday must not hide the difference between weekdays and weekends.
        return max(float(np.minimum(squares, 0.4**2).mean()), 0.0)
