"""Compiled kernels: problem (A1) as an exact dynamic program, inside Algorithm A1.

A bundle is a row of `rows`: its size, then its orders, ascending. Rows compare lexicographically,
which is a market's own order. The kernels allocate nothing; `bundles.py` hands them their space.

The stops of one bundle are numbered: 0 is the origin, 1 the destination, and the j-th order's
pickup and drop-off are 2j + 2 and 2j + 3. Under windows or loads each stop has terms: the earliest
and latest start of its service, the length of that, and the change in the load on board.
"""

import math

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints
from crowdbid.jit import bare, inner

Rows = NDArray[np.int32]
Timed = tuple[Floats, Floats, Rows, Floats]
"""The orders' terms, and space for `least_duration`: its `terms`, `newest` and `labels`."""

PLANE, ROUNDED, SPHERE, TABLE = range(4)
NOWHERE = -1
EARTH_KM = 6371.0088

SLACK = 1e-9
"""By how much rounding error may push a detour, a time or a load past its limit."""

EARLIEST, LATEST, SERVICE, LOAD = range(4)
"""Columns of a stop's terms."""

FULL, WIDE, SLOW, DEEP = -1, -2, -3, -4
"""Why construction stopped: no free row, too many candidates, no step left, too large a bundle."""

STEPS, LEFT, BUDGET, LEVEL, CANDIDATES, ROUTE, SIZE = range(7)
"""Cells of `tally`: steps left to the route and to the market, the caps on a route's steps and on a
level, bundles routed, and the route and size in hand."""


@inner
def leg(kind: int, data: Floats, start: int, end: int, speed: float) -> float:
    """Minutes from one place to another: `Travel.minutes` for one leg."""
    if end == NOWHERE:
        return 0.0
    if kind == TABLE:
        return data[start, end]  # type: ignore[no-any-return]
    x, y = data[start, 0] - data[end, 0], data[start, 1] - data[end, 1]
    if kind == SPHERE:
        z = data[start, 2] - data[end, 2]
        half = math.sqrt(x * x + y * y + z * z) / 2
        return 2 * EARTH_KM * math.asin(half if half < 1.0 else 1.0) / speed
    minutes = math.sqrt(x * x + y * y) / speed
    return float(math.ceil(minutes)) if kind == ROUNDED else minutes


@bare
def least_time(
    times: Floats,
    size: int,
    capacity: int,
    limit: float,
    metric: bool,
    best: Floats,
    queue: Rows,
    tally: Ints,
) -> float:
    """The quickest tour of one bundle within `limit` minutes, or infinity if there is none.

    A state says of each order whether it waits, is on board or is delivered (a base-3 number),
    and which order the last stop served. Each move adds one stop, so a queue meets a state only
    after all that lead to it. `best` holds the least time of each state, and is all infinity on
    entry and on return. With `metric`, times obey the triangle inequality, so a state is dead as
    soon as any one order, served alone from there, would overrun the limit.
    """
    # Columns of the queue: slot in `best`, state, last stop, load, picked bits, delivered bits.
    for column in range(6):
        queue[0, column] = 0
    best[0] = 0.0
    head, tail, least = 0, 1, math.inf
    while head < tail:
        elapsed, state, last = best[queue[head, 0]], queue[head, 1], queue[head, 2]
        load, picked, delivered = queue[head, 3], queue[head, 4], queue[head, 5]
        best[queue[head, 0]] = math.inf
        head += 1
        if delivered == (1 << size) - 1:
            total = elapsed + times[last, 1]
            if total <= limit and total < least:
                least = total
            continue
        dead = False
        if metric:
            for order in range(size):
                if not delivered >> order & 1:
                    drop = 2 * order + 3
                    stop = drop if picked >> order & 1 else drop - 1
                    if elapsed + times[last, stop] + times[stop, drop] + times[drop, 1] > limit:
                        dead = True
                        break
        if dead:
            continue
        digit = 1
        for order in range(size):
            aboard = picked >> order & 1
            stop = 2 * order + 2 + aboard
            arrival = elapsed + times[last, stop]
            if not delivered >> order & 1 and (aboard or load < capacity) and arrival <= limit:
                slot = (state + digit) * size + order
                if best[slot] == math.inf:
                    queue[tail, 0], queue[tail, 1], queue[tail, 2] = slot, state + digit, stop
                    queue[tail, 3] = load + 1 - 2 * aboard
                    queue[tail, 4] = picked | 1 << order
                    queue[tail, 5] = delivered | aboard << order
                    tail += 1
                if arrival < best[slot]:
                    best[slot] = arrival
            digit *= 3
    tally[STEPS] -= tail * size
    return least


