"""What one carrier's reports leave for each other carrier to add, from shared removals.

Without a second carrier j, the first still adds its largest margin, but over other thresholds:

    W_without_j = V_j + max(0, the largest saving(s) - t_j(s) over its bids),

where V_j and t_j are those of `thresholds.py` in the market without j. No report changes them, so
each is solved for once, and only if its bid could have the largest margin.
"""

from __future__ import annotations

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

    def savings_after(self, reports: Reports, which: Ints, others: Ints) -> Ints:
        """The largest total saving after each report `which[k]`, without carrier `others[k]`."""
        rivals_savings = self.rivals_savings(others)
        margins, leaders = np.empty((2, len(which)), np.int64)
        pending = np.arange(len(which))
        while len(pending):
            _lead(
                reports.starts,
                reports.offered,
                reports.ticks,
                self.fees,
                self._lower,
                self._known,
                which,
                self.starts[others],
                pending,
                margins,
                leaders,
            )
            pending = pending[leaders[pending] >= 0]
            if len(pending):
                self._solve(np.unique(leaders[pending]))
        return np.asarray(rivals_savings + margins)


@bare
def _lead(
    starts: Ints,
    offered: Ints,
    prices: Ints,
    fees: Ints,
    lower: Ints,
    known: Mask,
    which: Ints,
    menus: Ints,
    pending: Ints,
    margins: Ints,
    leaders: Ints,
) -> None:
    """For each pending `k`, the largest margin of report `which[k]` over the bounds `lower`.

    Its menu begins at row `menus[k]`. Its leader is the row with that margin if the row's threshold
    is not yet known, and otherwise -1.
    """
    for k in pending:
        best, leader = 0, -1
        for entry in range(starts[which[k]], starts[which[k] + 1]):
            row = menus[k] + offered[entry]
            margin = fees[row] - prices[entry] - lower[row]
            if margin > best or (margin == best and known[row]):
                best, leader = margin, -1 if known[row] else row
        margins[k], leaders[k] = best, leader
