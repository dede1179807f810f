"""Compiled loops of the greedy mechanism. Amounts are in ticks.

A bid's score is its saving over its bundle's weight. Between equal weights, savings are compared
instead, which is exact at any size.

A run keeps each carrier's best bid in a heap, and looks for the carrier's next best only when a
closed bid reaches the top. A *trace* lists the winning rows of a run without one carrier. That run
does not depend on the carrier's report, so its trace answers every question about the carrier.

Arrays start empty and are then filled, since numba is slow to compile other ways to make one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.jit import inner, kernel
from crowdbid.money import TICKS

Items = NDArray[np.int32]
RUNNER_UP, CRITICAL, AS_BID = range(3)


class Flat(NamedTuple):
    """The arrays of `Bids` that a run needs.

    `weights` is empty if all are 1. `rank` is in the order of the scores, and positive with them.
    """

    starts: Ints
    offsets: Ints
    items: Items
    saving: Ints
    weights: Floats
    rank: Ints
    priority: NDArray[np.uint64]
    order_fees: Ints


class Traces(NamedTuple):
    """Row `trace_of[i]` of `rows` is the trace of the run without carrier `i`."""

    bids: Flat
    owners: Ints
    rows: Items
    trace_of: Ints


class Menus(NamedTuple):
    """The bundles on which some carriers may report, laid out as in `Flat`."""

    starts: Ints
    offsets: Ints
    items: Items
    weights: Floats


class Steps(NamedTuple):
    """The winning bids of a trace, then one of saving 0. `first` is 1 if it wins a tie."""

    saving: Ints
    weights: Floats
    first: Ints


@kernel
def worth(saving: int, weight: float, own_weight: float) -> int:
    """The saving at which a bundle of `own_weight` has the score of another bid."""
    if weight == own_weight:
        return saving
    return np.int64(np.rint(min(saving / weight * own_weight, 2.0**62)))  # type: ignore[return-value]


@inner
def _sift(heap: Ints, size: int, value: Ints, priority: NDArray[np.uint64]) -> None:
    carrier, at = heap[0], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        left, right = heap[child], heap[min(child + 1, size - 1)]
        if value[right] > value[left] or (
            value[right] == value[left] and priority[right] > priority[left]
        ):
            child, left = child + 1, right
        if value[carrier] > value[left] or (
            value[carrier] == value[left] and priority[carrier] > priority[left]
        ):
            break
        heap[at], at = left, child
    heap[at] = carrier


@inner
def _advance(
    bids: Flat, heap: Ints, size: int, best: Ints, value: Ints, taken: Mask, out: Items, limit: int
) -> tuple[int, int]:
    """Take up to `limit` steps, writing their rows to `out`, and leave an open bid on top.

    Returns the heap's size and the number of steps. A carrier whose `best` is -1 is yet to be
    scanned, and its `value` is only an upper bound.
    """
    starts, offsets, items, _, _, rank, priority, _ = bids
    count = 0
    while size > 0:
        carrier = heap[0]
        row = best[carrier]
        is_open = row >= 0
        if is_open:
            for cell in range(offsets[row], offsets[row + 1]):
                is_open &= not taken[items[cell]]
        if is_open and count == limit:
            break
        ceiling, found, floor = value[carrier], -1, 1
        if is_open:
            for cell in range(offsets[row], offsets[row + 1]):
                taken[items[cell]] = True
            out[count] = row
            count += 1
        else:
            # Backwards, large bundles raise the floor early, and the first of equal rows stays.
            for row in range(starts[carrier + 1] - 1, starts[carrier] - 1, -1):
                if floor <= rank[row] <= ceiling:
                    cell, end = offsets[row], offsets[row + 1]
                    while cell < end and not taken[items[cell]]:
                        cell += 1
                    if cell == end:
                        found, floor = row, rank[row]
        best[carrier], value[carrier] = found, floor
        if found < 0:
            size -= 1
            heap[0] = heap[size]
        _sift(heap, size, value, priority)
    return size, count


@kernel
def run(bids: Flat, with_traces: bool) -> tuple[Items, Ints, Items]:
    """The winning rows in step order, the runner-up's score L as a saving, and the traces.

    Trace `t` is the run without the winner of step `t`, and the last is the real run, which all
    losers share. Traces are padded with -1.
    """
    size = len(bids.priority)
    width = min(size, len(bids.order_fees))
    heap, best, value = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    for carrier in range(size):
        heap[carrier], best[carrier], value[carrier] = carrier, -1, 2**63 - 1
    taken, runner_up = np.empty(len(bids.order_fees), np.bool_), np.empty(width, np.int64)
    steps = np.empty(width + 1, np.int32)
    traces = np.empty((width + 1 if with_traces else 0, width + 1), np.int32)
    taken[:], runner_up[:], steps[:], traces[:] = False, 0, -1, -1
    # A literal 0 would compile its own copy of each kernel that it is passed to.
    count = none = size - size
    size, _ = _advance(bids, heap, size, best, value, taken, steps, none)
    while size > 0:
        row = best[heap[0]]
        size -= 1
        heap[0] = heap[size]
        _sift(heap, size, value, bids.priority)
        size, _ = _advance(bids, heap, size, best, value, taken, steps, none)
        if size > 0:
            rival = best[heap[0]]
            runner_up[count] = bids.saving[rival]
            if len(bids.weights):
                runner_up[count] = worth(bids.saving[rival], bids.weights[rival], bids.weights[row])
        if with_traces:
            for step in range(count):
                traces[count, step] = steps[step]
            rest = traces[count][count:]
            _advance(bids, heap.copy(), size, best.copy(), value.copy(), taken.copy(), rest, width)
        for cell in range(bids.offsets[row], bids.offsets[row + 1]):
            taken[bids.items[cell]] = True
        steps[count] = row
        count += 1
        size, _ = _advance(bids, heap, size, best, value, taken, steps, none)
    if with_traces:
        for step in range(count):
            traces[count, step] = steps[step]
    return steps[:count], runner_up[:count], traces


@kernel
def hurdles(
    traces: Traces, carrier: int, menus: Menus, own: int
) -> tuple[Steps, Ints, Floats, Ints]:
    """The steps that a carrier must go before. For each bundle of the menu at `own`: r(s), its
    weight, and the step that closes it.
    """
    bids, trace, last = traces.bids, traces.rows[traces.trace_of[carrier]], 0
    while trace[last] >= 0:
        last += 1
    size, taken_at = last + 1, np.empty(len(bids.order_fees), np.int64)
    steps = Steps(np.empty(size, np.int64), np.empty(size, np.float64), np.empty(size, np.int64))
    steps.saving[last], steps.weights[:], steps.first[last], taken_at[:] = 0, 1.0, 1, last
    for step in range(last):
        row = trace[step]
        steps.saving[step] = bids.saving[row]
        steps.first[step] = bids.priority[traces.owners[row]] > bids.priority[carrier]
        if len(bids.weights):
            steps.weights[step] = bids.weights[row]
        for cell in range(bids.offsets[row], bids.offsets[row + 1]):
            taken_at[bids.items[cell]] = step
    begin, count = menus.starts[own], menus.starts[own + 1] - menus.starts[own]
    fees, closes = np.empty(count, np.int64), np.empty(count, np.int64)
    weights = np.empty(count, np.float64)
    for row in range(count):
        fees[row], closes[row] = 0, last
        weights[row] = menus.weights[begin + row] if len(menus.weights) else 1.0
        for cell in range(menus.offsets[begin + row], menus.offsets[begin + row + 1]):
            fees[row] += bids.order_fees[menus.items[cell]]
            closes[row] = min(closes[row], taken_at[menus.items[cell]])
    return steps, fees, weights, closes


@inner
def _beats(offered: int, own_weight: float, saving: int, weight: float, first: int) -> bool:
    """Whether a bid goes before another, which wins a tie if `first` is 1."""
    if weight == own_weight:
        return offered >= saving + first
    score, other = offered / own_weight, saving / weight
    return score > other or (score == other and not first)


@inner
def _kept(pays: int, offered: int, weight: float, closes: int, steps: Steps) -> int:
    """r(s) less the payment, for a winning bid of saving `offered` that step `closes` would end."""
    if pays == AS_BID:
        return offered
    saving, weights, first = steps
    at = closes
    while pays == RUNNER_UP and at > 0:
        if not _beats(offered, weight, saving[at - 1], weights[at - 1], first[at - 1]):
            break
        at -= 1
    return worth(saving[at], weights[at], weight)


@kernel
def replay(
    traces: Traces, pays: int, carrier: int, menus: Menus, prices: Floats
) -> tuple[Ints, Floats]:
    """The row won and the payment in money, each (K, menus), for K reports on each menu.

    The menus are those of `carrier` onwards, and each carrier deviates alone.
    """
    shape = len(prices), len(menus.starts) - 1
    won, paid = np.empty(shape, np.int64), np.empty(shape, np.float64)
    for own in range(len(menus.starts) - 1):
        begin = menus.starts[own]
        steps, fees, weights, closes = hurdles(traces, carrier + own, menus, own)
        saving, step_weights, first = steps
        for report in range(len(prices)):
            top, top_weight, at = np.int64(0), 1.0, -1
            for row in range(len(fees)):
                price = prices[report, begin + row]
                if price < np.inf:
                    offered = fees[row] - np.int64(np.rint(price * TICKS))
                    weight, step = weights[row], closes[row]
                    # Of equal scores the earlier row stays, as the last step wins every tie.
                    if _beats(offered, weight, top, top_weight, first[-1]) and _beats(  # type: ignore[arg-type]
                        offered, weight, saving[step], step_weights[step], first[step]
                    ):
                        top, top_weight, at = offered, weight, row
            won[report, own], paid[report, own] = -1, 0.0
            if at >= 0:
                won[report, own] = begin + at
                kept = _kept(pays, top, top_weight, closes[at], steps)  # type: ignore[arg-type]
                paid[report, own] = (fees[at] - kept) / TICKS
    return won, paid


@kernel
def replay_in_bulk(
    traces: Traces, pays: int, carrier: int, menu: Menus, starts: Ints, offered: Ints, prices: Ints
) -> tuple[Ints, Floats]:
    """`replay` for one carrier's `Reports` on a menu, with prices in ticks."""
    steps, fees, weights, closes = hurdles(traces, carrier, menu, carrier - carrier)
    saving, step_weights, first = steps
    # The highest price at which each bundle goes before the step that closes it.
    dearest = np.zeros(len(fees), np.int64)
    for row in range(len(fees)):
        step, weight = closes[row], weights[row]
        low, high = np.int64(0), fees[row] + 1
        while high - low > 1:
            middle = (low + high) // 2
            if _beats(middle, weight, saving[step], step_weights[step], first[step]):
                high = middle
            else:
                low = middle
        dearest[row] = fees[row] - high
    won, paid = np.full(len(starts) - 1, -1, np.int64), np.zeros(len(starts) - 1, np.float64)
    # Neighbouring reports mostly win with the same bid, whose payment is then known.
    latest_row, latest_saving, payment = -1, np.int64(0), 0.0
    for report in range(len(won)):
        top, top_weight, at = np.int64(0), 1.0, -1
        for entry in range(starts[report], starts[report + 1]):
            row = offered[entry]
            if prices[entry] <= dearest[row]:
                own = fees[row] - prices[entry]
                if _beats(own, weights[row], top, top_weight, first[-1]):  # type: ignore[arg-type]
                    top, top_weight, at = own, weights[row], row
        if at >= 0:
            if at != latest_row or top != latest_saving:
                kept = _kept(pays, top, top_weight, closes[at], steps)  # type: ignore[arg-type]
                latest_row, latest_saving, payment = at, top, (fees[at] - kept) / TICKS
            won[report], paid[report] = at, payment
    return won, paid


