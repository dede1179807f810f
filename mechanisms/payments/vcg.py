"""VCG (Appendix C), and two rules that pay less for the same allocation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.mechanisms.allocation.interface import Allocation
from crowdbid.mechanisms.payments.capped import CappedRule, added_savings
from crowdbid.numerals import parameter


class VCG(CappedRule):
    """The optimal allocation; a winner is paid its bid plus the saving that it adds (Vickrey,
    Clarke and Groves). Strategy-proof, efficient and individually rational.
    """

    def premiums(self, allocation: Allocation) -> Ints:
        return added_savings(allocation)

    def own_premiums(self, added: Ints) -> Ints:
        return added


class PayAsBid(CappedRule):
    """The optimal allocation; a winner is paid its bid (the first-price rule). Efficient at the
    bids and individually rational, but not strategy-proof.
    """

    def premiums(self, allocation: Allocation) -> Ints:
        return np.zeros_like(allocation.winning_rows())

    def own_premiums(self, added: Ints) -> Ints:
        return np.zeros_like(added)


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
        # The k largest premiums must shed their excess between them, for every k.
        excess = np.cumsum(np.sort(added)[::-1]) - round(self.share * allocation.saving())
        cuts = -(-excess // np.arange(1, len(added) + 1))
        return np.maximum(added - int(cuts.max(initial=0)), 0)
