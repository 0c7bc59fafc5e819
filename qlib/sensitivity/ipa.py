"""Infinitesimal perturbation analysis (chapter 5): differentiate the sample path.

A perturbation is the derivative of a time by a parameter theta, written here with a leading d.
Two rules give them all.

Generation. A time whose mean is theta has the perturbation

    dS = S / theta.                                                                 (5.4)

Propagation. An event that waits for another inherits its perturbation, and an idle spell cancels
it. For one server,

    dD[j + 1] = dD[j] + dS[j] - dA[j + 1]  if customer j + 1 waits, and otherwise 0.  (5.5)

The rules are applied below to a station, to a line and to a network.
"""

import itertools
import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from qlib._jit import compiled, compiled_with_new_arrays, inlined
from qlib._validate import Floats, Ints
from qlib.models import features
from qlib.models.features import Coverage, Feature
from qlib.models.line import Line
from qlib.models.network import Network
from qlib.models.queue import Queue
from qlib.sensitivity import runs
from qlib.sensitivity.parameters import parameters
from qlib.sensitivity.request import Request
from qlib.sensitivity.runs import Sums
from qlib.simulation import heap, line
from qlib.simulation.line import LineStretch, waited_for
from qlib.simulation.network import steps
from qlib.simulation.network.engine import NetworkEngine
from qlib.simulation.network.state import Table
from qlib.simulation.output import totals as total
from qlib.simulation.station.record import Stretch

STATIONS = Coverage(
    "'ipa'",
    covers={
        *features.ANY_GAPS,
        *features.ANY_BATCHES,
        *features.ANY_SERVICE,
        *features.ANY_SERVERS,
        *features.ANY_CAPACITY,
    },
)
LINES = Coverage("'ipa'", needs={Feature.LINE}, covers=features.ANY_SERVICE)
NETWORKS = Coverage(
    "'ipa'",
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
        Feature.SHARING,
        Feature.PREEMPTIVE_LCFS,
    },
)


def station_ipa(request: Request[Queue]) -> Sums:
    return runs.station_sums(request, StationPerturbations(request).totals)


def line_ipa(request: Request[Line]) -> Sums:
    return runs.line_sums(request, _LinePerturbations(request).totals)


def network_ipa(request: Request[Network]) -> Sums:
    return runs.network_sums(request, _NetworkPerturbations(request))


# A station


class StationPerturbations:
    """Carries each server's perturbation from one stretch of the path to the next."""

    def __init__(self, request: Request[Queue]) -> None:
        queue = request.model
        self._c = queue.servers
        # By (5.4), a service time S has the perturbation S * per_service, and likewise a gap.
        self.per_service = 1 / queue.service.mean if request.wrt == "service" else 0.0
        self.per_gap = 1 / queue.arrival.mean if request.wrt == "arrival" else 0.0
        self._F = np.empty(0)
        self._dF = np.empty(0)
        # For each customer of the last stretch: when their server was free, and its perturbation.
        self.frees = self.d_frees = np.empty(0)

    def totals(self, stretch: Stretch, edges: Ints) -> Floats:
        """Return the perturbations of the totals between each edge and the next."""
        t = stretch.record.arrival
        D = stretch.record.wait
        S = stretch.record.service
        in_use = len(self._F)
        spare = np.empty(int(min(self._c - in_use, len(t))))
        F = np.append(self._F, spare)
        dF = np.append(self._dF, spare)
        dD = np.zeros(len(t))
        self.frees = np.full(len(t), -math.inf)
        self.d_frees = np.zeros(len(t))
        in_use = _propagate_at_a_station(
            t, D, S, self.per_gap, self.per_service, F, dF, in_use, dD, self.frees, self.d_frees
        )
        end = stretch.arrivals.t[-1]  # the next stretch's clock starts here
        self._F = F[:in_use] - end
        self._dF = dF[:in_use] - end * self.per_gap

        customers = stretch.arrivals.first_customers(edges)
        dS = np.where(D >= 0, S * self.per_service, 0.0)
        totals = np.zeros((len(edges) - 1, total.TOTALS))
        totals[:, total.TIME] = np.diff(stretch.arrivals.t[edges]) * self.per_gap
        totals[:, total.WAIT] = runs.sum_between(dD, customers)
        totals[:, total.SOJOURN] = totals[:, total.WAIT] + runs.sum_between(dS, customers)
        return totals


