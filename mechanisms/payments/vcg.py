"""VCG (Appendix C), and two rules that pay less for the same allocation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.bids import Bids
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
        return np.asarray(np.maximum(added - self._cuts(added[None], [allocation.saving()]), 0))

    def replayed_premiums(self, rivals: OptimalRivals, wins: Awards, added: Ints) -> Ints:
        savings = (rivals.saving + wins.added).tolist()
        return np.asarray(np.maximum(wins.added - self._cuts(added, savings), 0))

    def _cuts(self, added: Ints, savings: list[int]) -> Ints:
        """For each line of `added`, the least whole cut that keeps the premiums within budget.

        Their total is within budget if and only if, for every k, the k largest premiums are:
        (the sum of the k largest `added`) - k * cut <= budget. So zeros in a line change nothing.
        """
        budgets = np.array([round(self.share * saving) for saving in savings])
        excess = np.sort(added)[:, ::-1].cumsum(axis=1) - budgets[:, None]
        k = np.arange(1, added.shape[1] + 1)
        cuts: Ints = (excess + k - 1) // k  # Rounded up.
        return np.asarray(cuts.max(axis=1, initial=0))

    def reasons(self, bids: Bids, outcome: Outcome) -> list[Reason]:
        why = "to keep all premiums within their share of the saving"
        return [cut_from_vcg(win, why) for win in self.wins(bids, outcome)]
