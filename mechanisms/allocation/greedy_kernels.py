"""Compiled loops of the greedy mechanism. Amounts are in ticks.

The mechanism is the paper's Algorithm 2. A bid is *open* while it saves something, its carrier has
won nothing and none of its orders is taken. At each *step* the open bid with the best score wins.
A score is a saving over its bundle's weight. Between equal weights, savings are compared instead,
which is exact at any size. Of equal scores, the carrier with the larger priority goes first, and
within a carrier the earlier row.

A *trace* lists the winning rows of the run without one carrier. The run with it is the same until
it wins, so the trace answers every question about its reports:

- The first step of the trace that takes one of a bundle's orders *closes* the bundle.
- Scores fall along a trace, so a bid can win if and only if it goes before its closing step.
- Of the carrier's bids that can win, the one with the best score does.

Arrays start empty and are then filled, since numba is slow to compile other ways to make one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.jit import inner, kernel
from crowdbid.mechanisms.terms import AS_BID, RUNNER_UP
from crowdbid.money import TICKS

Items = NDArray[np.int32]


MAX_SAVING = 2.0**62
"""Above any fees, and within a 64-bit integer. Extreme weights can ask for more."""
MAX_RANK = 2**63 - 1


class Flat(NamedTuple):
    """The arrays of `Bids` that a run needs.

    Carrier `i` has the rows `starts[i]:starts[i + 1]`, and row `j` the orders
    `items[offsets[j]:offsets[j + 1]]`.
    """

    starts: Ints  # (carriers + 1,)
    offsets: Ints  # (rows + 1,)
    items: Items
    saving: Ints  # (rows,)
    weights: Floats  # (rows,), or empty if all are 1
    rank: Ints  # (rows,) in the order of the scores, and positive where they are
    priority: NDArray[np.uint64]  # (carriers,)
    order_fees: Ints  # (orders,)


class Traces(NamedTuple):
    """Row `trace_of[i]` of `rows` is the trace of the run without carrier `i`."""

    bids: Flat
    owners: Ints  # (rows of the bids,)
    rows: Items  # (traces, steps), each ended by -1
    trace_of: Ints  # (carriers,)


class Menus(NamedTuple):
    """The bundles on which some carriers may report, laid out as in `Flat`."""

    starts: Ints
    offsets: Ints
    items: Items
    weights: Floats


class Steps(NamedTuple):
    """The winning bids of a trace. A last one of saving 0 closes every bundle that is left.

    `first` is 1 where the step would win a tie with the absent carrier, as the last one does.
    """

    saving: Ints
    weights: Floats
    first: Ints


class Hurdles(NamedTuple):
    """A carrier's trace; and for each bundle of its menu r(s), the weight and the closing step."""

    steps: Steps
    fees: Ints
    weights: Floats
    closes: Ints


class RunState(NamedTuple):
    """A run between two steps. The carriers that may still win form a binary heap by `value`.

    A carrier's next best bid is looked for only when its closed one reaches the top. So below the
    top, `value` is only an upper bound.
    """

    heap: Ints  # (carriers,) of which a first part is in use
    best: Ints  # (carriers,) the best open row when last looked for, or -1 before that
    value: Ints  # (carriers,) that row's rank
    taken: Mask  # (orders,)


@kernel
def worth(saving: int, weight: float, own_weight: float) -> int:
    """The saving at which a bundle of `own_weight` has the score of another bid."""
    if weight == own_weight:
        return saving
    return np.int64(np.rint(min(saving / weight * own_weight, MAX_SAVING)))  # type: ignore[return-value]


@inner
def _sift(heap: Ints, size: int, value: Ints, priority: NDArray[np.uint64]) -> None:
    """Let the top of the heap sink to its place, by value and then by priority."""
    carrier, at = heap[0], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        better, right = heap[child], heap[min(child + 1, size - 1)]
        if value[right] > value[better] or (
            value[right] == value[better] and priority[right] > priority[better]
        ):
            child, better = child + 1, right
        if value[carrier] > value[better] or (
            value[carrier] == value[better] and priority[carrier] > priority[better]
        ):
            break
        heap[at], at = better, child
    heap[at] = carrier


