"""Algorithm A1 as a kernel: `grow` lists each route's feasible bundles, size by size.

It asks `least_time` for each candidate's quickest tour, or `least_duration` where windows, service
times or loads apply. It allocates nothing: `bundles.py` hands it its space.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.jit import bare, inlined
from crowdbid.scenarios.routing.legs import TABLE, leg
from crowdbid.scenarios.routing.schedules import Labels, least_duration
from crowdbid.scenarios.routing.tours import (
    DESTINATION,
    DROPOFF,
    EARLIEST,
    FIRST_PICKUP,
    LATEST,
    ORIGIN,
    PICKUP,
    SLACK,
    TERMS,
    Records,
    Rows,
    States,
    TourProblem,
    least_time,
    stop_of,
)

SIZE = 0
"""The column of a row that holds its bundle's size. The k-th order, from 1, is in column k."""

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


class Instance(NamedTuple):
    """What Algorithm A1 reads. `kind` and `data` are those of `Travel`."""

    kind: int
    data: Floats
    places: Ints  # (orders, 2): where each order's PICKUP and DROPOFF are
    routes: Records  # (routes,) of ROUTE


class FeasibleRows(NamedTuple):
    """The feasible bundles. A carrier with the routes q to r owns rows `starts[q]:starts[r + 1]`.

    A row is a bundle's size, then its orders, ascending. A carrier's rows are in lexicographic
    order, which is a market's own.
    """

    rows: Rows  # (room, 1 + the largest size)
    costs: Floats  # (room,)
    starts: Ints  # (routes + 1,)


class Workspace(NamedTuple):
    """The candidate in hand, and the space to route it."""

    places: Ints  # (stops,)
    times: Floats  # (stops, stops)
    states: States


class Timed(NamedTuple):
    """What windows and loads add. Where None takes its place, numba leaves their code out."""

    order_terms: Floats  # (orders, 2, TERMS)
    terms: Floats  # (stops, TERMS), of the candidate in hand
    labels: Labels


@bare
def grow(
    instance: Instance,
    found: FeasibleRows,
    workspace: Workspace,
    timed: Timed | None,
    progress: Any,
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
        end = _first_level(instance, route, found, begin, workspace, timed, progress)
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
            free, count = _next_level(
                instance, route, found, begin, end, workspace, timed, progress
            )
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


@inlined
def _first_level(
    instance: Instance,
    route: Any,
    found: FeasibleRows,
    end: int,
    workspace: Workspace,
    timed: Timed | None,
    progress: Any,
) -> int:
    """Write the orders that a route can serve alone, from row `end`. Returns the new end."""
    kind, data, places, times = instance.kind, instance.data, instance.places, workspace.times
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


@inlined
def _next_level(
    instance: Instance,
    route: Any,
    found: FeasibleRows,
    begin: int,
    end: int,
    workspace: Workspace,
    timed: Timed | None,
    progress: Any,
) -> tuple[int, int]:
    """Write the level above the rows `begin:end`. Returns its end, and the candidates routed.

    A candidate joins two *parents* that differ only in their last order. It is written in the next
    free row, and stays there if it is feasible.
    """
    rows, size, metric = found.rows, progress["size"], instance.kind != TABLE
    problem = TourProblem(workspace.times, size, route["capacity"], route["limit"], metric)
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
                changed |= _enter(instance, route, rows[free, 1 + order], order, workspace, timed)
            known = size - 1
            routed += 1
            if timed is None:
                if changed:
                    total = least_time(problem, workspace.states, progress)
            elif changed:
                total = least_duration(problem, timed.terms, timed.labels, progress)
            if total <= problem.limit:
                found.costs[free] = _cost(route, total)
                free += 1
    return free, routed


@inlined
def _enter(
    instance: Instance,
    route: Any,
    order: int,
    position: int,
    workspace: Workspace,
    timed: Timed | None,
) -> bool:
    """Make an order the candidate's `position`-th: fill in its stops' terms, and their times to
    and from all earlier stops. Returns whether any of those differs from what was there.
    """
    kind, data, speed = instance.kind, instance.data, route["speed"]
    places, times = workspace.places, workspace.times
    changed = False
    for side in range(2):
        stop = stop_of(position, side)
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


@inlined
def _cost(route: Any, minutes: float) -> float:
    """The value of the detour. A tour that is quicker than the baseline costs nothing."""
    detour = minutes - route["baseline"]
    return route["value_of_time"] * detour if detour > 0 else 0.0


@inlined
def _joinable_pairs(rows: Rows, begin: int, end: int, size: int) -> int:
    """How many pairs of the rows `begin:end`, of `size` - 1 orders, differ only in their last."""
    pairs, partners = 0, 0
    for row in range(begin + 1, end):
        # Such rows are neighbours, and each pairs with all before it in their run.
        partners = partners + 1 if _compare(rows, row - 1, row, size - 2, size) == 0 else 0
        pairs += partners
    return pairs


@inlined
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


@inlined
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


@inlined
def _merge(found: FeasibleRows, begin: int, middle: int, end: int) -> int:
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


@inlined
def _copy_row(found: FeasibleRows, source: int, target: int) -> None:
    found.costs[target] = found.costs[source]
    for column in range(found.rows[source, SIZE] + 1):
        found.rows[target, column] = found.rows[source, column]
