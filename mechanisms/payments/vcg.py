"""VCG (Appendix C), and two rules that pay less for the same allocation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.bids import Bids
from crowdbid.mechanisms.allocation.interface import Allocation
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
        """max(added - cut, 0), for the least whole cut that keeps their total within budget.

        The total is within budget if and only if, for every k, the k largest premiums are:
        (the sum of the k largest `added`) - k * cut <= budget.
        """
        added = added_savings(allocation)
        budget = round(self.share * allocation.saving())
        excess = np.cumsum(np.sort(added)[::-1]) - budget
        k = np.arange(1, len(added) + 1)
        cuts = (excess + k - 1) // k  # Rounded up.
        return np.maximum(added - int(cuts.max(initial=0)), 0)

    def reasons(self, bids: Bids, outcome: Outcome) -> list[Reason]:
        why = "to keep all premiums within their share of the saving"
        return [cut_from_vcg(win, why) for win in self.wins(bids, outcome)]