@inner
def _advance(bids: Flat, state: RunState, size: int, out: Items, limit: int) -> int:
    """Take up to `limit` steps, writing their rows to `out`, and leave an open bid on top.

    `size` is the heap's, and its new size is returned.
    """
    starts, offsets, items, rank = bids.starts, bids.offsets, bids.items, bids.rank
    heap, best, value, taken = state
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
        # The carrier's next open row has a rank in this range. A winner has no next row.
        found, lowest, highest = -1, 1, value[carrier]
        if is_open:
            for cell in range(offsets[row], offsets[row + 1]):
                taken[items[cell]] = True
            out[count] = row
            count += 1
        else:
            # Backwards, large bundles raise `lowest` early, and the first of equal rows stays.
            for row in range(starts[carrier + 1] - 1, starts[carrier] - 1, -1):
                if lowest <= rank[row] <= highest:
                    cell, end = offsets[row], offsets[row + 1]
                    while cell < end and not taken[items[cell]]:
                        cell += 1
                    if cell == end:
                        found, lowest = row, rank[row]
        best[carrier], value[carrier] = found, lowest
        if found < 0:
            size -= 1
            heap[0] = heap[size]
        _sift(heap, size, value, bids.priority)
    return size


@kernel
def run(bids: Flat, with_traces: bool) -> tuple[Items, Ints, Items]:
    """The winning rows in step order, the runner-up's score L as a saving, and the traces.

    Trace `t` is the run without the winner of step `t`, and the last is the real run, which all
    losers share. Traces are padded with -1.
    """
    size = len(bids.priority)
    most_steps = min(size, len(bids.order_fees))
    heap, best, value = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    for carrier in range(size):
        heap[carrier], best[carrier], value[carrier] = carrier, -1, MAX_RANK
    taken = np.empty(len(bids.order_fees), np.bool_)
    taken[:] = False
    state = RunState(heap, best, value, taken)
    runner_up = np.empty(most_steps, np.int64)
    runner_up[:] = 0
    steps = np.empty(most_steps + 1, np.int32)
    steps[:] = -1
    traces = np.empty((most_steps + 1 if with_traces else 0, most_steps + 1), np.int32)
    traces[:] = -1
    # numba would compile `_advance` once more for a literal 0.
    count = no_steps = size - size

    size = _advance(bids, state, size, steps, no_steps)
    while size > 0:
        # The winner leaves the heap before its orders are taken, which brings up the runner-up.
        row = best[heap[0]]
        size -= 1
        heap[0] = heap[size]
        _sift(heap, size, value, bids.priority)
        size = _advance(bids, state, size, steps, no_steps)
        if size > 0:
            rival = best[heap[0]]
            runner_up[count] = bids.saving[rival]
            if len(bids.weights):
                runner_up[count] = worth(bids.saving[rival], bids.weights[rival], bids.weights[row])
        if with_traces:
            # This is also the state of the run without the winner: finish a copy of it.
            for step in range(count):
                traces[count, step] = steps[step]
            copy = RunState(heap.copy(), best.copy(), value.copy(), taken.copy())
            _advance(bids, copy, size, traces[count][count:], most_steps)
        for cell in range(bids.offsets[row], bids.offsets[row + 1]):
            taken[bids.items[cell]] = True
        steps[count] = row
        count += 1
        size = _advance(bids, state, size, steps, no_steps)
    if with_traces:
        for step in range(count):
            traces[count, step] = steps[step]
    return steps[:count], runner_up[:count], traces


@kernel
def hurdles(traces: Traces, carrier: int, menus: Menus, own: int) -> Hurdles:
    """What a carrier must go before, to win each bundle of the menu at position `own`."""
    bids, trace = traces.bids, traces.rows[traces.trace_of[carrier]]
    last = 0
    while trace[last] >= 0:
        last += 1
    size = last + 1
    steps = Steps(np.empty(size, np.int64), np.empty(size, np.float64), np.empty(size, np.int64))
    steps.weights[:] = 1.0
    steps.saving[last], steps.first[last] = 0, 1
    taken_at = np.empty(len(bids.order_fees), np.int64)  # The step that takes each order.
    taken_at[:] = last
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
    return Hurdles(steps, fees, weights, closes)


@kernel
def thresholds(traces: Traces, menus: Menus, carriers: Ints) -> Ints:
    """The threshold of each row of `menus`, in the hands of `carriers[row]`."""
    bids, found = traces.bids, np.empty(len(carriers), np.int64)
    marked = np.empty(len(bids.order_fees), np.int64)  # The last row so far that has each order.
    marked[:] = -1
    for row in range(len(carriers)):
        for cell in range(menus.offsets[row], menus.offsets[row + 1]):
            marked[menus.items[cell]] = row
        trace = traces.rows[traces.trace_of[carriers[row]]]
        closing = trace[_closing_step(bids, trace, marked, row)]
        found[row] = bids.saving[closing] if closing >= 0 else 0
        if closing >= 0 and len(bids.weights):
            found[row] = worth(found[row], bids.weights[closing], menus.weights[row])
    return found


