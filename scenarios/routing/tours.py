"""Compiled kernels: Algorithm A1, and inside it problem (A1) as an exact dynamic program.

`grow` is Algorithm A1: it lists a route's feasible bundles, size by size. It asks `least_time` for
each candidate's quickest tour, or `least_duration` where windows, service times or loads apply.

The stops of a bundle of n orders are numbered: 0 is the route's origin, 1 its destination, and the
j-th order's pickup and drop-off are 2j + 2 and 2j + 3. A stop's *terms* are the earliest and latest
start of its service, the length of that service, and the change in the load on board.

The kernels allocate nothing: `bundles.py` and `stops.py` hand them their space. They share one file
with their constants, because numba's cache notices a change only in a kernel's own file.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints
from crowdbid.jit import bare, inner

Rows = NDArray[np.int32]
Records = NDArray[Any]
"""A structured array, whose fields are read by name."""

PLANE, ROUNDED, SPHERE, TABLE = range(4)
"""The kinds of `Travel`."""

NOWHERE = -1
"""The destination of a route that ends at its last drop-off."""

EARTH_KM = 6371.0088
"""The Earth's mean radius."""

SLACK = 1e-9
"""By how much rounding error may push a detour, a time or a load past its limit."""

ORIGIN, DESTINATION, FIRST_PICKUP = range(3)
"""The first three stops."""

PICKUP, DROPOFF = range(2)
"""An order's two sides."""

EARLIEST, LATEST, SERVICE, LOAD = range(4)
TERMS = 4
"""The columns of a stop's terms, and their number."""

SIZE = 0
"""The column of `Found.rows` that holds a bundle's size. Its k-th order, from 1, is in column k."""

OUT_OF_ROWS, TOO_MANY_CANDIDATES, OUT_OF_STEPS, TOO_LARGE = -1, -2, -3, -4
"""What a kernel returns in place of a row's number, when it has to stop."""

_STEPS_TO_JOIN = 4
"""The steps charged, for each of its orders, for forming a candidate and looking up its subsets."""

ROUTE = np.dtype(
    [
        ("first", np.int64),  # the number of its carrier's first route
        ("origin", np.int64),
        ("destination", np.int64),
        ("max_orders", np.int64),
        ("capacity", np.float64),
        ("speed", np.float64),
        ("baseline", np.float64),  # T_l, the minutes that the route takes without any order
        ("limit", np.float64),  # T_l, the detour tolerance and SLACK together
        ("value_of_time", np.float64),
        ("earliest_departure", np.float64),
        ("latest_arrival", np.float64),
    ],
    align=True,
)

PROGRESS = np.dtype(
    [
        ("route", np.int64),  # the route in hand
        ("size", np.int64),  # the size of the bundles in hand
        ("route_steps", np.int64),  # steps that this route may still take
        ("market_steps", np.int64),  # steps left to the market when this route began
        ("max_route_steps", np.int64),
        ("max_candidates", np.int64),  # of one size on one route
        ("routed", np.int64),  # candidates of the finished routes
    ],
    align=True,
)
"""The limits on the work, and how far it has come. Steps stand in for time, since they repeat."""

_STATE_FIELDS = [
    ("slot", np.int32),  # code * n + the order served last: the state's index in a table
    ("code", np.int32),  # base 3, a digit for each order: 0 waits, 1 is on board, 2 is delivered
    ("last", np.int32),  # the last stop
    ("picked", np.int32),  # a bit for each order that is on board or delivered
    ("delivered", np.int32),  # a bit for each order that is delivered
]
STATE = np.dtype([*_STATE_FIELDS, ("load", np.int32)], align=True)
LABEL = np.dtype(
    [
        *_STATE_FIELDS,
        ("older", np.int32),  # the row of the same state's previous label, or 0
        ("duration", np.float64),  # these three are a `Schedule`
        ("end", np.float64),
        ("start", np.float64),
        ("load", np.float64),
    ],
    align=True,
)


class Instance(NamedTuple):
    """What Algorithm A1 reads. `kind` and `data` are those of `Travel`."""

    kind: int
    data: Floats
    places: Ints  # (orders, 2): where each order's PICKUP and DROPOFF are
    routes: Records  # (routes,) of ROUTE


