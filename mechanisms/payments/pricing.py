"""A user's payment function: calling it, and checking its answers and its claim."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.bids import Bids, Offer
from crowdbid.errors import PluginError
from crowdbid.mechanisms.allocation.interface import Allocation
from crowdbid.mechanisms.auction import Auction
from crowdbid.mechanisms.payments.cases import CaseAuction, Cases, Figures, NeedsReplay
from crowdbid.mechanisms.payments.vectorized import pay_all
from crowdbid.mechanisms.protocol import FLOAT_NOISE_BITS, BrokenClaim
from crowdbid.money import TICKS, snap


class Pricing(NamedTuple):
    """A function that pays one winner; if `joint`, everybody; if `vectorized`, many `Cases`.

    If it is `claimed` to be capped by VCG, each payment is checked.
    """

    function: Callable[..., Any]
    name: str
    joint: bool
    vectorized: bool
    claimed: bool

    def of_cases(self, cases: Cases) -> Floats | None:
        """Each case's payment in money, or None if the function needs the whole auction.

        A `joint` function always does, and is not asked.
        """
        if not len(cases):
            return np.zeros(0)
        payments = (
            pay_all(self.function, self.name, cases) if self.vectorized else self._each(cases)
        )
        if payments is not None and self.claimed:
            totals, without = cases.totals, cases.totals_without
            outside = _outside(payments, cases.prices, totals, without)
            if outside.any() and cases.prospects.exact:
                k = int(outside.argmax())
                added = totals.item(k) - without.item(k)
                raise _broken(cases.label(k)[0], payments[k], cases.prices.item(k), added)
        return payments

    def _each(self, cases: Cases) -> Floats | None:
        figures, function, payments = Figures(cases), self.function, []
        with suppress(NeedsReplay):
            for case, winner in enumerate(figures.offers()):
                paid = function(CaseAuction(figures, case, winner), winner)
                if figures.needs_replay:
                    break
                payments.append(paid if type(paid) is float else self._number(winner.carrier, paid))
        return None if figures.needs_replay else np.array(payments)

    def in_auction(
        self, allocation: Allocation, names: Bids, winners: Sequence[Offer]
    ) -> dict[str, float]:
        """What these winners are paid and, by a joint function, any other carriers."""
        auction = Auction(allocation, names)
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
        amounts = {carrier: self._number(carrier, amount) for carrier, amount in paid.items()}
        if self.claimed:
            # A joint function pays everybody, also where only one winner was asked about.
            bid_of = {
                each.carrier: each.bid for each in (auction.winners if self.joint else winners)
            }
            for carrier, amount in amounts.items():
                _check_claim(allocation, names, carrier, bid_of.get(carrier), amount)
        return amounts

    def _number(self, carrier: str, amount: object) -> float:
        """A payment must be a number, but need not be a sensible one."""
        if isinstance(amount, float):
            return float(amount)
        if isinstance(amount, np.ndarray) and not amount.ndim:
            amount = amount.item()
        if isinstance(amount, bool) or not isinstance(amount, Real | Decimal):
            raise PluginError(
                f"The rule {self.name!r} returned {amount!r} for carrier {carrier!r}. "
                "It must return the payment as a number."
            )
        return float(amount)


def _check_claim(
    allocation: Allocation, names: Bids, carrier: str, bid: float | None, amount: float
) -> None:
    """Raise unless a winner gets from its bid up to VCG's payment, and a loser (no bid) 0."""
    price = total = without = 0
    if bid is not None:
        price, total = round(bid * TICKS), allocation.saving()
        without = allocation.saving(frozenset([names.index(carrier)]))
    if allocation.exact and _outside(amount, price, total, without):
        raise _broken(carrier, amount, None if bid is None else price, total - without)


def _outside(
    paid: Floats | float, price: Ints | int, total: Ints | int, without: Ints | int
) -> Any:
    """Whether a payment in money is outside a price in ticks and its VCG payment, or is NaN."""
    slack, ticks = (total + price) >> FLOAT_NOISE_BITS, np.rint(paid * TICKS)
    return ~((price - slack <= ticks) & (ticks <= price + total - without + slack))


def _broken(carrier: str, amount: float, price: int | None, added: int) -> BrokenClaim:
    limits = "it loses"
    if price is not None:
        limits = f"it bids {price / TICKS} and VCG would pay it {(price + added) / TICKS}"
    return BrokenClaim(
        f"Carrier {carrier!r} is paid {snap(amount)}, though {limits}. That breaks the claim "
        "capped_by_vcg=True. Mend the payment, or drop the claim."
    )
