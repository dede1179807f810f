"""VCG (Appendix C), and two rules that pay less for the same allocation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.bids import Bids
from crowdbid.jit import bare
from crowdbid.mechanisms.allocation.interface import Allocation
from crowdbid.mechanisms.allocation.rivals import Awards, OptimalRivals
from crowdbid.mechanisms.payments.capped import CappedRule, added_savings
from crowdbid.mechanisms.payments.reasons import Reason, as_bid, by_removal, cut_from_vcg
from crowdbid.mechanisms.terms import AS_BID, CRITICAL
from crowdbid.numerals import parameter
from crowdbid.outcome import Outcome


class VCG(CappedRule):
    """The optimal allocation; a winner is paid its bid plus the saving that it adds (Vickrey,
    Clarke and Groves). Strategy-proof, efficient and individually rational.
    """

    pays = CRITICAL

    def own_premiums(self, added: Ints) -> Ints:
        return added

    def reasons(self, bids: Bids, outcome: Outcome) -> list[Reason]:
        return [by_removal(win) for win in self.wins(bids, outcome)]


class PayAsBid(CappedRule):
    """The optimal allocation; a winner is paid its bid (the first-price rule). Efficient at the
    bids and individually rational, but not strategy-proof.
    """

    pays = AS_BID

    def premiums(self, allocation: Allocation) -> Ints:
        # The default would solve for what each winner adds, only to ignore it.
        return np.zeros_like(allocation.winning_rows())

    def own_premiums(self, added: Ints) -> Ints:
        return np.zeros_like(added)

    def reasons(self, bids: Bids, outcome: Outcome) -> list[Reason]:
        return [as_bid(win) for win in self.wins(bids, outcome)]


@dataclass(frozen=True, kw_only=True)
class Threshold(CappedRule):
    """The optimal allocation; VCG's premiums, each cut by one common amount until they total at
    most a share of the saving (Parkes, Kalagnanam and Eso 2001). Not strategy-proof.
    """

    share: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        parameter("share", self.share, 0, 1)

    def premiums(self, allocation: Allocation) -> Ints:
        added = added_savings(allocation)
        (cut,) = self._cuts(added[None], np.array([allocation.saving()]))
        return np.asarray(np.maximum(added - cut, 0))

    def replayed_premiums(self, rivals: OptimalRivals, wins: Awards, added: Ints) -> Ints:
        return np.asarray(np.maximum(wins.added - self._cuts(added, rivals.saving + wins.added), 0))

    def _cuts(self, added: Ints, savings: Ints) -> Ints:
        """For each line of `added` and its total saving, the cut that keeps within the budget."""
        budgets = self.share * savings
        if not isinstance(self.share, int):
            budgets = np.rint(budgets.astype(np.float64))
        cuts = np.zeros(len(savings), np.int64)
        _least_cuts(added, budgets.astype(np.int64), cuts)
        return cuts

    def reasons(self, bids: Bids, outcome: Outcome) -> list[Reason]:
        why = "to keep all premiums within their share of the saving"
        return [cut_from_vcg(win, why) for win in self.wins(bids, outcome)]


@bare
def _least_cuts(added: Ints, budgets: Ints, cuts: Ints) -> None:
    """Raise each cut from 0 to the least at which its line's max(added - cut, 0) meet the budget.

    Each tick of cut saves a tick on every premium that is left, so the excess over their number is
    never too much to add. That is Newton's method, and it ends when no more premiums drop to 0.
    """
    for line in range(len(cuts)):
        while True:
            excess, count = -budgets[line], 0
            for premium in added[line]:
                excess += max(premium - cuts[line], 0)
                count += premium > cuts[line]
            if excess <= 0 or not count:
                break
            cuts[line] += (excess + count - 1) // count  # Rounded up.