class Found(NamedTuple):
    """The feasible bundles. A carrier with the routes q to r owns rows `starts[q]:starts[r + 1]`.

    A row is a bundle's size, then its orders, ascending. A carrier's rows are in lexicographic
    order, which is a market's own.
    """

    rows: Rows  # (room, 1 + the largest size)
    costs: Floats  # (room,)
    starts: Ints  # (routes + 1,)


class TourProblem(NamedTuple):
    """Problem (A1) for one route and one bundle of `size` orders."""

    times: Floats  # (stops, stops): minutes from one stop to another
    size: int
    capacity: float
    limit: float  # the most minutes that the tour may take
    metric: bool  # whether the times obey the triangle inequality


class States(NamedTuple):
    """The space of `least_time`. A bundle of n orders has n * 3 ** n slots."""

    best: Floats  # (slots,): each state's least time; all infinity between calls
    queue: Records  # (slots,) of STATE


class Labels(NamedTuple):
    """The space of `least_duration`."""

    newest: Rows  # (slots,): the row of each state's newest label; all 0 between calls
    queue: Records  # of LABEL


class Scratch(NamedTuple):
    """The candidate in hand, and the space to route it."""

    places: Ints  # (stops,)
    times: Floats  # (stops, stops)
    states: States


class Timed(NamedTuple):
    """What windows and loads add. Where None takes its place, numba leaves their code out."""

    order_terms: Floats  # (orders, 2, TERMS)
    terms: Floats  # (stops, TERMS), of the candidate in hand
    labels: Labels


class Schedule(NamedTuple):
    """A partial tour's times. Begun at t <= `start`, it ends at max(t + `duration`, `end`)."""

    duration: float  # the least, waiting included
    end: float  # the earliest
    start: float  # the latest


@inner
def leg(kind: int, data: Floats, start: int, end: int, speed: float) -> float:
    """Minutes from one place to another: `Travel.minutes` for one leg."""
    if end == NOWHERE:
        return 0.0
    if kind == TABLE:
        return data[start, end]  # type: ignore[no-any-return]
    x, y = data[start, 0] - data[end, 0], data[start, 1] - data[end, 1]
    if kind == SPHERE:
        # A chord of length c on the unit sphere spans an arc of 2 asin(c / 2).
        z = data[start, 2] - data[end, 2]
        half = math.sqrt(x * x + y * y + z * z) / 2
        return 2 * EARTH_KM * math.asin(half if half < 1.0 else 1.0) / speed
    minutes = math.sqrt(x * x + y * y) / speed
    return float(math.ceil(minutes)) if kind == ROUNDED else minutes


@inner
def _stop(order: int, side: int) -> int:
    return FIRST_PICKUP + 2 * order + side


@inner
def _bit(bits: int, order: int) -> int:
    return (bits >> order) & 1


# Problem (A1): the quickest tour of one bundle.


@bare
def least_time(problem: TourProblem, space: States, progress: Any) -> float:
    """The minutes of the quickest tour within the limit, or infinity if there is none.

    A state (S, v) says of each order whether it waits, is on board or is delivered, and that v was
    the last stop. Its least time follows from those of the states with one stop less:

        T(S, v) = min over u of T(S less the stop v, u) + times[u, v].

    A pickup needs room on board. The answer is the least T(all delivered, v) + times[v, 1].

    Only states within the limit are visited. Each move adds one stop, so a first-in, first-out
    queue meets a state only after all that lead to it. The work is charged to `progress`.
    """
    times, size, limit = problem.times, problem.size, problem.limit
    best, queue = space.best, space.queue
    capacity = size if problem.capacity > size else int(problem.capacity)
    all_orders = (1 << size) - 1

    _set_state(queue[0], 0, 0, ORIGIN, 0, 0)
    queue[0]["load"] = 0
    best[0] = 0.0
    head, tail, least = 0, 1, math.inf
    while head < tail:
        state = queue[head]
        head += 1
        code, last, load = state["code"], state["last"], state["load"]
        picked, delivered = state["picked"], state["delivered"]
        elapsed = best[state["slot"]]
        best[state["slot"]] = math.inf

        if delivered == all_orders:
            total = elapsed + times[last, DESTINATION]
            if total <= limit and total < least:
                least = total
            continue
        if problem.metric and _overruns(problem, last, picked, delivered, elapsed):
            continue

        digit = 1
        for order in range(size):
            next_code = code + digit
            digit *= 3
            side = _bit(picked, order)
            if _bit(delivered, order) or (side == PICKUP and load >= capacity):
                continue
            stop = _stop(order, side)
            arrival = elapsed + times[last, stop]
            if arrival > limit:
                continue
            slot = next_code * size + order
            if best[slot] == math.inf:
                now_picked, now_delivered = picked | (1 << order), delivered | (side << order)
                _set_state(queue[tail], slot, next_code, stop, now_picked, now_delivered)
                queue[tail]["load"] = load + 1 if side == PICKUP else load - 1
                tail += 1
            if arrival < best[slot]:
                best[slot] = arrival
    progress["route_steps"] -= tail * size
    return least


