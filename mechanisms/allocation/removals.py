"""What one carrier's reports leave for each other carrier to add, from shared removals.

Without a second carrier j, the first still adds its largest margin, but over other thresholds:

    W_without_j = V_j + max(0, the largest saving(s) - t_j(s) over its bids),

where V_j and t_j are those of `thresholds.py` in the market without j. No report changes them, so
each is solved for once, and only if its bid could have the largest margin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Bundles, Ints, Mask
from crowdbid.jit import bare
from crowdbid.mechanisms.allocation.determination import WinnerDetermination
from crowdbid.mechanisms.allocation.thresholds import Thresholds
from crowdbid.mechanisms.reports import Reports


class Removals(Thresholds):
    """Menu `j` is one carrier's menu, in the market without carrier `j`."""

    def __init__(self, problem: WinnerDetermination, carrier: int, bundles: Bundles) -> None:
        count, size = len(problem.bids.carriers), len(bundles)
        absent = [frozenset([carrier, other]) for other in range(count)]
        repeated = bundles.take(np.arange(count * size) % max(size, 1))
        super().__init__(problem, absent, np.arange(count + 1) * size, repeated)

    def added(self, reports: Reports, which: Ints, totals: Ints, beside: Mask) -> Ints:
        """W - W_without_j after each of the reports `which`, as (which, carriers).

        `totals` has each one's W. The answer is 0 for a carrier that is not marked in `beside`.
        """
        self._bound(np.flatnonzero(beside.any(axis=0)))
        added, pending = np.zeros(beside.shape, np.int64), beside.copy()
        sent = _Sent(reports.starts, reports.offered, reports.ticks, which, totals)
        bounds = _Bounds(self.starts, self._rivals_saving, self.fees, self._lower, self._known)
        while True:
            doubtful = np.zeros(len(self.fees), np.bool_)
            if not _settle(sent, bounds, pending, added, doubtful):
                return added
            self._solve(doubtful.nonzero()[0])


class _Sent(NamedTuple):
    """The arrays of `Reports`, those of them that are asked about, and W after each of those."""

    starts: Ints
    offered: Ints
    prices: Ints
    which: Ints
    totals: Ints


class _Bounds(NamedTuple):
    """What `Thresholds` knows so far."""

    starts: Ints
    rivals_saving: Ints
    fees: Ints
    lower: Ints
    known: Mask


@bare
def _settle(sent: _Sent, bounds: _Bounds, pending: Mask, added: Ints, doubtful: Mask) -> int:
    """Fill in each `pending` cell of `added` whose largest margin is over a known threshold.

    For the other cells, mark each row that may beat that margin as `doubtful`, since one large
    batch of solves costs less than many small ones. Returns how many such cells there are.
    """
    left = 0
    starts, rivals_saving, fees, lower, known = bounds
    offered, prices = sent.offered, sent.prices
    for k in range(len(sent.which)):
        begin, end = sent.starts[sent.which[k]], sent.starts[sent.which[k] + 1]
        for other in range(pending.shape[1]):
            if not pending[k, other]:
                continue
            best = best_known = 0
            for entry in range(begin, end):
                row = starts[other] + offered[entry]
                margin = fees[row] - prices[entry] - lower[row]
                best, best_known = max(best, margin), max(best_known, margin if known[row] else 0)
            if best == best_known:
                pending[k, other] = False
                added[k, other] = sent.totals[k] - rivals_saving[other] - best
                continue
            left += 1
            for entry in range(begin, end):
                row = starts[other] + offered[entry]
                doubtful[row] |= fees[row] - prices[entry] - lower[row] > best_known
    return left
