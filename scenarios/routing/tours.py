"""Problem (A1), the quickest tour of one bundle, as an exact dynamic program.

`least_time` solves it, or `least_duration` of `schedules.py` where windows, service times or loads
apply. The kernels allocate nothing: `space.py` makes their arrays.

The stops of a bundle of n orders are numbered: 0 is the route's origin, 1 its destination, and the
j-th order's pickup and drop-off are 2j + 2 and 2j + 3. A stop's *terms* are the earliest and latest
start of its service, the length of that service, and the change in the load on board.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats
from crowdbid.jit import bare, inlined

Rows = NDArray[np.int32]
Records = NDArray[Any]
"""A structured array, whose fields are read by name."""

SLACK = 1e-9
"""By how much rounding error may push a detour, a time or a load past its limit."""

ORIGIN, DESTINATION, FIRST_PICKUP = range(3)
"""The first three stops."""

PICKUP, DROPOFF = range(2)
"""An order's two sides."""

EARLIEST, LATEST, SERVICE, LOAD = range(4)
TERMS = 4
"""The columns of a stop's terms, and their number."""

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

STATE_FIELDS = [
    ("slot", np.int32),  # code * n + the order served last: the state's index in a table
    ("code", np.int32),  # base 3, a digit for each order: 0 waits, 1 is on board, 2 is delivered
    ("last", np.int32),  # the last stop
    ("picked", np.int32),  # a bit for each order that is on board or delivered
    ("delivered", np.int32),  # a bit for each order that is delivered
]
STATE = np.dtype([*STATE_FIELDS, ("load", np.int32)], align=True)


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


@inlined
def stop_of(order: int, side: int) -> int:
    return FIRST_PICKUP + 2 * order + side


@inlined
def bit(bits: int, order: int) -> int:
    return (bits >> order) & 1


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

    set_state(queue[0], 0, 0, ORIGIN, 0, 0)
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
            side = bit(picked, order)
            if bit(delivered, order) or (side == PICKUP and load >= capacity):
                continue
            stop = stop_of(order, side)
            arrival = elapsed + times[last, stop]
            if arrival > limit:
                continue
            slot = next_code * size + order
            if best[slot] == math.inf:
                now_picked, now_delivered = picked | (1 << order), delivered | (side << order)
                set_state(queue[tail], slot, next_code, stop, now_picked, now_delivered)
                queue[tail]["load"] = load + 1 if side == PICKUP else load - 1
                tail += 1
            if arrival < best[slot]:
                best[slot] = arrival
    progress["route_steps"] -= tail * size
    return least


@inlined
def set_state(state: Any, slot: int, code: int, last: int, picked: int, delivered: int) -> None:
    state["slot"], state["code"], state["last"] = slot, code, last
    state["picked"], state["delivered"] = picked, delivered


@inlined
def _overruns(problem: TourProblem, last: int, picked: int, delivered: int, elapsed: float) -> bool:
    """Whether some order, served alone from this state, already takes the tour past its limit.

    Under the triangle inequality, further stops could only add to that time.
    """
    times = problem.times
    for order in range(problem.size):
        if not bit(delivered, order):
            stop, dropoff = stop_of(order, bit(picked, order)), stop_of(order, DROPOFF)
            delivery = elapsed + times[last, stop] + times[stop, dropoff]
            if delivery + times[dropoff, DESTINATION] > problem.limit:
                return True
    return False