@inner
def _set_state(state: Any, slot: int, code: int, last: int, picked: int, delivered: int) -> None:
    state["slot"], state["code"], state["last"] = slot, code, last
    state["picked"], state["delivered"] = picked, delivered


@inner
def _overruns(problem: TourProblem, last: int, picked: int, delivered: int, elapsed: float) -> bool:
    """Whether some order, served alone from this state, already takes the tour past its limit.

    Under the triangle inequality, further stops could only add to that time.
    """
    times = problem.times
    for order in range(problem.size):
        if not _bit(delivered, order):
            stop, dropoff = _stop(order, _bit(picked, order)), _stop(order, DROPOFF)
            delivery = elapsed + times[last, stop] + times[stop, dropoff]
            if delivery + times[dropoff, DESTINATION] > problem.limit:
                return True
    return False


@bare
def least_duration(problem: TourProblem, terms: Floats, space: Labels, progress: Any) -> float:
    """`least_time` under the stops' `terms` (stops, TERMS), with waiting and a free departure.

    One time cannot sum up a partial tour, since a quicker one may have to end later. So this is a
    labelling algorithm: each state keeps every `Schedule` that no other dominates. A leg of t
    minutes, to a stop with the window [a, b] and a service of s minutes, gives

        start'    = min(start, b - (duration + t))
        end'      = max(end + t, a) + s
        duration' = max(duration + t, max(end + t, a) - start') + s

    and is allowed if end + t <= b and the load fits. If the queue fills up, no step is left.
    """
    times, size, limit = problem.times, problem.size, problem.limit
    newest, queue = space.newest, space.queue
    capacity = problem.capacity * (1 + SLACK)
    deadline = terms[DESTINATION, LATEST] + SLACK
    all_orders = (1 << size) - 1
    all_open = -math.inf
    for stop in range(FIRST_PICKUP, FIRST_PICKUP + 2 * size):
        all_open = _larger(terms[stop, EARLIEST], all_open)

    _set_state(queue[0], 0, 0, ORIGIN, 0, 0)
    _set_label(queue[0], Schedule(0.0, terms[ORIGIN, EARLIEST], math.inf), 0.0)
    head, tail, least = 0, 1, math.inf
    while head < tail:
        label = queue[head]
        head += 1
        code, last, load = label["code"], label["last"], label["load"]
        picked, delivered, so_far = label["picked"], label["delivered"], _schedule(label)
        newest[label["slot"]] = 0

        if delivered == all_orders:
            # The deadline may call for an earlier start, but not for a longer wait.
            home = times[last, DESTINATION]
            total = so_far.duration + home
            if total <= limit and total < least and so_far.end + home <= deadline:
                least = total
            continue
        if so_far.duration > limit or (problem.metric and _too_late(problem, terms, label)):
            continue

        digit = 1
        for order in range(size):
            next_code = code + digit
            digit *= 3
            side = _bit(picked, order)
            stop = _stop(order, side)
            duration = so_far.duration + times[last, stop]
            if _bit(delivered, order) or duration > limit or load + terms[stop, LOAD] > capacity:
                continue
            arrival = so_far.end + times[last, stop]
            if arrival > terms[stop, LATEST] + SLACK:
                continue
            served = _larger(arrival, terms[stop, EARLIEST])
            start = _smaller(terms[stop, LATEST] - duration, so_far.start)
            if served - start >= duration + SLACK:  # Even the latest start leaves a wait.
                duration = served - start
            service = terms[stop, SERVICE]
            schedule = Schedule(duration + service, served + service, start)
            if schedule.duration > limit:
                continue

            slot = next_code * size + order
            row = _row_for(queue, newest[slot], tail, schedule, all_open)
            if row < 0:
                continue
            if row == len(queue):
                progress["route_steps"] = -1
                return math.inf
            if row == tail:
                now_picked, now_delivered = picked | (1 << order), delivered | (side << order)
                _set_state(queue[row], slot, next_code, stop, now_picked, now_delivered)
                queue[row]["older"] = newest[slot]
                newest[slot] = row
                tail += 1
            _set_label(queue[row], schedule, load + terms[stop, LOAD])
    progress["route_steps"] -= tail * size
    return least