@bare
def least_duration(
    times: Floats,
    terms: Floats,
    size: int,
    capacity: float,
    limit: float,
    metric: bool,
    newest: Rows,
    queue: Rows,
    labels: Floats,
    tally: Ints,
) -> float:
    """`least_time` under the stops' `terms`, with waiting, and the departure that suits best.

    One time no longer sums up a partial tour. Its label has three: its least duration, the
    earliest time at which it can end, and the latest at which it can start. A state keeps each
    label that no other beats, in a list that begins at `newest`, which is all 0 on entry and on
    return. If `queue` fills up, no step is left.
    """
    # Columns of the queue: slot in `newest`, state, last stop, next label, picked, delivered.
    for column in range(6):
        queue[0, column] = 0
    # Columns of the labels: duration, earliest end, latest start, load.
    labels[0, 0], labels[0, 1], labels[0, 2], labels[0, 3] = 0.0, terms[0, EARLIEST], math.inf, 0.0
    opens, closes = -math.inf, terms[1, LATEST] + SLACK
    for stop in range(2, 2 * size + 2):
        opens = terms[stop, EARLIEST] if terms[stop, EARLIEST] > opens else opens
    head, tail, least = 0, 1, math.inf
    while head < tail:
        state, last = queue[head, 1], queue[head, 2]
        picked, delivered = queue[head, 4], queue[head, 5]
        elapsed, now = labels[head, 0], labels[head, 1]
        start, load = labels[head, 2], labels[head, 3]
        newest[queue[head, 0]] = 0
        head += 1
        if delivered == (1 << size) - 1:
            # The deadline may call for an earlier start, but not for a longer wait.
            total = elapsed + times[last, 1]
            if total <= limit and total < least and now + times[last, 1] <= closes:
                least = total
            continue
        dead = elapsed > limit
        if metric and not dead:
            serving, farthest = 0.0, 0.0
            for order in range(size):
                if not delivered >> order & 1:
                    drop = 2 * order + 3
                    stop = drop if picked >> order & 1 else drop - 1
                    serving += terms[drop, SERVICE] + (drop - stop) * terms[stop, SERVICE]
                    away = times[last, stop] + times[stop, drop] + times[drop, 1]
                    farthest = away if away > farthest else farthest
                    if away > limit or now + times[last, stop] > terms[stop, LATEST] + SLACK:
                        dead = True
                        break
            dead = dead or elapsed + serving + farthest > limit or now + serving + farthest > closes
        if dead:
            continue
        digit = 1
        for order in range(size):
            aboard = picked >> order & 1
            stop, slot = 2 * order + 2 + aboard, (state + digit) * size + order
            digit *= 3
            duration = elapsed + times[last, stop]
            if delivered >> order & 1 or duration > limit or load + terms[stop, LOAD] > capacity:
                continue
            end, leave = now + times[last, stop], terms[stop, LATEST] - duration
            if end > terms[stop, LATEST] + SLACK:
                continue
            end = end if end > terms[stop, EARLIEST] else terms[stop, EARLIEST]
            leave = leave if leave < start else start
            duration = duration if duration + SLACK > end - leave else end - leave
            duration, end = duration + terms[stop, SERVICE], end + terms[stop, SERVICE]
            if duration > limit:
                continue
            # A later start is no use to a label that can end after every window has opened.
            other, row = newest[slot], tail
            while other:
                its_duration, its_end = labels[other, 0], labels[other, 1]
                its_leave = labels[other, 2]
                later = its_leave >= leave or its_leave + its_duration >= opens
                if its_duration <= duration and its_end <= end and later:
                    break
                later = leave >= its_leave or leave + duration >= opens
                if duration <= its_duration and end <= its_end and later:
                    labels[other, 0], row = math.inf, other
                other = queue[other, 3]
            if other:
                continue
            if row == len(queue):
                tally[STEPS] = -1
                return math.inf
            if row == tail:
                queue[row, 0], queue[row, 1], queue[row, 2] = slot, state + digit // 3, stop
                queue[row, 3], newest[slot] = newest[slot], row
                queue[row, 4], queue[row, 5] = picked | 1 << order, delivered | aboard << order
                tail += 1
            labels[row, 0], labels[row, 1] = duration, end
            labels[row, 2], labels[row, 3] = leave, load + terms[stop, LOAD]
    tally[STEPS] -= tail * size
    return least