@kernel
def best_offers(
    traces: Traces, pays: int, menus: Menus, costs: Ints, true_fees: Ints
) -> tuple[Ints, Ints, Ints]:
    """For each carrier: the most profitable row to offer alone, its price, and the utility.

    The row is -1 where nothing earns more than 0. Of equally good rows, the one with the least
    r(s) - c is taken, which makes Proposition 5's bound the tightest. The price stays clear of a
    tie where that costs nothing, since the next round's priority may lose it.
    """
    count = len(menus.starts) - 1
    best, price = np.empty(count, np.int64), np.empty(count, np.int64)
    utility = np.empty(count, np.int64)
    for carrier in range(count):
        best[carrier], price[carrier], utility[carrier] = -1, 0, 0
        steps, fees, weights, closes = hurdles(traces, carrier, menus, carrier)
        saving, step_weights, first = steps
        bound = np.int64(0)
        for own in range(len(fees)):
            row, weight, step = menus.starts[carrier] + own, weights[own], closes[own]
            level = worth(saving[step], step_weights[step], weight)
            if fees[own] - costs[row] - level < max(utility[carrier], 1):
                continue
            # The level is rounded, so the least saving that wins is the level or a tick more.
            least, clear = level + 1, level + 1
            if _beats(level, weight, saving[step], step_weights[step], first[step]):
                least = level
            kept = _kept(pays, least, weight, step, steps)
            earned, surplus = fees[own] - costs[row] - kept, true_fees[row] - costs[row]
            if _kept(pays, clear, weight, step, steps) == kept:
                least = clear
            if earned > utility[carrier] or (earned == utility[carrier] > 0 and surplus < bound):
                best[carrier], price[carrier] = row, fees[own] - least
                utility[carrier], bound = earned, surplus
    return best, price, utility
