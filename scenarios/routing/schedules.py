"""Problem (A1) under windows, service times and loads. `tours.py` numbers the stops and states."""

import math
from typing import Any, NamedTuple

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.jit import bare, inlined
from crowdbid.scenarios.routing.tours import (
    DESTINATION,
    DROPOFF,
    EARLIEST,
    FIRST_PICKUP,
    LATEST,
    LOAD,
    ORIGIN,
    SERVICE,
    SLACK,
    STATE_FIELDS,
    Records,
    Rows,
    TourProblem,
    bit,
    set_state,
    stop_of,
)

LABEL = np.dtype(
    [
        *STATE_FIELDS,
        ("older", np.int32),  # the row of the same state's previous label, or 0
        ("duration", np.float64),  # these three are a `Schedule`
        ("end", np.float64),
        ("start", np.float64),
        ("load", np.float64),
    ],
    align=True,
)


class Labels(NamedTuple):
    """The space of `least_duration`."""

    newest: Rows  # (slots,): the row of each state's newest label; all 0 between calls
    queue: Records  # of LABEL


class Schedule(NamedTuple):
    """A partial tour's times. Begun at t <= `start`, it ends at max(t + `duration`, `end`)."""

    duration: float  # the least, waiting included
    end: float  # the earliest
    start: float  # the latest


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

    set_state(queue[0], 0, 0, ORIGIN, 0, 0)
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
            side = bit(picked, order)
            stop = stop_of(order, side)
            duration = so_far.duration + times[last, stop]
            if bit(delivered, order) or duration > limit or load + terms[stop, LOAD] > capacity:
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
                set_state(queue[row], slot, next_code, stop, now_picked, now_delivered)
                queue[row]["older"] = newest[slot]
                newest[slot] = row
                tail += 1
            _set_label(queue[row], schedule, load + terms[stop, LOAD])
    progress["route_steps"] -= tail * size
    return least


@inlined
def _too_late(problem: TourProblem, terms: Floats, label: Any) -> bool:
    """`_overruns` for a label: whether it must miss a window, the deadline or the limit.

    The rest of the tour takes at least all the service that is left, and the longest way home by
    any one order's stops.
    """
    times, last, limit = problem.times, label["last"], problem.limit
    service, farthest = 0.0, 0.0
    for order in range(problem.size):
        if bit(label["delivered"], order):
            continue
        stop, dropoff = stop_of(order, bit(label["picked"], order)), stop_of(order, DROPOFF)
        way = times[last, stop] + times[stop, dropoff] + times[dropoff, DESTINATION]
        if way > limit or label["end"] + times[last, stop] > terms[stop, LATEST] + SLACK:
            return True
        service += terms[dropoff, SERVICE] + (0.0 if stop == dropoff else terms[stop, SERVICE])
        farthest = _larger(way, farthest)
    too_long: bool = label["duration"] + service + farthest > limit
    return too_long or label["end"] + service + farthest > terms[DESTINATION, LATEST] + SLACK


@inlined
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


@inlined
def _dominates(one: Schedule, other: Schedule, all_open: float) -> bool:
    """Whether every way to finish the `other` partial tour is at least as quick after this one."""
    # A later start is no use to a tour that can end after every window has opened.
    late_enough = one.start >= other.start or one.start + one.duration >= all_open
    return one.duration <= other.duration and one.end <= other.end and late_enough


@inlined
def _schedule(label: Any) -> Schedule:
    return Schedule(label["duration"], label["end"], label["start"])


@inlined
def _set_label(label: Any, schedule: Schedule, load: float) -> None:
    label["duration"], label["end"], label["start"] = schedule
    label["load"] = load


@inlined
def _larger(one: float, other: float) -> float:
    return one if one > other else other


@inlined
def _smaller(one: float, other: float) -> float:
    return one if one < other else other