@inner
def _too_late(problem: TourProblem, terms: Floats, label: Any) -> bool:
    """`_overruns` for a label: whether it must miss a window, the deadline or the limit.

    The rest of the tour takes at least all the service that is left, and the longest way home by
    any one order's stops.
    """
    times, last, limit = problem.times, label["last"], problem.limit
    service, farthest = 0.0, 0.0
    for order in range(problem.size):
        if _bit(label["delivered"], order):
            continue
        stop, dropoff = _stop(order, _bit(label["picked"], order)), _stop(order, DROPOFF)
        way = times[last, stop] + times[stop, dropoff] + times[dropoff, DESTINATION]
        if way > limit or label["end"] + times[last, stop] > terms[stop, LATEST] + SLACK:
            return True
        service += terms[dropoff, SERVICE] + (0.0 if stop == dropoff else terms[stop, SERVICE])
        farthest = _larger(way, farthest)
    too_long: bool = label["duration"] + service + farthest > limit
    return too_long or label["end"] + service + farthest > terms[DESTINATION, LATEST] + SLACK


@inner
def _row_for(queue: Records, newest: int, free: int, schedule: Schedule, all_open: float) -> int:
    """Where a state's new label goes: over one that it dominates, or else in the `free` row.

    It is -1 if the new label is itself dominated. Dominated labels get an infinite duration.
    """
    row, other = free, newest
    while other:
        rival = _schedule(queue[other])
        if _dominates(rival, schedule, all_open):
            return -1
        if _dominates(schedule, rival, all_open):
            queue[other]["duration"] = math.inf
            row = other
        other = queue[other]["older"]
    return row


@inner
def _dominates(one: Schedule, other: Schedule, all_open: float) -> bool:
    """Whether every way to finish the `other` partial tour is at least as quick after this one."""
    # A later start is no use to a tour that can end after every window has opened.
    late_enough = one.start >= other.start or one.start + one.duration >= all_open
    return one.duration <= other.duration and one.end <= other.end and late_enough


@inner
def _schedule(label: Any) -> Schedule:
    return Schedule(label["duration"], label["end"], label["start"])


@inner
def _set_label(label: Any, schedule: Schedule, load: float) -> None:
    label["duration"], label["end"], label["start"] = schedule
    label["load"] = load


@inner
def _larger(one: float, other: float) -> float:
    return one if one > other else other


@inner
def _smaller(one: float, other: float) -> float:
    return one if one < other else other


# Algorithm A1: every feasible bundle of a route.


@bare
def grow(
    instance: Instance, found: Found, scratch: Scratch, timed: Timed | None, progress: Any
) -> int:
    """Write the feasible bundles of each route, from the one in hand on.

    As in Apriori, a *level* holds a route's feasible bundles of one size. A bundle of k orders is
    a *candidate*, and is routed, only if the level below holds all its subsets of k - 1 orders.
    A finished route's bundles are merged with those of its carrier's earlier routes.

    Returns the end of the last route's rows, or why it stopped. `progress` then still names the
    unfinished route, so a call with more space takes up the work from there.
    """
    rows, starts, orders = found.rows, found.starts, len(instance.places)
    for number in range(progress["route"], len(instance.routes)):
        route = instance.routes[number]
        allowed = progress["max_route_steps"]
        if progress["market_steps"] < allowed:
            allowed = progress["market_steps"]
        progress["size"], progress["route_steps"] = 1, allowed - orders
        begin, routed = starts[number], orders
        end = _first_level(instance, route, found, begin, scratch, timed, progress)
        if end < 0:
            return end

        for size in range(2, route["max_orders"] + 1):
            progress["size"] = size
            pairs = _joinable_pairs(rows, begin, end, size)
            if pairs == 0:
                break
            if pairs > progress["max_candidates"]:
                return TOO_MANY_CANDIDATES
            if size == rows.shape[1]:
                return TOO_LARGE
            free, count = _next_level(instance, route, found, begin, end, scratch, timed, progress)
            if free < 0:
                return free
            begin, end = end, free
            routed += count

        if progress["route_steps"] < 0:
            return OUT_OF_STEPS
        if starts[route["first"]] < starts[number] < end:
            end = _merge(found, starts[route["first"]], starts[number], end)
            if end < 0:
                return end
        progress["market_steps"] -= allowed - progress["route_steps"]
        progress["routed"] += routed
        progress["route"], starts[number + 1] = number + 1, end
    return starts[len(instance.routes)]  # type: ignore[no-any-return]


