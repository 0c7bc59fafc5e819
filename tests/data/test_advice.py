"""The advice, against synthetic logs whose truth is known, and a replay in plain Python."""

import bisect
import datetime
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qlib
from qlib.check import close
from qlib.data import schedules
from qlib.data.kinds import kinds_of_day, select_days
from qlib.data.patience import patience_of
from qlib.data.periods import Periods

HOUR = 3600
DAY = 86_400
MONDAY = pd.Timestamp("2025-03-03")
HOURLY = np.array([60, 150, 90])  # arrivals from 9:00, on an ordinary day
WEEK = (1.6, 1, 1, 1, 1, 0.4, 0)
SERVICE = 120
PATIENCE = 100


def arrivals(rng, volume=1.0, hourly=HOURLY, opening=9):
    counts = rng.poisson(volume * np.asarray(hourly))
    hours = np.repeat(np.arange(len(counts)), counts)
    return np.sort(opening + hours + rng.random(len(hours))) * HOUR


def plain_waits(times, services, starts, counts):
    """Each customer starts, in turn, when fewer are being served than are on duty."""
    ends = []
    now = 0.0
    waits = []
    for time, service in zip(times, services, strict=True):
        now = max(now, time)
        while True:
            ends = sorted(end for end in ends if end > now)
            period = max(bisect.bisect_right(starts, now) - 1, 0)
            if len(ends) < counts[period]:
                break
            now = min(ends[:1] + starts[period + 1 : period + 2])
        ends.append(now + service)
        waits.append(now - time)
    return np.array(waits)


def calls(volumes, seed=1, servers=4, patience=None):
    rng = np.random.default_rng(seed)
    times = np.concatenate([day * DAY + arrivals(rng, v) for day, v in enumerate(volumes)]).round(3)
    services = 1 + rng.exponential(SERVICE - 1, len(times)).round(3)
    limits = None if patience is None else patience.rvs(len(times), random_state=rng)
    path = qlib.replay(times, services, servers, patience=limits)
    return pd.DataFrame(
        {
            "arrival": MONDAY + pd.to_timedelta(times, unit="s"),
            "status": np.where(path.abandoned, "abandoned", "answered"),
            "wait_s": path.wait.round(3),
            "service_s": np.where(path.abandoned, np.nan, services),
        }
    )


def kinds(log, given=None):
    found = kinds_of_day(log, Periods.of(log, HOUR), given)
    return {name: int(days.sum()) for name, days in found.items()}


@pytest.fixture(scope="module")
def weeks():
    return calls(WEEK * 3)


@pytest.fixture(scope="module")
def advice(weeks):
    log = qlib.read_log(weeks)
    return qlib.analyze_log(log, period=HOUR, servers=[4], shrinkage=0.25, volume=1.5, rng=1)


@pytest.fixture(scope="module")
def impatient():
    return calls([1] * 30, patience=stats.expon(scale=PATIENCE))


@pytest.mark.slow
def test_each_schedule_meets_the_target_in_an_independent_replay(weeks, advice):
    assert list(advice.schedules) == ["Monday", "Tuesday to Friday", "Saturday"]
    in_time = []
    for one in advice.schedules.values():
        starts = one.schedule.times[:-1].tolist()
        waits = []
        for date in one.days:
            day = weeks[weeks["arrival"].dt.date == datetime.date.fromisoformat(date)]
            times = (day["arrival"] - pd.Timestamp(date)).dt.total_seconds()
            waits.extend(plain_waits(times, day["service_s"], starts, one.schedule.servers))
        close(one.replayed_level, np.mean(np.array(waits) <= 20))
        assert one.replayed_level >= 0.8
        in_time.extend(np.array(waits) <= 20)
    close(advice.replayed_level, np.mean(in_time))
    close(advice.achieved_level, np.mean(weeks["wait_s"] <= 20))
    assert advice.meets_target and advice.achieved_level < 0.8


def true_day(volume, schedule, patience=None):
    """The synthetic centre as a model."""
    rates = qlib.RateSchedule(HOUR * np.arange(9, 13), volume * HOURLY / HOUR)
    shifts = qlib.ServerSchedule(rates.times, schedule)
    return qlib.Queue(rates, qlib.Exponential(mean=SERVICE), shifts, patience=patience)


def true_level(volume, schedule):
    run = qlib.simulate(true_day(volume, schedule), replications=150, rng=2)
    return run.wait_cdf(20).value @ HOURLY / HOURLY.sum()


@pytest.mark.slow
def test_the_schedules_meet_the_target_in_truth_and_waste_little(advice):
    for one, volume in zip(advice.schedules.values(), (1.6, 1, 0.4), strict=True):
        servers = one.periods["servers"].to_numpy()
        assert true_level(volume, servers) >= 0.8 > true_level(volume, np.maximum(servers - 2, 1))
    usual = advice.schedules["Tuesday to Friday"]
    assert true_level(1.5, usual.periods["servers"]) < 0.8 > usual.what_if.service_level
    assert true_level(1.5, usual.periods["what_if_servers"]) >= 0.8