@inner
def _closing_step(bids: Flat, trace: Items, marked: Ints, mark: int) -> int:
    """The first step that takes an order with this mark, or else the trace's end."""
    step = 0
    while trace[step] >= 0:
        for cell in range(bids.offsets[trace[step]], bids.offsets[trace[step] + 1]):
            if marked[bids.items[cell]] == mark:
                return step
        step += 1
    return step


@kernel
def beside(traces: Traces, queue: Ints, menus: Menus, carriers: Ints, rows: Ints) -> Ints:
    """For each of some rows of `menus`, the saving of the run without its carrier and its orders.

    That run follows the carrier's trace up to the step that closes the bundle. From there it goes
    down the `queue`, which has the bids that save something in the order of their scores.
    """
    bids, owners, found = traces.bids, traces.owners, np.empty(len(rows), np.int64)
    place = np.empty(len(owners), np.int64)
    for at in range(len(queue)):
        place[queue[at]] = at
    # Run `k` marks with `k` the orders that are taken, and the carriers that are done.
    taken, done = np.empty(len(bids.order_fees), np.int64), np.empty(len(bids.priority), np.int64)
    taken[:], done[:] = -1, -1
    offsets, items = bids.offsets, bids.items
    for k in range(len(rows)):
        carrier = carriers[rows[k]]
        done[carrier], found[k] = k, 0
        for cell in range(menus.offsets[rows[k]], menus.offsets[rows[k] + 1]):
            taken[menus.items[cell]] = k
        trace = traces.rows[traces.trace_of[carrier]]
        closes = _closing_step(bids, trace, taken, k)
        rest = place[trace[closes]] if trace[closes] >= 0 else len(queue)
        for at in range(rest - closes, len(queue)):
            row = queue[at] if at >= rest else trace[at - rest + closes]
            if done[owners[row]] == k:
                continue
            cell, end = offsets[row], offsets[row + 1]
            while cell < end and taken[items[cell]] != k:
                cell += 1
            if cell == end:
                done[owners[row]] = k
                found[k] += bids.saving[row]
                for cell in range(offsets[row], end):
                    taken[items[cell]] = k
    return found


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
    # The runner-up is the earliest step of the trace that the bid goes before.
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
        earlier_stays = first[-1]  # This is 1: of equal scores, the earlier row wins.
        for report in range(len(prices)):
            # The saving, weight and row of the best bid so far that can win.
            top, top_weight, at = np.int64(0), 1.0, -1
            for row in range(len(fees)):
                price = prices[report, begin + row]
                if price < np.inf:
                    offered = fees[row] - np.int64(np.rint(price * TICKS))
                    weight, step = weights[row], closes[row]
                    leads = _beats(offered, weight, top, top_weight, earlier_stays)  # type: ignore[arg-type]
                    if leads and _beats(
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
    only_menu = carrier - carrier  # numba would compile `hurdles` once more for a literal 0.
    steps, fees, weights, closes = hurdles(traces, carrier, menu, only_menu)
    saving, step_weights, first = steps
    earlier_stays = first[-1]  # This is 1: of equal scores, the earlier row wins.
    # The highest price at which each bundle goes before the step that closes it.
    dearest = np.zeros(len(fees), np.int64)
    for row in range(len(fees)):
        step, weight = closes[row], weights[row]
        low, high = np.int64(0), fees[row] + 1  # Savings that lose and that win, for bisection.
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
                if _beats(own, weights[row], top, top_weight, earlier_stays):  # type: ignore[arg-type]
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
        best_surplus = np.int64(0)  # r(s) - c of the best row.
        for own in range(len(fees)):
            row, weight, step = menus.starts[carrier] + own, weights[own], closes[own]
            level = worth(saving[step], step_weights[step], weight)
            # No rule pays more than the critical price, r(s) less this level.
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
            if earned > utility[carrier] or (
                earned == utility[carrier] > 0 and surplus < best_surplus
            ):
                best[carrier], price[carrier] = row, fees[own] - least
                utility[carrier], best_surplus = earned, surplus
    return best, price, utility