@inner
def _first_level(
    instance: Instance,
    route: Any,
    found: Found,
    end: int,
    scratch: Scratch,
    timed: Timed | None,
    progress: Any,
) -> int:
    """Write the orders that a route can serve alone, from row `end`. Returns the new end."""
    kind, data, places, times = instance.kind, instance.data, instance.places, scratch.times
    origin, destination, speed = route["origin"], route["destination"], route["speed"]
    leaves, arrives, limit = route["earliest_departure"], route["latest_arrival"], route["limit"]
    pickup, dropoff = FIRST_PICKUP, FIRST_PICKUP + 1
    if timed is not None:
        timed.terms[ORIGIN, EARLIEST], timed.terms[DESTINATION, LATEST] = leaves, arrives
    for order in range(len(places)):
        if timed is not None and (
            timed.order_terms[order, PICKUP, LATEST] < leaves - SLACK
            or timed.order_terms[order, PICKUP, EARLIEST] > arrives + SLACK
        ):
            continue
        there = leg(kind, data, origin, places[order, PICKUP], speed)
        across = leg(kind, data, places[order, PICKUP], places[order, DROPOFF], speed)
        back = leg(kind, data, places[order, DROPOFF], destination, speed)
        total = there + across + back
        if timed is not None and total <= limit:
            times[ORIGIN, pickup], times[pickup, dropoff] = there, across
            times[dropoff, DESTINATION] = back
            for column in range(TERMS):
                timed.terms[pickup, column] = timed.order_terms[order, PICKUP, column]
                timed.terms[dropoff, column] = timed.order_terms[order, DROPOFF, column]
            problem = TourProblem(times, progress["size"], route["capacity"], limit, kind != TABLE)
            total = least_duration(problem, timed.terms, timed.labels, progress)
        if total <= limit:
            if end == len(found.rows):
                return OUT_OF_ROWS
            found.rows[end, SIZE], found.rows[end, 1] = 1, order
            found.costs[end] = _cost(route, total)
            end += 1
    return end


@inner
def _next_level(
    instance: Instance,
    route: Any,
    found: Found,
    begin: int,
    end: int,
    scratch: Scratch,
    timed: Timed | None,
    progress: Any,
) -> tuple[int, int]:
    """Write the level above the rows `begin:end`. Returns its end, and the candidates routed.

    A candidate joins two *parents* that differ only in their last order. It is written in the next
    free row, and stays there if it is feasible.
    """
    rows, size, metric = found.rows, progress["size"], instance.kind != TABLE
    problem = TourProblem(scratch.times, size, route["capacity"], route["limit"], metric)
    free, routed, total = end, 0, math.inf
    for first in range(begin, end):
        known = 0  # The candidates of one first parent share all orders but the last.
        for second in range(first + 1, end):
            if _compare(rows, first, second, size - 2, size) != 0:
                break
            progress["route_steps"] -= _STEPS_TO_JOIN * size
            if progress["route_steps"] < 0:
                return OUT_OF_STEPS, routed
            if free == len(rows):
                return OUT_OF_ROWS, routed
            for column in range(1, size):
                rows[free, column] = rows[first, column]
            rows[free, SIZE], rows[free, size] = size, rows[second, size - 1]
            if not _has_subsets(rows, free, begin, end):
                continue

            # Orders often share addresses. The last candidate's times and terms give its answer.
            changed = known == 0
            for order in range(known, size):
                changed |= _enter(instance, route, rows[free, 1 + order], order, scratch, timed)
            known = size - 1
            routed += 1
            if timed is None:
                if changed:
                    total = least_time(problem, scratch.states, progress)
            elif changed:
                total = least_duration(problem, timed.terms, timed.labels, progress)
            if total <= problem.limit:
                found.costs[free] = _cost(route, total)
                free += 1
    return free, routed


