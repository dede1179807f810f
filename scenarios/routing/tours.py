"""Compiled kernels: problem (A1) as an exact dynamic program, inside Algorithm A1.

A bundle is a row of `rows`: its size, then its orders, ascending. Rows compare lexicographically,
which is a market's own order. The kernels allocate nothing; `bundles.py` hands them their space.

The stops of one bundle are numbered: 0 is the origin, 1 the destination, and the j-th order's
pickup and drop-off are 2j + 2 and 2j + 3.
"""

import math

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints
from crowdbid.jit import kernel

Rows = NDArray[np.int32]

PLANE, ROUNDED, SPHERE, TABLE = range(4)
NOWHERE = -1
EARTH_KM = 6371.0088

SLACK = 1e-9
"""Minutes by which rounding error may push a detour past its tolerance."""

FULL, WIDE, SLOW, DEEP = -1, -2, -3, -4
"""Why construction stopped: no free row, too many candidates, no step left, too large a bundle."""

STEPS, LEVEL, CANDIDATES, SIZE = range(4)
"""Cells of `tally`: steps left, the cap on a level, bundles routed, and the size in hand."""


@kernel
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


@kernel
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


@kernel
def compare(rows: Rows, left: int, right: int, width: int, skip: int) -> int:
    """The sign of row `left` against row `right` less its column `skip`, over `width` orders."""
    for column in range(1, width + 1):
        difference = rows[left, column] - rows[right, column + (column >= skip)]
        if difference:
            return difference  # type: ignore[no-any-return]
    return 0


@kernel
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


@kernel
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


@kernel
def grow(
    kind: int,
    data: Floats,
    stops: Ints,
    whole: Ints,
    real: Floats,
    rows: Rows,
    costs: Floats,
    begin: int,
    places: Ints,
    times: Floats,
    best: Floats,
    queue: Rows,
    tally: Ints,
) -> int:
    """Write one route's feasible bundles from row `begin` on. Returns their end, or why not.

    `stops` has each order's pickup and drop-off. `whole` is the route's origin, destination,
    capacity and size limit; `real` is its speed, baseline, tolerance and value of time.
    """
    origin, destination, capacity, largest = whole[0], whole[1], whole[2], whole[3]
    speed, baseline, value = real[0], real[1], real[3]
    limit = baseline + real[2] + SLACK
    end, total, metric = begin, math.inf, kind != TABLE
    tally[SIZE] = 1
    tally[STEPS] -= len(stops)
    tally[CANDIDATES] += len(stops)
    for order in range(len(stops)):
        total = leg(kind, data, origin, stops[order, 0], speed)
        total += leg(kind, data, stops[order, 0], stops[order, 1], speed)
        total += leg(kind, data, stops[order, 1], destination, speed)
        if total <= limit:
            if end == len(rows):
                return FULL
            rows[end, 0], rows[end, 1] = 1, order
            costs[end] = value * (total - baseline) if total > baseline else 0.0
            end += 1

    places[0], places[1] = origin, destination
    for size in range(2, largest + 1):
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
                # If the new order lies where the last candidate's did, the answer is the same.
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
                known = 2 * size
                tally[CANDIDATES] += 1
                if moved:
                    total = least_time(times, size, capacity, limit, metric, best, queue, tally)
                if total <= limit:
                    costs[end] = value * (total - baseline) if total > baseline else 0.0
                    end += 1
        begin = level
    return SLOW if tally[STEPS] < 0 else end
