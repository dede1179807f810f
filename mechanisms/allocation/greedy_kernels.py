"""Compiled loops of the greedy mechanism. Amounts are in ticks.

A run keeps each carrier's best bid in a heap, and looks for the carrier's next best only when a
closed bid reaches the top. A *trace* lists the winning rows of a run without one carrier. That run
does not depend on the carrier's report, so its trace answers every question about the carrier.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.jit import kernel
from crowdbid.money import TICKS

Items = NDArray[np.int32]
RUNNER_UP, CRITICAL, AS_BID = range(3)


class Flat(NamedTuple):
    """The arrays of `Bids` that a run needs."""

    starts: Ints
    offsets: Ints
    items: Items
    saving: Ints
    priority: NDArray[np.uint64]
    order_fees: Ints


@kernel
def _sift(heap: Ints, size: int, at: int, value: Ints, priority: NDArray[np.uint64]) -> None:
    carrier = heap[at]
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


@kernel
def _advance(
    bids: Flat, heap: Ints, size: int, best: Ints, value: Ints, taken: Mask, out: Items, limit: int
) -> tuple[int, int]:
    """Take up to `limit` steps, writing their rows to `out`, and leave an open bid on top.

    Returns the heap's size and the number of steps. A carrier whose `best` is -1 is yet to be
    scanned, and its `value` is only an upper bound.
    """
    starts, offsets, items, saving, priority, _ = bids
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
                if floor <= saving[row] <= ceiling:
                    cell, end = offsets[row], offsets[row + 1]
                    while cell < end and not taken[items[cell]]:
                        cell += 1
                    if cell == end:
                        found, floor = row, saving[row]
        best[carrier], value[carrier] = found, floor
        if found < 0:
            size -= 1
            heap[0] = heap[size]
        _sift(heap, size, 0, value, priority)
    return size, count


@kernel
def run(bids: Flat, with_traces: bool) -> tuple[Items, Ints, Items]:
    """The winning rows in step order, the runner-up's saving L at each step, and the traces.

    Trace `t` is the run without the winner of step `t`, and the last is the real run, which all
    losers share. Traces are padded with -1.
    """
    size = len(bids.priority)
    width = min(size, len(bids.order_fees))
    heap = np.arange(size)
    best = np.full(size, -1, np.int64)
    value = np.full(size, np.iinfo(np.int64).max, np.int64)
    taken = np.zeros(len(bids.order_fees), np.bool_)
    steps = np.full(width + 1, -1, np.int32)
    runner_up = np.zeros(width, np.int64)
    traces = np.full((width + 1 if with_traces else 0, width + 1), -1, np.int32)
    # A literal 0 would compile its own copy of each kernel that it is passed to.
    count = none = size - size
    size, _ = _advance(bids, heap, size, best, value, taken, steps, none)
    while size > 0:
        row = best[heap[0]]
        size -= 1
        heap[0] = heap[size]
        _sift(heap, size, none, value, bids.priority)
        size, _ = _advance(bids, heap, size, best, value, taken, steps, none)
        if size > 0:
            runner_up[count] = value[heap[0]]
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
def _hurdles(
    bids: Flat, owners: Ints, trace: Items, carrier: int, offsets: Ints, items: Items
) -> tuple[Ints, Ints, Ints, Ints]:
    """What one carrier must beat.

    For each step of the trace, and a last one of saving 0: its saving, and the least saving with
    which the carrier goes before it. For each bundle: r(s), and the step that closes it.
    """
    last = 0
    while trace[last] >= 0:
        last += 1
    saving, hurdle = np.zeros(last + 1, np.int64), np.ones(last + 1, np.int64)
    taken_at = np.full(len(bids.order_fees), last, np.int64)
    for step in range(last):
        row = trace[step]
        saving[step] = bids.saving[row]
        hurdle[step] = saving[step] + (bids.priority[owners[row]] > bids.priority[carrier])
        for cell in range(bids.offsets[row], bids.offsets[row + 1]):
            taken_at[bids.items[cell]] = step
    fees, closes = np.zeros(len(offsets) - 1, np.int64), np.full(len(offsets) - 1, last, np.int64)
    for row in range(len(fees)):
        for cell in range(offsets[row], offsets[row + 1]):
            fees[row] += bids.order_fees[items[cell]]
            closes[row] = min(closes[row], taken_at[items[cell]])
    return saving, hurdle, fees, closes


@kernel
def _kept(pays: int, offered: int, closes: int, saving: Ints, hurdle: Ints) -> int:
    """r(s) less the payment, for a winning bid of saving `offered` that step `closes` would end."""
    if pays == AS_BID:
        return offered
    step = closes
    while pays == RUNNER_UP and step > 0 and offered >= hurdle[step - 1]:
        step -= 1
    return np.int64(saving[step])  # type: ignore[return-value]


@kernel
def replay(
    bids: Flat,
    owners: Ints,
    traces: Items,
    trace_of: Ints,
    pays: int,
    first: int,
    starts: Ints,
    offsets: Ints,
    items: Items,
    prices: Floats,
) -> tuple[Ints, Floats]:
    """The row won and the payment in money, each (K, carriers), for K reports of each carrier.

    The carriers are `first` onwards, own the bundles in `starts`, and each deviates alone.
    """
    won = np.full((len(prices), len(starts) - 1), -1, np.int64)
    paid = np.zeros((len(prices), len(starts) - 1), np.float64)
    for own in range(len(starts) - 1):
        begin, carrier = starts[own], first + own
        saving, hurdle, fees, closes = _hurdles(
            bids,
            owners,
            traces[trace_of[carrier]],
            carrier,
            offsets[begin : starts[own + 1] + 1],
            items,
        )
        for report in range(len(prices)):
            top, at = np.int64(0), -1
            for row in range(len(fees)):
                price = prices[report, begin + row]
                if price < np.inf:
                    offered = fees[row] - np.int64(np.rint(price * TICKS))
                    if offered > top and offered >= hurdle[closes[row]]:
                        top, at = offered, row
            if at >= 0:
                won[report, own] = begin + at
                kept = _kept(pays, top, closes[at], saving, hurdle)  # type: ignore[arg-type]
                paid[report, own] = (fees[at] - kept) / TICKS
    return won, paid


@kernel
def best_offers(
    bids: Flat,
    owners: Ints,
    traces: Items,
    trace_of: Ints,
    pays: int,
    starts: Ints,
    offsets: Ints,
    items: Items,
    costs: Ints,
) -> tuple[Ints, Ints, Ints]:
    """For each carrier: the most profitable row to offer alone, its price, and the utility.

    The row is -1 where nothing earns more than 0. Of equally good rows, the one with the least
    r(s) - c is taken, which makes Proposition 5's bound the tightest. The price stays clear of a
    tie where that costs nothing, since the next round's priority may lose it.
    """
    count = len(starts) - 1
    best = np.full(count, -1, np.int64)
    price, utility = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for carrier in range(count):
        begin = starts[carrier]
        saving, hurdle, fees, closes = _hurdles(
            bids,
            owners,
            traces[trace_of[carrier]],
            carrier,
            offsets[begin : starts[carrier + 1] + 1],
            items,
        )
        bound = np.int64(0)
        for row in range(len(fees)):
            least, surplus = hurdle[closes[row]], fees[row] - costs[begin + row]
            kept = _kept(pays, least, closes[row], saving, hurdle)
            earned, clear = surplus - kept, saving[closes[row]] + 1
            if _kept(pays, clear, closes[row], saving, hurdle) == kept:
                least = clear
            if earned > utility[carrier] or (earned == utility[carrier] > 0 and surplus < bound):
                best[carrier], price[carrier] = begin + row, fees[row] - least
                utility[carrier], bound = earned, surplus
    return best, price, utility