@inner
def _enter(
    instance: Instance, route: Any, order: int, position: int, scratch: Scratch, timed: Timed | None
) -> bool:
    """Make an order the candidate's `position`-th: fill in its stops' terms, and their times to
    and from all earlier stops. Returns whether any of those differs from what was there.
    """
    kind, data, speed = instance.kind, instance.data, route["speed"]
    places, times = scratch.places, scratch.times
    changed = False
    for side in range(2):
        stop = _stop(position, side)
        place = places[stop] = instance.places[order, side]
        there = leg(kind, data, route["origin"], place, speed)
        back = leg(kind, data, place, route["destination"], speed)
        changed |= there != times[ORIGIN, stop] or back != times[stop, DESTINATION]
        times[ORIGIN, stop], times[stop, DESTINATION] = there, back
        for earlier in range(FIRST_PICKUP, stop):
            there = leg(kind, data, places[earlier], place, speed)
            back = data[place, places[earlier]] if kind == TABLE else there
            changed |= there != times[earlier, stop] or back != times[stop, earlier]
            times[earlier, stop], times[stop, earlier] = there, back
        if timed is not None:
            for column in range(TERMS):
                term = timed.order_terms[order, side, column]
                changed |= term != timed.terms[stop, column]
                timed.terms[stop, column] = term
    return changed


@inner
def _cost(route: Any, minutes: float) -> float:
    """The value of the detour. A tour that is quicker than the baseline costs nothing."""
    detour = minutes - route["baseline"]
    return route["value_of_time"] * detour if detour > 0 else 0.0


@inner
def _joinable_pairs(rows: Rows, begin: int, end: int, size: int) -> int:
    """How many pairs of the rows `begin:end`, of `size` - 1 orders, differ only in their last."""
    pairs, partners = 0, 0
    for row in range(begin + 1, end):
        # Such rows are neighbours, and each pairs with all before it in their run.
        partners = partners + 1 if _compare(rows, row - 1, row, size - 2, size) == 0 else 0
        pairs += partners
    return pairs


@inner
def _has_subsets(rows: Rows, candidate: int, begin: int, end: int) -> bool:
    """Whether binary search finds, in the rows `begin:end`, each subset that lacks one order.

    The two subsets that lack one of the last two orders are the candidate's parents.
    """
    size = rows[candidate, SIZE]
    for skip in range(1, size - 1):
        low, high = begin, end
        while low < high:
            middle = (low + high) // 2
            sign = _compare(rows, middle, candidate, size - 1, skip)
            if sign == 0:
                break
            if sign < 0:
                low = middle + 1
            else:
                high = middle
        if low >= high:
            return False
    return True


@inner
def _compare(rows: Rows, left: int, right: int, count: int, skip: int) -> int:
    """Below, at or above 0 as the first `count` orders of row `left` sort against those of `right`.

    Row `right` is read without its column `skip`. A `skip` above `count` leaves out nothing.
    """
    for column in range(1, count + 1):
        other = column + 1 if column >= skip else column
        difference = rows[left, column] - rows[right, other]
        if difference:
            return difference  # type: ignore[no-any-return]
    return 0


@inner
def _merge(found: Found, begin: int, middle: int, end: int) -> int:
    """Unite two sorted runs, `begin:middle` and `middle:end`, each bundle at its least cost.

    This is one step of merge sort, written after `end` and then moved back to `begin`. Returns the
    new end, or OUT_OF_ROWS.
    """
    rows, costs = found.rows, found.costs
    left, right, free = begin, middle, end
    while left < middle or right < end:
        if free == len(rows):
            return OUT_OF_ROWS
        if left == middle:
            sign = 1
        elif right == end:
            sign = -1
        elif rows[left, SIZE] != rows[right, SIZE]:
            sign = rows[left, SIZE] - rows[right, SIZE]
        else:
            sign = _compare(rows, left, right, rows[left, SIZE], rows.shape[1])
        take_right = sign > 0 or (sign == 0 and costs[right] < costs[left])
        _copy_row(found, right if take_right else left, free)
        free += 1
        if sign <= 0:
            left += 1
        if sign >= 0:
            right += 1
    for offset in range(free - end):
        _copy_row(found, end + offset, begin + offset)
    return begin + free - end


@inner
def _copy_row(found: Found, source: int, target: int) -> None:
    found.costs[target] = found.costs[source]
    for column in range(found.rows[source, SIZE] + 1):
        found.rows[target, column] = found.rows[source, column]