@compiled
def _propagate_at_a_station(
    t: Floats,
    D: Floats,
    S: Floats,
    per_gap: float,
    per_service: float,
    F: Floats,
    dF: Floats,
    in_use: int,
    dD: Floats,
    frees: Floats,
    d_frees: Floats,
) -> int:
    """The recursion (4.4) again, with each server's time F bringing its perturbation dF along."""
    for j in range(len(t)):
        if not D[j] >= 0:  # lost
            continue
        dt = t[j] * per_gap
        # A server that has been idle since before the last arrival is as good as an unused one.
        takes_over = in_use == len(F) or (in_use > 0 and j > 0 and F[0] <= t[j - 1])
        if takes_over:
            frees[j] = F[0]
            d_frees[j] = dF[0]
        if D[j] > 0:
            dD[j] = dF[0] - dt

        departure = t[j] + D[j] + S[j]
        d_departure = dt + dD[j] + S[j] * per_service
        if takes_over:
            heap.replace_least(F, dF, in_use, departure, d_departure)
        else:
            heap.push(F, dF, in_use, departure, d_departure)
            in_use += 1
    return in_use


# A line


class _LinePerturbations:
    """Keeps dT for the latest jobs, by the logarithm of each mean, so that (5.4) reads dS = S."""

    def __init__(self, request: Request[Line]) -> None:
        self._means = request.model.means
        self._K = np.array(request.model.buffers, dtype=np.int64)
        self._with_stays = request.measure != "throughput"
        self._jobs_done = 0
        # Job j is in row j modulo the length. That is a power of 2, so that the modulo is a mask.
        rows = 2 ** int(self._K.max(initial=1)).bit_length()
        self._dT = np.zeros((rows, len(self._means), len(self._means)))

    def totals(self, stretch: LineStretch) -> Floats:
        T, S, _ = stretch
        needed = np.zeros(T.shape, dtype=np.bool_)
        needed[-(len(T) - S.shape[1]) :] = True  # by the next stretch
        if self._with_stays:
            needed[:, [0, -1]] = True
        path = np.empty((S.size, 4), dtype=np.int64)
        length = _trace_back(T, S, self._K, needed, path)

        totals = np.zeros((len(self._means), 3))
        d_stays = _propagate_down_a_line(self._dT, self._jobs_done, S, path[:length])
        self._jobs_done += S.shape[1]
        totals[:, line.TIME] = self._dT[(self._jobs_done - 1) % len(self._dT), -1]
        if self._with_stays:
            totals[:, line.TIME_IN_LINE] = d_stays
        self._dT -= totals[:, line.TIME]  # the next stretch's clock starts at that departure
        return totals / self._means[:, None]


@compiled
def _trace_back(T: Floats, S: Floats, K: Ints, needed: NDArray[np.bool_], path: Ints) -> int:
    """List the departures that the `needed` ones depend on, latest first, and return how many.

    Their longest paths soon merge, so most departures can be skipped. Each row of `path` is a
    machine and a job, and then the machine and the job of the departure that it waited for.
    """
    machines, jobs = S.shape
    history = len(T) - jobs
    length = 0
    for j in range(jobs - 1, -1, -1):
        for i in range(machines - 1, -1, -1):
            if needed[history + j, i]:
                machine, row = waited_for(T, S[i, j], K, i, history + j, False)
                needed[row, machine] = True
                path[length, 0] = i
                path[length, 1] = j
                path[length, 2] = machine
                path[length, 3] = row - history
                length += 1
    return length


@compiled_with_new_arrays
def _propagate_down_a_line(dT: Floats, jobs_done: int, S: Floats, path: Ints) -> Floats:
    """Apply (5.7) and (5.8) along the path. Return the perturbation of the jobs' time in line."""
    machines, jobs = S.shape
    mask = len(dT) - 1
    d_stays = np.empty(machines)
    for theta in range(machines):  # a job enters when the one before it leaves the first machine
        d_stays[theta] = -dT[(jobs_done - 1) & mask, 0, theta]

    for step in range(len(path) - 1, -1, -1):
        i, j, earlier_i, earlier_j = path[step, 0], path[step, 1], path[step, 2], path[step, 3]
        row = (jobs_done + j) & mask
        earlier_row = (jobs_done + earlier_j) & mask
        for theta in range(machines):
            dT[row, i, theta] = dT[earlier_row, earlier_i, theta]
        if earlier_i <= i:  # the job was not blocked, so its own service counts
            dT[row, i, i] += S[i, j]

        if i == machines - 1:
            for theta in range(machines):
                d_stays[theta] += dT[row, i, theta]
        if i == 0 and j < jobs - 1:
            for theta in range(machines):
                d_stays[theta] -= dT[row, i, theta]
    return d_stays


# A network