@pytest.mark.slow
def test_occupancy_is_the_work_over_the_time_on_duty(weeks, advice):
    one = advice.schedules["Tuesday to Friday"]
    work = weeks.loc[weeks["arrival"].dt.day_of_week.isin([1, 2, 3, 4]), "service_s"].sum() / 12
    # The work that is still in hand at the close, about 2 %, is done after it.
    close(one.occupancy, work / HOUR / one.server_hours, rtol=0.04)
    assert one.periods["rostered"].tolist() == [-(-4 * n // 3) for n in one.periods["servers"]]


def test_like_days_share_a_schedule():
    split = [len(kinds(qlib.read_log(calls([1] * 14, seed)))) > 1 for seed in range(10)]
    assert sum(split) <= stats.binom.isf(0.001, 10, 0.01)


def test_days_of_one_volume_but_another_pattern_do_not():
    rng = np.random.default_rng(1)
    patterns = [[200, 100, 50]] * 5 + [[50, 100, 200]] * 2
    times = np.concatenate([day * DAY + arrivals(rng, 1, patterns[day % 7]) for day in range(14)])
    frame = pd.DataFrame({"arrival": MONDAY + pd.to_timedelta(times, unit="s"), "service_s": 60})
    assert kinds(qlib.read_log(frame)) == {"Monday to Friday": 10, "Saturday and Sunday": 4}


def test_a_week_may_begin_on_sunday():
    log = qlib.read_log(calls([1, 1, 1, 1, 0.3, 0, 1] * 2))
    assert kinds(log) == {"Sunday to Thursday": 10, "Friday": 2}


@pytest.mark.parametrize("labels", ["Mon Tue Wed Thu Fri Sat", "Mo Di Mi Do Fr Sa"])
def test_names_of_weekdays_serve_in_place_of_dates(weeks, labels):
    frame = pd.DataFrame(
        {
            "day": np.take(labels.split(), weeks["arrival"].dt.day_of_week),
            "arrival": weeks["arrival"].dt.strftime("%H:%M:%S"),
            "service_s": weeks["service_s"],
        }
    )
    assert kinds(qlib.read_log(frame)) == {"Monday": 3, "Tuesday to Friday": 12, "Saturday": 3}


@pytest.mark.parametrize(
    ("only", "without", "days"),
    [
        ("sat", None, [8, 15, 22]),
        ("fri-mon", "2025-03-10..2025-03-21", [3, 7, 8, 22]),
        (["1-2", "2025-03-20"], None, [3, 4, 20]),
        (None, "weekdays, 6", [15, 22]),
    ],
)
def test_the_user_chooses_days(weeks, only, without, days):
    log = qlib.read_log(weeks)
    chosen = select_days(log, Periods.of(log, HOUR), only, without)
    close(chosen.service_times, weeks["service_s"][weeks["arrival"].dt.day.isin(days)])


def test_the_user_chooses_kinds(weeks):
    log = qlib.read_log(weeks)
    assert kinds(log, ["mon,tue", "tue-fri"]) == {"mon,tue": 6, "tue-fri": 9, "other days": 3}
    assert kinds(log, "all") == {"every day": 18}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"only": "sun"}, "hardly any customers"),
        ({"only": "someday"}, "names no day"),
        ({"without": "2025-02-30"}, "names no day"),
        ({"only": ""}, "names no day"),
        ({"kinds": ["mon-fri", "tue"]}, "no day of the log is left"),
        ({"shrinkage": 1}, "shrinkage"),
        ({"volume": 20}, "1.2 for 20 % more"),
        ({"patience": 0}, "patience"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(qlib.ModelError, match=message):
        qlib.analyze_log(qlib.read_log(calls([0.1] * 6)), **options)


@pytest.mark.slow
def test_unwatched_hours_are_not_empty():
    rng = np.random.default_rng(1)
    hours = [9, 11, 14] * 2
    times = np.concatenate([d * DAY + arrivals(rng, 1, [120], h) for d, h in enumerate(hours)])
    frame = pd.DataFrame({"arrival": MONDAY + pd.to_timedelta(times, unit="s"), "service_s": 90})
    analysis = qlib.analyze_log(qlib.read_log(frame), period=HOUR, servers=[5], rng=1)
    table = analysis.schedules["every day"].periods
    assert table["open"].tolist() == [True, False, True, False, False, True]
    close(HOUR * table["rate"][table["open"]], 120, atol=4 * math.sqrt(120 / 2))
    assert ((table["servers"] > 120 * 90 / HOUR) == table["open"]).all()


def test_patience_is_the_time_waited_over_the_number_who_gave_up(impatient):
    estimate = patience_of(qlib.read_log(impatient))
    gave_up = (impatient["status"] == "abandoned").sum()
    close(estimate.mean, impatient["wait_s"].sum() / gave_up)
    close(estimate.mean, PATIENCE, rtol=4 / math.sqrt(gave_up))
    assert estimate.is_exponential and estimate.basis == "waits"


def test_patience_without_the_waits_of_those_who_gave_up(impatient):
    served = impatient["status"] == "answered"
    estimate = patience_of(
        qlib.read_log(impatient.assign(wait_s=impatient["wait_s"].where(served)))
    )
    close(estimate.mean, PATIENCE, rtol=4 / math.sqrt((~served).sum()))
    assert estimate.basis == "served waits"


def test_a_patience_that_is_not_exponential_follows_kaplan_and_meier():
    frame = calls([1.3] * 20, patience=stats.weibull_min(2.5, scale=60))
    estimate = patience_of(qlib.read_log(frame))
    censored = stats.CensoredData.right_censored(frame["wait_s"], frame["status"] == "answered")
    waits = estimate.knots[1:]
    assert not estimate.is_exponential
    close(estimate.survival(waits), stats.ecdf(censored).sf.evaluate(waits), atol=0.01)
    drawn = estimate.draw(np.full(20_000, waits[1]), np.random.default_rng(1))
    beyond = estimate.survival(waits[4]) / estimate.survival(waits[1])
    close(np.mean(drawn > waits[4]), beyond, atol=4 * 0.5 / math.sqrt(len(drawn)))


def test_a_replay_with_the_real_staff_loses_the_same_customers(impatient):
    log = qlib.read_log(impatient)
    close(log.replay(4).abandoned, log.abandoned)
    assert not log.replay(4, patience=math.inf).abandoned.any()


@pytest.mark.slow
def test_abandonment_by_period_is_that_of_the_true_queue(impatient):
    analysis = qlib.analyze_log(qlib.read_log(impatient), period=HOUR, servers=[4], rng=1)
    table = analysis.schedules["every day"].periods
    truth = true_day(1, table["servers"], qlib.Exponential(mean=PATIENCE))
    exact = qlib.solve_over_time(truth, truth.arrival.times).Lq / PATIENCE / (HOURLY / HOUR)
    # The load of a period is known to 3 %, and abandonment moves about four times as much.
    close(table["abandonment"], exact, rtol=3 * 4 * 0.03)
    lost = (impatient["status"] == "abandoned").groupby(impatient["arrival"].dt.hour).mean()
    close(table["gave_up"], lost)


@pytest.mark.slow
def test_an_interval_report_is_staffed_as_erlang_a_would():
    starts = pd.date_range(MONDAY + pd.Timedelta(hours=9), periods=6, freq="1h")
    frame = pd.DataFrame(
        {"Interval": starts, "Offered": 600, "Abandoned": 60, "AHT (s)": 180, "ASA (s)": 20}
    )
    analysis = qlib.analyze_log(qlib.read_log(frame), servers=[30], rng=1)
    close(analysis.patience.mean, 20 / 0.1)
    exp = qlib.Exponential
    centre = qlib.Queue(exp(rate=600 / HOUR), exp(mean=180), patience=exp(mean=200))
    need = qlib.fewest_servers(centre, within=20).servers
    advised = analysis.schedules["every day"].periods["servers"]
    assert advised.iloc[1:].between(need, need + 3).all()
    assert analysis.poisson.holds is None and analysis.fits.empty
    assert "assumed to be Poisson" in analysis.notes[0]


@pytest.mark.slow
def test_a_gap_between_the_model_and_the_log_is_pointed_out():
    frame = calls([1] * 2, servers=3)
    frame["wait_s"] += 8
    frame["agent"] = np.resize(list("ABCDEFGHIJKL"), len(frame))
    notes = " ".join(qlib.analyze_log(qlib.read_log(frame), servers=[4], rng=1).notes)
    assert "served in under 8 s" in notes and "--shrinkage" in notes


@pytest.mark.slow
def test_one_schedule_that_misses_is_a_miss(advice):
    schedules = dict(advice.schedules)
    schedules["Saturday"] = replace(schedules["Saturday"], replayed_level=0.79)
    assert not replace(advice, schedules=schedules).meets_target


@pytest.mark.slow
def test_a_period_in_which_nobody_was_late_still_has_an_interval():
    log = qlib.read_log(calls([1], servers=20))
    (one,) = qlib.analyze_log(log, period=HOUR, within=HOUR, rng=1).schedules.values()
    faultless = one.periods[one.periods["service_level"] == 1]
    assert len(faultless)
    # Even independent customers, on as many days as are ever tried, would leave this much doubt.
    customers = 1.2 * schedules.MOST_DAYS * faultless["arrivals"]
    assert (faultless["low"] < stats.beta.ppf(0.025, customers, 1)).all()
    assert (faultless["low"] > 0.9).all()


@pytest.mark.parametrize("cell", ["see log", "-12"])
def test_a_wait_that_cannot_be_read_is_unknown_and_noted(cell, tmp_path):
    table = calls([1]).astype({"wait_s": object})
    table.loc[7, "wait_s"] = cell
    table.loc[9, "wait_s"] = ""
    table.to_csv(tmp_path / "calls.csv", index=False)
    log = qlib.read_log(tmp_path / "calls.csv")
    assert len(log.arrival_times) == len(table)
    (note,) = [note for note in log.notes if "could not be read" in note]
    assert "1 cell" in note and cell in note and "line 9)" in note