@inner
def compare(rows: Rows, left: int, right: int, width: int, skip: int) -> int:
    """The sign of row `left` against row `right` less its column `skip`, over `width` orders."""
    for column in range(1, width + 1):
        difference = rows[left, column] - rows[right, column + (column >= skip)]
        if difference:
            return difference  # type: ignore[no-any-return]
    return 0


@inner
def has_subsets(rows: Rows, candidate: int, begin: int, end: int) -> bool:
    """Apriori: whether the level `begin:end` holds each subset that lacks one of the first orders.

    The two subsets that lack one of the last two orders are the candidate's parents.
    """
    size = rows[candidate, 0]
    for skip in range(1, size - 1):
        low, high = begin, end
        while low < high:
            middle = (low + high) // 2
            sign = compare(rows, middle, candidate, size - 1, skip)
            if sign == 0:
                break
            if sign < 0:
                low = middle + 1
            else:
                high = middle
        if low >= high:
            return False
    return True


@bare
def merge(rows: Rows, costs: Floats, begin: int, middle: int, end: int) -> int:
    """Unite the sorted runs before and after `middle`, each bundle at its least cost.

    Returns the new end, or FULL. The rows from `end` on are scratch space.
    """
    left, right, out = begin, middle, end
    while left < middle or right < end:
        if out == len(rows):
            return FULL
        if left == middle or right == end:
            sign = 1 if left == middle else -1
        else:
            sign = rows[left, 0] - rows[right, 0]
            sign = sign if sign else compare(rows, left, right, rows[left, 0] + 0, rows.shape[1])
        source = right if sign > 0 or (sign == 0 and costs[right] < costs[left]) else left
        costs[out] = costs[source]
        for column in range(rows[source, 0] + 1):
            rows[out, column] = rows[source, column]
        left, right, out = left + (sign <= 0), right + (sign >= 0), out + 1
    for row in range(out - end):
        costs[begin + row] = costs[end + row]
        for column in range(rows[end + row, 0] + 1):
            rows[begin + row, column] = rows[end + row, column]
    return begin + out - end


