"""The event loop of chapter 4: find the earliest event, move the clock to it, and carry it out.

Each pass moves at most one customer, out of one station and into another. The loop returns to its
caller whenever it needs random numbers or memory, or suspects a deadlock.
"""

import math

from qlib._jit import compiled, inlined
from qlib.simulation.network import steps
from qlib.simulation.network.state import BLOCKED, GAP, NOBODY, ROUTE, State
from qlib.simulation.network.steps import log
from qlib.simulation.network.visits import (
    catch_up,
    draw,
    enter,
    give_up,
    leave,
    reschedule,
    stop_serving,
)
from qlib.simulation.network.waiting_line import next_deadline
from qlib.simulation.output.totals import ARRIVED, LOST
from qlib.simulation.ties import tolerance

DONE, NEEDS_DRAWS, NEEDS_ROOM, LOG_IS_FULL, MAY_DEADLOCK = range(5)
COMPLETION, ABANDONMENT, ARRIVAL = range(3)
ELSEWHERE = -1  # a customer who moves without leaving a server


@compiled
def run(state: State, visits: int) -> int:
    """Run until that many visits are complete, the pause comes, or the caller must step in."""
    return _loop(state, visits)  # called from here directly, each helper would be compiled twice


@inlined
def _loop(state: State, visits: int) -> int:
    clock = state.clock[0]
    size = len(state.stations)
    while clock.completed < visits:
        if clock.out_of_draws:
            return NEEDS_DRAWS
        if clock.steps_logged + steps.MOST_AT_ONCE > len(state.steps):
            return LOG_IS_FULL
        tie = tolerance(max(clock.now, clock.latest), clock.additions, clock.shortest)
        vacancy = clock.vacancy
        clock.vacancy = NOBODY

        # Who moves, from station k to station j? Station `size` is the way out.
        if clock.unplaced > 0:
            clock.unplaced -= 1
            who = clock.unplaced
            k = ELSEWHERE
            j = state.customers[who].station
        elif vacancy != NOBODY and _can_unblock(state, vacancy):
            j = vacancy
            who = _unblock(state, j)
            k = state.customers[who].station
        else:
            event, index, time = _next_event(state, tie)
            if event == ARRIVAL and clock.first_unused == NOBODY:
                return NEEDS_ROOM
            if time + tie >= clock.pause:
                clock.now = clock.pause
                break
            clock.now = max(clock.now, time)

            if event == ARRIVAL:
                k = ELSEWHERE
                j = state.entrances[index].station
                who = _arrive(state, index)
                if who == NOBODY:
                    continue
            elif event == ABANDONMENT:
                who = clock.impatient
                catch_up(state, state.customers[who].station)
                give_up(state, who)
                k = ELSEWHERE
                j = _route(state, who)
            else:
                k = index
                catch_up(state, k)
                who = stop_serving(state, k, 0)
                j = _route(state, who)
                log(state, steps.COMPLETE, state.customers[who].r, k, who, float(j))
                if j < size and j != k and _is_full(state, j):
                    if state.stations[j].turns_away:  # back to a finite source
                        _lose(state, state.customers[who].r, j)
                        j = k
                    else:
                        _block(state, who, k, j)
                        if _ring_of_blocking(state, k):
                            return MAY_DEADLOCK
                        continue

        if k != ELSEWHERE:
            leave(state, who, j, tie)
            reschedule(state, k)
        if j < size:
            catch_up(state, j)
            enter(state, who, j)
            reschedule(state, j)
        else:
            state.customers[who].next = clock.first_unused
            clock.first_unused = who

    for k in range(size):
        catch_up(state, k)
    return DONE


@inlined
def _next_event(state: State, tie: float) -> tuple[int, int, float]:
    """Return what happens next, at which station or entrance, and when.

    At a tie, completions come first and arrivals last. Otherwise the lower number goes first.
    """
    event = COMPLETION
    index = 0
    earliest = math.inf
    for k in range(len(state.stations)):
        if state.stations[k].due + tie < earliest:
            earliest = state.stations[k].due
            index = k
    if next_deadline(state) + tie < earliest:
        earliest = next_deadline(state)
        event = ABANDONMENT
    for entrance in range(len(state.entrances)):
        if state.entrances[entrance].due + tie < earliest:
            earliest = state.entrances[entrance].due
            index = entrance
            event = ARRIVAL
    return event, index, earliest


@inlined
def _arrive(state: State, index: int) -> int:
    """Return the customer who comes from outside, or NOBODY if they are lost."""
    clock = state.clock[0]
    entrance = state.entrances[index]
    r = entrance.r
    j = entrance.station
    gap = draw(state, GAP, r, j)
    entrance.due += gap
    state.totals[r, j, ARRIVED] += 1
    log(state, steps.ARRIVE, r, j, NOBODY, gap)

    if _is_full(state, j):
        _lose(state, r, j)
        return NOBODY
    who = clock.first_unused
    clock.first_unused = state.customers[who].next
    state.customers[who].r = r
    return who


@inlined
def _lose(state: State, r: int, j: int) -> None:
    state.totals[r, j, LOST] += 1
    state.clock[0].completed += state.stations[j].turns_away
    log(state, steps.LOSE, r, j, NOBODY, 0.0)


@inlined
def _route(state: State, who: int) -> int:
    """Return where the customer wants to go next."""
    r = state.customers[who].r
    k = state.customers[who].station
    uniform = draw(state, ROUTE, r, k)
    j = 0
    for passed in range(len(state.stations)):  # stopping early would be a branch to guess
        j += uniform >= state.routes[r, k, passed]
    return j


@inlined
def _is_full(state: State, k: int) -> bool:
    return state.stations[k].present >= state.stations[k].capacity


@inlined
def _block(state: State, who: int, k: int, j: int) -> None:
    """The customer keeps their server at station k, and lines up for a place at station j."""
    state.counts[state.customers[who].r, k, BLOCKED] += 1
    state.blocked_by[k, j] += 1
    state.stations[k].blocked += 1
    wanted = state.stations[j]
    if wanted.first_blocked == NOBODY:
        wanted.first_blocked = who
    else:
        state.customers[wanted.last_blocked].next = who
    wanted.last_blocked = who
    state.customers[who].next = NOBODY
    reschedule(state, k)


@inlined
def _can_unblock(state: State, j: int) -> bool:
    return state.stations[j].first_blocked != NOBODY and not _is_full(state, j)


@inlined
def _unblock(state: State, j: int) -> int:
    """Return the customer who has waited longest for a place at station j."""
    who = state.stations[j].first_blocked
    customer = state.customers[who]
    state.stations[j].first_blocked = customer.next
    k = customer.station
    catch_up(state, k)
    state.counts[customer.r, k, BLOCKED] -= 1
    state.blocked_by[k, j] -= 1
    state.stations[k].blocked -= 1
    return who


@inlined
def _ring_of_blocking(state: State, k: int) -> bool:
    """Whether following the blocked from station k never reaches a server that is free to work."""
    for _ in range(len(state.stations)):
        if state.stations[k].blocked < state.stations[k].servers:
            return False
        j = 0
        while state.blocked_by[k, j] == 0:
            j += 1
        k = j
    return True
