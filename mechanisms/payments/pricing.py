"""One auction under a user's payment function: its outcome, its replays and its claim."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from crowdbid.arrays import Bundles, Floats
from crowdbid.bids import Offer
from crowdbid.errors import PluginError
from crowdbid.mechanisms.allocation.interface import Allocation
from crowdbid.mechanisms.auction import Auction
from crowdbid.mechanisms.payments.capped import CappedClearing
from crowdbid.mechanisms.payments.rule import AllocatedClearing, outcome_of
from crowdbid.mechanisms.protocol import FLOAT_NOISE_BITS, BrokenClaim, Counterfactual, Replays
from crowdbid.money import TICKS, snap
from crowdbid.outcome import Outcome


class Pricing(NamedTuple):
    """A user's function, which pays one winner or, if `joint`, everybody at once."""

    function: Callable[..., Any]
    name: str
    joint: bool

    def payments(self, auction: Auction, winners: Sequence[Offer]) -> dict[str, float]:
        """What these winners are paid and, by a joint function, any other carriers."""
        if not self.joint:
            paid = {winner.carrier: self.function(auction, winner) for winner in winners}
        elif hasattr(result := self.function(auction), "items"):
            paid = dict(result.items())
        else:
            raise PluginError(
                f"The joint rule {self.name!r} returned {result!r}. "
                "It must return a mapping of each winner's id, `winner.carrier`, to its payment."
            )
        if unpaid := [winner.carrier for winner in winners if winner.carrier not in paid]:
            raise PluginError(
                f"The joint rule {self.name!r} gave no payment for the winner {unpaid[0]!r}. "
                "The keys of its mapping are ids, as in `winner.carrier`."
            )
        return {carrier: self._number(carrier, amount) for carrier, amount in paid.items()}

    def _number(self, carrier: str, amount: object) -> float:
        """A payment must be a number, but need not be a sensible one."""
        if isinstance(amount, np.ndarray) and not amount.ndim:
            amount = amount.item()
        if isinstance(amount, bool) or not isinstance(amount, Real | Decimal):
            raise PluginError(
                f"The rule {self.name!r} returned {amount!r} for carrier {carrier!r}. "
                "It must return the payment as a number."
            )
        return float(amount)


class FunctionClearing(AllocatedClearing[Any, Any]):
    """A replay prices only the carrier that it is about."""

    def __init__(self, allocation: Allocation, pricing: Pricing) -> None:
        super().__init__(allocation)
        self._pricing = pricing

    @cached_property
    def outcome(self) -> Outcome:
        payments = np.zeros(len(self.bids.carriers))
        for name, amount in self.payments(self.allocation, self.allocation.winners()).items():
            payments[self.bids.index(name)] = amount
        return outcome_of(self.allocation, payments)

    @property
    def pays_losers(self) -> bool:
        """Whether a losing report, too, must be priced."""
        return self._pricing.joint

    def payments(self, allocation: Allocation, winners: Sequence[Offer]) -> dict[str, float]:
        """`Pricing.payments` in this allocation."""
        return self._pricing.payments(Auction(allocation, self.bids), winners)

    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        rivals, name = self.rivals(carrier, bundles), self.bids.carriers[carrier]

        def replay(reports: Floats) -> Replays:
            won = rivals.won(reports)
            payments, exact = np.zeros(len(reports)), True
            for k in np.flatnonzero((won >= 0) | self.pays_losers):
                changed = rivals.after(reports[k])
                winners = [rivals.offer(won[k], reports[k])] if won[k] >= 0 else []
                payments[k] = self.payments(changed, winners).get(name, 0.0)
                exact &= changed.exact
            return Replays(won, snap(payments), exact and self.allocation.exact)

        return replay


class ClaimedClearing(FunctionClearing, CappedClearing):
    """The rule claims `capped_by_vcg`, so its regret is exact and each payment is checked."""

    @property
    def pays_losers(self) -> bool:
        return False

    def payments(self, allocation: Allocation, winners: Sequence[Offer]) -> dict[str, float]:
        paid = super().payments(allocation, winners)
        # A joint function pays everybody, also where only one winner was asked about.
        priced = allocation.winners() if self._pricing.joint else winners
        bid_of = {each.carrier: each.bid for each in priced}
        for name, amount in paid.items():
            self._check_claim(allocation, name, bid_of.get(name), amount)
        return paid

    def _check_claim(
        self, allocation: Allocation, name: str, bid: float | None, amount: float
    ) -> None:
        """Raise unless a winner gets from its bid up to VCG's payment, and a loser (no bid) 0."""
        low = high = slack = 0
        if bid is not None:
            saving, low = allocation.saving(), round(bid * TICKS)
            high = low + saving - allocation.saving(frozenset([self.bids.index(name)]))
            slack = (saving + low) >> FLOAT_NOISE_BITS
        if allocation.exact and not low - slack <= np.rint(amount * TICKS) <= high + slack:
            limits = f"it bids {low / TICKS} and VCG would pay it {high / TICKS}"
            raise BrokenClaim(
                f"Carrier {name!r} is paid {snap(amount)}, though "
                f"{'it loses' if bid is None else limits}. That breaks the claim "
                "capped_by_vcg=True. Mend the payment, or drop the claim."
            )
