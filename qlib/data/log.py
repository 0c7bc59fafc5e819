"""A log of arrivals and services, once it has been read."""

import datetime
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qlib._validate import Floats
from qlib.data.patience import own_patience, patience_of
from qlib.models.servers import ServerSchedule
from qlib.results.display import Display
from qlib.simulation.station.paths import SamplePath, replay

HOUR = 3600.0
DAY = 86_400.0

Flags = NDArray[np.bool_]


class Counts(NamedTuple):
    """What became of the rows of a file. For an interval report, the first two count customers."""

    served: int
    abandoned: int
    not_customers: int
    bad: int


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Log(Display):
    """What `read_log` found, in seconds, in order of arrival.

    Attributes
    ----------
    arrival_times : ndarray
        One for each customer, served or not. Dates and clock times count from the midnight before
        the first arrival. Plain numbers keep their own zero.
    abandoned : ndarray of bool
        For each arrival, whether the customer gave up before being served.
    service_times : ndarray
        One for each arrival if `paired`, with hold and wrap-up time. Otherwise a separate sample,
        of any length. Never NaN: a customer who gave up would have needed a server too, and is
        lent one of the others' times, scaled so that the mean is unchanged.
        ``service_times[~abandoned]`` are those that were observed.
    paired : bool
    waits : ndarray or None
        The time that each customer really spent in line, until served or giving up, if the log
        records it. NaN where it does not, as is common for those who gave up. For them the wait is
        their patience; for the served it is a lower bound on their patience.
    agents : ndarray of int or None
        Who served each customer, numbered from 0, if the log says. -1 stands for nobody.
    watched : ndarray or None
        The start and end of each stretch of time that the file covers, one to a row, if it shows
        that the time between them was not watched. With None, an hour without arrivals was empty.
    intervals : pandas.DataFrame or None
        The file itself, if it is an interval report. For each period it has the ``start`` and
        ``end``, the customers ``offered`` and ``abandoned``, and the mean ``handle_time`` of the
        rest; and their mean ``wait``, the ``agents`` and the ``service_level`` if those are given.
        The single customers are then made up to match: arrivals are Poisson within each period,
        and services exponential. They say nothing of the true distributions.
    origin : datetime.date or None
        The day of the first arrival, if the log has dates.
    weekdays : tuple of int or None
        If it has only the names of weekdays: that of each day from the first on, with Monday as 0.
    on_clock : bool
        Whether time 0 is a midnight.
    left_out : tuple of (str, int)
        Each reason why rows were not customers, such as "outbound", with their number.
    skipped : tuple of (int, str)
        The line number and the fault of each row that ``skip_bad`` left out.
    notes : tuple of str
        Which columns were read, and everything that was assumed or left out.
    cautions : tuple of str
        The assumptions that would change the results most if they were wrong.

    Examples
    --------
    >>> import pandas as pd
    >>> calls = pd.DataFrame(
    ...     {
    ...         "Arrival": ["09:00:00", "09:00:30", "09:01:00"],
    ...         "Status": ["answered", "abandoned", "answered"],
    ...         "Service (min)": [1.5, None, 2],
    ...     }
    ... )
    >>> log = qlib.read_log(calls)
    >>> log.arrival_times, log.service_times
    (array([32400., 32430., 32460.]), array([ 90., 105., 120.]))
    >>> log.counts
    Counts(served=2, abandoned=1, not_customers=0, bad=0)
    """

    arrival_times: Floats
    service_times: Floats
    paired: bool
    waits: Floats | None
    origin: datetime.date | None
    on_clock: bool
    skipped: tuple[tuple[int, str], ...]
    name: str
    notes: tuple[str, ...]
    abandoned: Flags = field(default_factory=lambda: np.zeros(0, dtype=bool))
    agents: NDArray[np.int64] | None = None
    watched: Floats | None = None
    intervals: pd.DataFrame | None = None
    weekdays: tuple[int, ...] | None = None
    left_out: tuple[tuple[str, int], ...] = ()
    cautions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.abandoned) == 0:
            object.__setattr__(self, "abandoned", np.zeros(len(self.arrival_times), dtype=bool))

    @property
    def counts(self) -> Counts:
        """The rows that were ``served``, ``abandoned``, ``not_customers`` and ``bad``."""
        abandoned = int(self.abandoned.sum())
        return Counts(
            served=len(self.arrival_times) - abandoned,
            abandoned=abandoned,
            not_customers=sum(rows for _, rows in self.left_out),
            bad=len(self.skipped),
        )

    @property
    def dates(self) -> NDArray[np.datetime64] | None:
        """The calendar date of each arrival, if the log has dates."""
        if self.origin is None:
            return None
        days = (self.arrival_times // DAY).astype(np.int64)
        return np.datetime64(self.origin, "D") + days.astype("timedelta64[D]")

    @property
    def mean_wait(self) -> float | None:
        """The mean recorded wait of those who were served, if the log has one."""
        if self.intervals is not None and "wait" in self.intervals:
            known = self.intervals.dropna(subset="wait")
            served = known["offered"] - known["abandoned"]
            return float(known["wait"] @ served / served.sum()) if served.any() else None
        if self.waits is None:
            return None
        waits = self.waits[~self.abandoned & ~np.isnan(self.waits)]
        return float(waits.mean()) if len(waits) else None

    @property
    def observed_services(self) -> Floats:
        """The service times that were really measured, and none that were lent or made up."""
        if not self.paired:
            return self.service_times
        if self.intervals is not None:
            return np.zeros(0)
        return self.service_times[~self.abandoned]

    def replay(
        self, servers: float | ServerSchedule, *, patience: float | None = None
    ) -> SamplePath:
        """Serve all these customers again, first come, first served.

        One who gave up has the patience that they showed. One who was served has a patience drawn
        beyond their wait, from the estimate of `analyze_log` and with a fixed seed. If nobody gave
        up, or no waits were recorded, nobody gives up. A separate sample of services is used in
        turn, repeatedly.

        Parameters
        ----------
        servers : int or ServerSchedule
        patience : float, optional
            The mean of an exponential patience, in place of the log's own. With ``math.inf``,
            nobody gives up.

        Examples
        --------
        >>> import pandas as pd
        >>> log = qlib.read_log(pd.DataFrame({"arrival_s": [0, 10], "service_s": [25, 5]}))
        >>> log.replay(servers=1).wait
        array([ 0., 15.])
        """
        services = np.resize(self.service_times, len(self.arrival_times))
        limits = own_patience(self, patience_of(self, patience))
        return replay(self.arrival_times, services, servers, patience=limits)

    def to_frame(self) -> pd.DataFrame:
        """Return a pandas DataFrame with a row for each arrival, and what else is known of it."""
        frame = pd.DataFrame({"arrival_s": self.arrival_times})
        if self.paired:
            frame["service_s"] = self.service_times
        if self.waits is not None:
            frame["wait_s"] = self.waits
        if self.abandoned.any():
            frame["abandoned"] = self.abandoned
        return frame

    def _title(self) -> str:
        return f"Log {self.name}"

    def _rows(self) -> list[tuple[str, str, str]]:
        span = duration_text(self.arrival_times[-1] - self.arrival_times[0])
        mean = duration_text(self.service_times.mean())
        rows = [
            ("arrival_times", f"{len(self.arrival_times):,}", f"over {span}"),
            ("service_times", f"{len(self.service_times):,}", f"with mean {mean}"),
        ]
        if self.abandoned.any():
            rows.append(("abandoned", f"{self.abandoned.sum():,}", "gave up before being served"))
        return rows


def counts_text(log: Log) -> str:
    """Say what became of every row."""
    counts = log.counts
    others = f"{counts.not_customers:,} not customers"
    if log.left_out:
        others += " (" + ", ".join(f"{reason}: {rows:,}" for reason, rows in log.left_out) + ")"
    return f"{counts.served:,} served, {counts.abandoned:,} gave up, {others}, {counts.bad:,} bad"


def dominant_share(services: Floats) -> float:
    """Return the longest service's share of all the work if it looks like a mistake, or else 0."""
    if len(services) < 30:
        return 0.0
    if services.max() <= max(0.05 * services.sum(), 50 * np.median(services)):
        return 0.0
    return float(services.max() / services.sum())


def doubt_in_mean(services: Floats) -> float:
    """Return the margin of the 95 % interval of their mean, as a share of it."""
    return 1.96 * services.std() / services.mean() / len(services) ** 0.5


def duration_text(seconds: float) -> str:
    """Write a time to about three digits, in the largest unit that leaves it above 2 or so."""
    for least, size, unit in [(2 * DAY, DAY, "days"), (7200, 3600, "h"), (1000, 60, "min")]:
        if seconds >= least:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 100 else f"{seconds:.3g} s"
