"""The fewest servers that meet a service level (chapters 7 and 8)."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qlib import _validate as validate
from qlib import limits
from qlib._validate import Floats, Ints, Seed
from qlib.errors import ModelError
from qlib.models import features
from qlib.models.features import Coverage
from qlib.models.queue import Queue, require_queue
from qlib.models.servers import ServerSchedule
from qlib.optimization.staffing_search import fewest_on
from qlib.optimization.steady_staffing import steady_staffing
from qlib.results.display import TableDisplay
from qlib.results.estimate import Estimate
from qlib.simulation.station.days import ArrivalClock, Days
from qlib.simulation.station.over_time import simulate_over_time
from qlib.simulation.streams import Root, root_seed

if TYPE_CHECKING:
    import pandas as pd

COVERAGE = Coverage(
    "staffing by period",
    covers={
        *features.ANY_GAPS,
        *features.ANY_BATCHES,
        *features.ANY_SERVICE,
        *features.ANY_SERVERS,
        *features.SCHEDULES,
        *features.PATIENCE,
    },
)

NOTICEABLE_SHORTFALL = 0.03  # a period is in doubt if its interval reaches this far below target


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Staffing(TableDisplay):
    """The schedule that `fewest_servers` chose, and how it did on days that the search never saw.

    Attributes
    ----------
    schedule : ServerSchedule
    service_level : Estimate
        For each period, the share of its arrivals whose service started within the target.
    Wq : Estimate
        Their mean wait.
    shrinkage : float
        The share of rostered time in which a server is not available.
    notes : tuple of str
        Names any period that fell short on those days, or for which they were too few to tell.

    Examples
    --------
    >>> pairs = qlib.Queue(qlib.Deterministic(mean=1.0), qlib.Deterministic(mean=0.5), batch={2: 1})
    >>> qlib.fewest_servers(pairs, [0, 10], within=0).to_frame().servers.tolist()
    [2]
    """

    schedule: ServerSchedule
    service_level: Estimate
    Wq: Estimate
    method: str
    notes: tuple[str, ...] = ()
    shrinkage: float = 0.0

    @property
    def servers(self) -> Ints:
        """How many must be serving in each period."""
        return self.schedule.servers

    @property
    def rostered(self) -> Ints:
        """How many to roster, which is `servers` over 1 - `shrinkage`, rounded up."""
        return with_shrinkage(self.servers, self.shrinkage)

    def to_frame(self) -> "pd.DataFrame":
        """Return a pandas DataFrame with a row for each period."""
        import pandas as pd

        periods = pd.IntervalIndex.from_breaks(self.schedule.times, closed="left", name="period")
        table = pd.DataFrame({"servers": self.servers}, periods)
        if self.shrinkage:
            table["rostered"] = self.rostered
        level = self.service_level
        return table.assign(
            service_level=level.value, low=level.low, high=level.high, Wq=self.Wq.value
        )


def fewest_servers(
    model: Queue,
    times: ArrayLike | None = None,
    *,
    within: float,
    share: float = 0.8,
    shrinkage: float = 0.0,
    replications: int | None = None,
    rng: Seed = None,
) -> Any:
    """Find the fewest servers with which `share` of all arrivals start service `within` a time.

    Customers who give up count against the target. Without `times`, the answer is one number for
    the steady state: exact where `solve` gives the service level, and simulated otherwise.

    With `times`, it is a schedule. The search draws many days once, and goes through the periods in
    order. Each gets the fewest servers, at least one, with which its own arrivals and those still
    waiting from earlier periods meet the target by two standard errors. So a period inherits the
    queue that the one before leaves, which a stationary formula cannot do. The schedule is then
    simulated on fresh days. A schedule with fewer hours in all may exist, because the search never
    overstaffs one period to relieve the next.

    Parameters
    ----------
    model : Queue
        Its own `servers` is ignored. For a schedule it must have one class, served in order, and
        unlimited capacity.
    times : array_like, optional
        The edges of the periods. The system opens empty at the first.
    within : float
        The wait that counts as acceptable.
    share : float
        The share of arrivals who must wait no longer; in a schedule, of each period's arrivals.
    shrinkage : float
        The share of rostered time that goes to breaks, training and absence. The result's
        `rostered` allows for it.
    replications : int, optional
        For a schedule: days for the search, and as many for the confirmation. By default enough
        for a million customers, between 10 and 400.
    rng
        As in `simulate`.

    Returns
    -------
    Staffing or SteadyStaffing

    Examples
    --------
    >>> calls = qlib.Queue(qlib.Exponential(mean=18), qlib.Exponential(mean=180))
    >>> need = qlib.fewest_servers(calls, within=20, share=0.8, shrinkage=0.3)
    >>> need.servers, need.rostered
    (14, 19)
    >>> rush = qlib.RateSchedule(times=[0, 60, 120], rates=[0.8, 6])
    >>> cafe = qlib.Queue(rush, qlib.Exponential(mean=1.0))
    >>> qlib.fewest_servers(cafe, rush.times, within=0.5, rng=1).schedule.servers
    array([2, 8])
    """
    require_queue(model)
    share = validate.fraction("share", share)
    within = validate.number("within", within)
    if within < 0:
        raise ModelError(f"within is {within:g}: give the longest acceptable wait, 0 or more")
    shrinkage = validate.number("shrinkage", shrinkage)
    if shrinkage:
        validate.fraction("shrinkage", shrinkage)
    if times is None:
        if replications is not None:
            raise ModelError("replications counts days: give times too, or leave it out")
        return steady_staffing(model, within, share, shrinkage, rng)

    COVERAGE.require(model, instead="leave that out, or leave out times= to staff the steady state")
    edges = validate.increasing("times", times)
    validate.whole("the number of periods", len(edges) - 1, most=limits.PERIODS)
    if replications is None:
        replications = enough_days(ArrivalClock(model, edges).expected)
    replications = validate.whole("replications", replications, least=10, most=limits.REPLICATIONS)
    return schedule_for(model, edges, within, share, shrinkage, replications, root_seed(rng))


def schedule_for(
    model: Queue,
    edges: Floats,
    within: float,
    share: float,
    shrinkage: float,
    replications: int,
    root: Root,
) -> Staffing:
    """Search on so many days, and confirm on as many fresh ones."""
    days = Days.draw(model, edges, root, replications)
    schedule = ServerSchedule(edges, fewest_on(days, edges, within, share))
    staffed = replace(model, servers=schedule)
    fresh = simulate_over_time(staffed, edges, replications=replications, rng=root)
    level = fresh.service_level(within)
    target = f"{100 * share:g} % within {within:g}"
    return Staffing(
        schedule=schedule,
        service_level=level,
        Wq=fresh.Wq,
        method=f"fewest servers for {target}, tried on {replications} fresh days",
        notes=_shortfalls(level, edges, share, replications),
        shrinkage=shrinkage,
    )


def enough_days(customers_a_day: float) -> int:
    return int(np.clip(10**6 / max(customers_a_day, 1), 10, 400))


def _shortfalls(level: Estimate, edges: Floats, share: float, days: int) -> tuple[str, ...]:
    short = level.high < share
    notes = [
        f"the period from {edges[k]:g} fell short on fresh days: give it one more server"
        for k in np.flatnonzero(short)
    ]
    in_doubt = np.count_nonzero(~short & (level.low < share - NOTICEABLE_SHORTFALL))
    if in_doubt:
        notes.append(
            f"{days} days are too few to confirm {in_doubt} of the periods, which may fall short: "
            "raise replications"
        )
    return tuple(notes)


def with_shrinkage(servers: Ints, shrinkage: float) -> Ints:
    return np.ceil(servers / (1 - shrinkage) - 1e-9).astype(np.int64)