@bare
def grow(
    kind: int,
    data: Floats,
    stops: Ints,
    whole: Ints,
    real: Floats,
    starts: Ints,
    until: int,
    rows: Rows,
    costs: Floats,
    places: Ints,
    times: Floats,
    best: Floats,
    queue: Rows,
    tally: Ints,
    timed: Timed | None,
) -> int:
    """Write the feasible bundles of the routes from the one in hand up to `until`.

    A route's rows begin at its entry of `starts`, and their end becomes the next entry. Returns the
    last end, or why not. `stops` has each order's pickup and drop-off. A row of `whole` is a
    route's origin, destination, capacity and size limit; one of `real` is its speed, baseline,
    tolerance and value of time, then its capacity in load, earliest departure and latest arrival.
    Where `timed` is None, numba leaves out all that depends on it.
    """
    metric = kind != TABLE
    if timed is not None:
        asked, terms, newest, labels = timed
    for route in range(tally[ROUTE], until):
        origin, destination, capacity = whole[route, 0], whole[route, 1], whole[route, 2]
        speed, baseline, value = real[route, 0], real[route, 1], real[route, 3]
        limit, total = baseline + real[route, 2] + SLACK, math.inf
        begin = end = starts[route]
        budget = tally[LEFT] if tally[LEFT] < tally[BUDGET] else tally[BUDGET]
        tally[SIZE] = 1
        tally[STEPS], routed = budget - len(stops), len(stops)
        if timed is not None:
            room, leaves, arrives = real[route, 4] * (1 + SLACK), real[route, 5], real[route, 6]
            terms[0, EARLIEST], terms[1, LATEST] = leaves, arrives
            leaves, arrives = leaves - SLACK, arrives + SLACK
        for order in range(len(stops)):
            if timed is not None and (
                asked[order, 0, LATEST] < leaves or asked[order, 0, EARLIEST] > arrives
            ):
                continue
            there = leg(kind, data, origin, stops[order, 0], speed)
            across = leg(kind, data, stops[order, 0], stops[order, 1], speed)
            back = leg(kind, data, stops[order, 1], destination, speed)
            total = there + across + back
            if timed is not None and total <= limit:
                times[0, 2], times[2, 3], times[3, 1] = there, across, back
                for cell in range(8):
                    terms[2 + cell // 4, cell % 4] = asked[order, cell // 4, cell % 4]
                total = least_duration(
                    times, terms, tally[SIZE], room, limit, metric, newest, queue, labels, tally
                )
            if total <= limit:
                if end == len(rows):
                    return FULL
                rows[end, 0], rows[end, 1] = 1, order
                costs[end] = value * (total - baseline) if total > baseline else 0.0
                end += 1

        places[0], places[1] = origin, destination
        for size in range(2, whole[route, 3] + 1):
            tally[SIZE], level = size, end
            count, run = 0, 0
            for row in range(begin + 1, level):
                run = 0 if compare(rows, row - 1, row, size - 2, size) else run + 1
                count += run
            if count == 0:
                break
            if count > tally[LEVEL]:
                return WIDE
            if size == rows.shape[1]:
                return DEEP
            for first in range(begin, level):
                known = 2  # Stops whose times are in `times`: candidates of one parent share most.
                for second in range(first + 1, level):
                    if compare(rows, first, second, size - 2, size):
                        break
                    tally[STEPS] -= 4 * size
                    if tally[STEPS] < 0:
                        return SLOW
                    if end == len(rows):
                        return FULL
                    for column in range(1, size):
                        rows[end, column] = rows[first, column]
                    rows[end, 0], rows[end, size] = size, rows[second, size - 1]
                    if not has_subsets(rows, end, begin, level):
                        continue
                    # A new order with the last candidate's times and terms has its answer too.
                    moved = known == 2
                    for new in range(known, 2 * size + 2):
                        place = places[new] = stops[rows[end, new // 2], new % 2]
                        there = leg(kind, data, origin, place, speed)
                        back = leg(kind, data, place, destination, speed)
                        moved |= there != times[0, new] or back != times[new, 1]
                        times[0, new], times[new, 1] = there, back
                        for old in range(2, new):
                            there = leg(kind, data, places[old], place, speed)
                            back = data[place, places[old]] if kind == TABLE else there
                            moved |= there != times[old, new] or back != times[new, old]
                            times[old, new], times[new, old] = there, back
                        if timed is not None:
                            for column in range(4):
                                term = asked[rows[end, new // 2], new % 2, column]
                                moved |= term != terms[new, column]
                                terms[new, column] = term
                    known, routed = 2 * size, routed + 1
                    if timed is None:
                        if moved:
                            total = least_time(
                                times, size, capacity, limit, metric, best, queue, tally
                            )
                    elif moved:
                        total = least_duration(
                            times, terms, size, room, limit, metric, newest, queue, labels, tally
                        )
                    if total <= limit:
                        costs[end] = value * (total - baseline) if total > baseline else 0.0
                        end += 1
            begin = level
        if tally[STEPS] < 0:
            return SLOW
        tally[LEFT] -= budget - tally[STEPS]
        tally[CANDIDATES] += routed
        tally[ROUTE], starts[route + 1] = route + 1, end
    return starts[until]  # type: ignore[no-any-return]
