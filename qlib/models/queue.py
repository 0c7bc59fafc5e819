"""One station."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from qlib import _validate as validate
from qlib import limits
from qlib._frozen import set_attributes
from qlib.distributions import Distribution, TimeLike, as_distribution
from qlib.errors import ModelError, NotApplicableError
from qlib.models.arguments import ServerCount, TimeOrNone, is_list
from qlib.models.arrivals import MAP, RateSchedule
from qlib.models.batches import read_batch
from qlib.models.disciplines import discipline_features, read_discipline
from qlib.models.features import (
    Feature,
    gap_features,
    require_model,
    server_features,
    service_features,
)
from qlib.models.kendall import kendall_name
from qlib.models.keywords import explains_keywords
from qlib.models.queue_arguments import ArrivalLike, read_population, read_times, shifting_size
from qlib.models.servers import ServerSchedule

REST_FEATURES = {
    "close_down": Feature.CLOSE_DOWN,
    "vacation": Feature.VACATION,
    "setup": Feature.SETUP,
}


@explains_keywords
@dataclass(frozen=True)
class Queue:
    """One station: identical servers, and one line.

    Parameters
    ----------
    arrival : distribution, MAP, RateSchedule or function
        The time between arrivals (or batches), or their process. A `RateSchedule`, or any function
        of time, stands for Poisson arrivals at that rate. For several classes, give a list.
    service : distribution
        The service time. Service times are independent of each other and of the arrivals. With
        classes, give one for all, or a list.
    servers : int, math.inf or ServerSchedule
        How many customers can be in service at once.
    capacity : int, optional
        The most customers present, counting those in service. Arrivals that find no room are lost.
    batch : dict, optional
        The probability of each batch size, such as ``{1: 0.5, 2: 0.5}``.
    admission : {"partial", "whole"}
        Whether a batch that does not fit fills the free places, or is lost entirely.
    close_down : distribution, optional
        When the system empties, the server stays ready for this long. An arrival in that time
        starts at once.
    vacation : distribution, optional
        After that the server goes away for this long, and again each time it returns to find
        nobody.
    setup : distribution, optional
        Once a server that has closed down finds customers, it needs this long before it can serve
        them.
    patience : distribution, optional
        A customer whose service has not started within their patience gives up (abandons, reneges)
        at that moment. This makes the queue stable at any load. With classes, give one for all, or
        a list, with None for a class that never gives up, and that can still be overloaded.
    discipline : {"fcfs", "lcfs", "ps", "lcfs-pr", "priority", "priority-pr"}
        Who is served. First come, first served; last come, first served; processor sharing, where
        n customers each get min(1, servers / n) of a server; or by priority, where class 0 is the
        most urgent and each class is served in order of arrival. Those ending in "-pr" are
        preemptive: a newcomer takes the server of the customer who ranks last, if that is below
        them, and the interrupted service is later resumed with no work lost.
    population : int, optional
        For a finite source, such as machines that break down: how many members it has. `arrival`
        is then the time that each idle member takes to come. One who is served, is lost or gives up
        becomes idle again. With ``capacity=servers`` this is Engset's system.

    Notes
    -----
    With lists over classes, each measure of a result is an array over classes.

    `close_down`, `vacation` and `setup` need a single server, and combine freely. Customers keep
    arriving, up to the capacity, during all three.

    An overloaded queue is a valid model, which can be followed over time. Methods that need a
    steady state raise `UnstableError` for it. To vary one argument, use
    ``dataclasses.replace(queue, servers=6)``.

    Examples
    --------
    >>> service = qlib.Erlang(2, mean=1.0)
    >>> desk = qlib.Queue(qlib.Exponential(rate=4.0), service, servers=5, capacity=12)
    >>> desk.kendall, desk.offered_load
    ('M/E2/5/12', 4.0)
    >>> minute = qlib.Exponential(mean=1.0)
    >>> qlib.Queue(qlib.Exponential(rate=10.0), minute, servers=10, patience=minute).kendall
    'M/M/10+M'
    """

    # With classes, arrival, service and patience are tuples; `classes` takes them apart.
    arrival: Any  # a Distribution, a MAP or a RateFunction: `features` tells which
    service: Distribution | Any
    servers: ServerCount = 1
    _: KW_ONLY
    capacity: int | None = None
    batch: Mapping[int, float] | None = None
    admission: str = "partial"
    vacation: TimeOrNone = None
    setup: TimeOrNone = None
    close_down: TimeOrNone = None
    patience: TimeOrNone = None
    discipline: str = "fcfs"
    population: int | None = None

    if TYPE_CHECKING:  # The fields are what is kept. These are what may be given.

        def __init__(
            self,
            arrival: ArrivalLike | Sequence[ArrivalLike],
            service: TimeLike | Sequence[TimeLike],
            servers: float | ServerSchedule = 1,
            *,
            capacity: float | None = None,
            batch: Mapping[int, float] | None = None,
            admission: str = "partial",
            vacation: TimeLike | None = None,
            setup: TimeLike | None = None,
            close_down: TimeLike | None = None,
            patience: TimeLike | Sequence[TimeLike | None] | None = None,
            discipline: str = "fcfs",
            population: int | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        servers, capacity = shifting_size(self.servers, self.capacity)
        set_attributes(
            self,
            **read_times(self.arrival, self.service, self.patience),
            discipline=read_discipline(self.discipline),
            population=read_population(self.population),
            servers=servers,
            capacity=capacity,
            batch=read_batch(self.batch),
            admission=validate.choice("admission", self.admission, ("partial", "whole")),
            **{name: as_distribution(time, name) for name, time in self.rests.items()},
        )
        for name in self.rests:
            if servers != 1:
                raise ModelError(
                    f"{name} is defined for one server, not {servers}: "
                    "set servers=1, or leave it out"
                )
        if self.batch and self.admission == "whole" and capacity and min(self.batch) > capacity:
            raise ModelError(
                f"no batch fits whole into capacity {capacity}: "
                "raise it, or set admission='partial'"
            )
        if self.patience is not None and self.discipline in ("ps", "lcfs-pr"):
            raise ModelError(
                f"under {self.discipline!r} every service starts at once, so nobody can give up: "
                "leave out patience=, or choose another discipline"
            )
        if self.population and (self.batch or not isinstance(self.arrival, Distribution)):
            raise ModelError(
                "with a population, arrival is the time that one idle member takes to come: give "
                "one distribution and no batch, or use a closed qlib.Network for several classes"
            )

    @property
    def by_class(self) -> bool:
        """Whether the model was given lists over classes, so that its measures are arrays."""
        return isinstance(self.arrival, tuple)

    @property
    def classes(self) -> tuple["Queue", ...]:
        """For each class, the queue that it would make alone."""
        return self._alone if self.by_class else (self,)

    @cached_property
    def _alone(self) -> tuple["Queue", ...]:
        lists = {name: getattr(self, name) for name in ("arrival", "service", "patience")}
        return tuple(
            replace(self, **{name: times[r] for name, times in lists.items() if times})
            for r in range(len(self.arrival))
        )

    @property
    def arrival_rate(self) -> float:
        """Customers offered per unit of time, of all classes, counting every member of a batch."""
        if self.by_class:
            return sum(one.arrival_rate for one in self.classes)
        if self.population:
            raise NotApplicableError(
                "with a finite source the arrival rate depends on how many are idle: "
                "take the throughput and the loss from qlib.solve or qlib.simulate"
            )
        if callable(self.arrival):
            raise NotApplicableError(
                "the arrival rate varies with time, so there is no steady state: "
                "use qlib.simulate_over_time(queue, times), or qlib.solve_over_time"
            )
        return self.mean_batch * self.arrival.rate

    @cached_property
    def offered_load(self) -> float:
        """The arrival rate times the mean service time, or the servers busy if nobody is lost."""
        return sum(one.arrival_rate * one.service.mean for one in self.classes)

    @cached_property
    def kendall(self) -> str:
        """The model in Kendall's notation."""
        return kendall_name(self)

    @cached_property
    def features(self) -> frozenset[Feature]:
        """The ways in which the model departs from M/M/1, by which methods take or refuse it."""
        used = discipline_features(self.discipline, self.servers, len(self.classes))
        if self.by_class:
            return frozenset({Feature.CLASSES}.union(used, *(one.features for one in self.classes)))

        used |= service_features(self.service)
        if callable(self.arrival):
            used.add(Feature.VARYING_RATE)
            if isinstance(self.arrival, RateSchedule) and self.arrival.gaps is not None:
                used |= gap_features(self.arrival.gaps)
        elif isinstance(self.arrival, MAP):
            used.add(Feature.CORRELATED_GAPS)
        else:
            used |= gap_features(self.arrival)

        if isinstance(self.servers, ServerSchedule):
            used.add(Feature.VARYING_SERVERS)
        else:
            used |= server_features(self.servers)

        if self.capacity == self.servers:
            used.add(Feature.NO_WAITING_ROOM)
        elif self.capacity is not None:
            used.add(Feature.WAITING_ROOM)

        if self.batch:
            used.add(Feature.BATCHES)
            if self.admission == "whole" and self.capacity is not None:
                used.add(Feature.WHOLE_BATCHES)

        if self.patience is not None:
            memoryless = self.patience.is_exponential
            used.add(Feature.EXPONENTIAL_PATIENCE if memoryless else Feature.GENERAL_PATIENCE)
        if self.population:
            used.add(Feature.FINITE_SOURCE)
        used |= {REST_FEATURES[name] for name in self.rests}
        return frozenset(used)

    @property
    def rests(self) -> dict[str, Distribution]:
        """Those of `close_down`, `vacation` and `setup` that the model has, by name."""
        times = {name: getattr(self, name) for name in REST_FEATURES}
        return {name: time for name, time in times.items() if time is not None}

    @property
    def mean_batch(self) -> float:
        """The mean number of customers who arrive together."""
        if not self.batch:
            return 1.0
        return sum(size * prob for size, prob in self.batch.items())

    @property
    def is_poisson(self) -> bool:
        """Whether customers, or batches, arrive as a Poisson process of constant rate."""
        return isinstance(self.arrival, Distribution) and self.arrival.is_exponential


def read_initial(queue: Queue, initial: object) -> tuple[int, ...]:
    """Read how many of each class are present at the opening."""
    classes = len(queue.classes)
    if not is_list(initial):
        count = validate.whole("initial", initial, least=0, most=limits.PRESENT)
        if count and classes > 1:
            raise ModelError(f"initial is {count}: give a count for each of the {classes} classes")
        counts = (count,) * classes
    elif len(initial) == classes:
        counts = tuple(validate.whole(f"initial[{r}]", n, least=0) for r, n in enumerate(initial))
        validate.whole("the sum of initial", sum(counts), least=0, most=limits.PRESENT)
    else:
        raise ModelError(f"initial has length {len(initial)}: give {classes}, one for each class")

    for name, most in [("capacity", queue.capacity), ("population", queue.population)]:
        if most is not None and sum(counts) > most:
            raise ModelError(
                f"initial puts {sum(counts):,} customers in a queue whose {name} is {most:,}: "
                f"give at most {most:,}"
            )
    return counts


def require_queue(model: object) -> Queue:
    if not isinstance(model, Queue):
        name = type(require_model(model)).__name__
        raise NotApplicableError(
            f"the model is a {name}: give a qlib.Queue, or use solve, simulate or compare"
        )
    return model