class _NetworkPerturbations:
    """Every time that the event loop keeps has its perturbations here, along the last axis."""

    wanted: Collection[int] = steps.EVERY_STEP

    def __init__(self, request: Request[Network]) -> None:
        self._gaps = request.model.gaps
        classes, size = request.model.visits.shape
        theta = parameters(request).reshape(classes, size)
        per_time = np.divide(1, theta, out=np.zeros(theta.shape), where=theta > 0)
        self._per_service = per_time if request.wrt == "service" else np.zeros(theta.shape)
        self._per_gap = per_time if request.wrt == "arrival" else np.zeros(theta.shape)
        weights = runs.network_weights(request)
        self._counts_in_Y = weights[0, :, :, total.AREA].copy()
        self._time_in_tau = weights[1, 0, 0, total.TIME]

        self._speeds = np.zeros(size)
        self._counted = np.zeros(size)  # how many of those present count in Y
        self._d_clock = np.zeros((2, theta.size))  # at NOW and AREA
        self._d_stations = np.zeros((2, size, theta.size))  # at VIRTUAL_TIME and UPDATED
        self._d_customers = np.zeros((0, theta.size))
        self._entrances = np.zeros(theta.shape, dtype=np.int64)
        self._d_entrances = np.zeros((0, theta.size))

    def begin(self, engine: NetworkEngine) -> None:
        self._engine = engine
        due = engine.next_arrivals()
        streams = [index for index, gap in enumerate(itertools.chain(*self._gaps)) if gap]
        self._entrances.flat[streams] = range(len(streams))
        self._d_entrances = np.zeros((len(streams), due.size))
        self._d_entrances[range(len(streams)), streams] = (due * self._per_gap).flat[streams]

    def read(self, log: Table) -> None:
        if missing := self._engine.room - len(self._d_customers):
            self._d_customers = np.pad(self._d_customers, [(0, missing), (0, 0)])
        _propagate_through_a_network(
            log,
            self._per_service,
            self._per_gap,
            self._counts_in_Y,
            self._entrances,
            self._speeds,
            self._counted,
            self._d_clock,
            self._d_stations,
            self._d_customers,
            self._d_entrances,
        )

    def end_block(self, duration: float) -> Floats:
        d_now, d_area = self._d_clock
        d_elapsed = d_now - self._d_stations[UPDATED]
        self._d_stations[VIRTUAL_TIME] += self._speeds[:, None] * d_elapsed
        slopes = np.column_stack([d_area + self._counted @ d_elapsed, self._time_in_tau * d_now])
        # The next block's clock starts here.
        self._d_entrances -= d_now
        self._d_stations[UPDATED] = 0
        self._d_clock[:] = 0
        return slopes


NOW, AREA = range(2)
VIRTUAL_TIME, UPDATED = range(2)


@compiled
def _propagate_through_a_network(
    log: Table,
    per_service: Floats,
    per_gap: Floats,
    counts_in_Y: Floats,
    entrances: Ints,
    speeds: Floats,
    counted: Floats,
    d_clock: Floats,
    d_stations: Floats,
    d_customers: Floats,
    d_entrances: Floats,
) -> None:
    """Differentiate each step of the event loop.

    A customer's perturbation is that of the work left while they wait, and that of the virtual
    time at which they will finish while they are served.
    """
    thetas = range(d_clock.shape[1])
    for step in log:
        r = step.r
        k = step.station
        who = step.customer
        own = r * len(speeds) + k  # the parameter of this class at this station

        if step.what == steps.ARRIVE:
            for theta in thetas:
                d_clock[NOW, theta] = d_entrances[entrances[r, k], theta]
            d_entrances[entrances[r, k], own] += step.amount * per_gap[r, k]
        elif step.what == steps.COMPLETE:
            # now = updated + (finish - virtual time) / speed
            for theta in thetas:
                d_left = d_customers[who, theta] - d_stations[VIRTUAL_TIME, k, theta]
                d_clock[NOW, theta] = d_stations[UPDATED, k, theta] + d_left / speeds[k]
            _catch_up(k, speeds[k], counted[k], d_clock, d_stations)
        elif step.what == steps.ENTER:
            _catch_up(k, speeds[k], counted[k], d_clock, d_stations)
            counted[k] += counts_in_Y[r, k]
            for theta in thetas:
                d_customers[who, theta] = 0.0
            d_customers[who, own] = step.amount * per_service[r, k]
        elif step.what == steps.LEAVE:
            _catch_up(k, speeds[k], counted[k], d_clock, d_stations)
            counted[k] -= counts_in_Y[r, k]
        elif step.what == steps.START:
            for theta in thetas:
                d_customers[who, theta] += d_stations[VIRTUAL_TIME, k, theta]
        elif step.what == steps.INTERRUPT:
            for theta in thetas:
                d_customers[who, theta] -= d_stations[VIRTUAL_TIME, k, theta]
        elif step.what == steps.SPEED:
            speeds[k] = step.amount


@inlined
def _catch_up(k: int, speed: float, counted: float, d_clock: Floats, d_stations: Floats) -> None:
    for theta in range(d_clock.shape[1]):
        d_elapsed = d_clock[NOW, theta] - d_stations[UPDATED, k, theta]
        d_stations[UPDATED, k, theta] = d_clock[NOW, theta]
        d_stations[VIRTUAL_TIME, k, theta] += d_elapsed * speed
        d_clock[AREA, theta] += d_elapsed * counted
