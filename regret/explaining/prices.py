"""What set a winner's price, rule by rule."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from crowdbid.bids import Bids, Offer
from crowdbid.mechanisms import Auction, Mechanism
from crowdbid.mechanisms.payments.core import Core
from crowdbid.mechanisms.payments.function import PaymentRule
from crowdbid.mechanisms.payments.greedy import Greedy, GreedyCritical, GreedyPayAsBid
from crowdbid.mechanisms.payments.posted_price import PostedPrice
from crowdbid.mechanisms.payments.vcg import VCG, PayAsBid, Threshold
from crowdbid.money import money_text as money
from crowdbid.numerals import number
from crowdbid.regret.explaining.words import bid_of, braces, listed


class Reason(NamedTuple):
    """What set a price: in a few words for a table, and in full."""

    short: str
    full: str


class Prices:
    """The reasons for the payments of one auction."""

    def __init__(self, rule: Mechanism, bids: Bids) -> None:
        self.rule: Any = rule
        self.bids = bids

    @cached_property
    def allocation(self) -> Any:
        """The rule's allocation, which has the fees that the rule sees."""
        return self.rule.open(self.bids).allocation

    @cached_property
    def auction(self) -> Auction:
        return Auction(self.allocation, self.allocation.bids)

    def reason(self, row: int, paid: float) -> Reason:
        """Why the winning bid in this row of the bids was paid `paid`."""
        # By exact type, since a subclass may pay in its own way.
        return _REASONS.get(type(self.rule), _unknown)(self, row, paid)

    def winner(self, row: int) -> tuple[Offer, str]:
        """An offer as the rule sees it, and its fees in words."""
        offer = self.allocation.bids.offer(row)
        reserved = " under the reserve" * (offer.fees != self.bids.offer(row).fees)
        return offer, f"the bundle's fees of {money(offer.fees)}{reserved}"


def _removal(prices: Prices, row: int) -> tuple[Offer, float, str, str]:
    """A winner, the saving that it adds, and what happens without it, in short and in full."""
    winner, auction = prices.winner(row)[0], prices.auction
    rest = auction.without(winner.carrier)
    new = [each for each in rest.winners if each not in auction.winners]
    change = f"the total saving falls from {money(auction.saving)} to {money(rest.saving)}"
    instead = f"{listed(map(bid_of, new))} would win" if new else "no other bid would win instead"
    full = f"Without {winner.carrier}, {instead}, and {change}."
    added = auction.saving - rest.saving
    return winner, added, f"its removal, which loses {number(added)} of the saving", full


def _vcg(prices: Prices, row: int, paid: float) -> Reason:
    _, added, short, full = _removal(prices, row)
    return Reason(short, f"{full} It is paid its bid plus that difference of {money(added)}.")


def _cut_from_vcg(why: str) -> Callable[[Prices, int, float], Reason]:
    def reason(prices: Prices, row: int, paid: float) -> Reason:
        winner, added, short, full = _removal(prices, row)
        full += f" VCG would pay its bid plus that difference, {money(winner.bid + added)}"
        if (cut := money(winner.bid + added - paid)) == "0":
            return Reason(short, f"{full}, and so does this rule.")
        return Reason(
            f"{short}; cut by {number(float(cut))}", f"{full}. This rule pays {cut} less, {why}."
        )

    return reason


def _as_bid(prices: Prices, row: int, paid: float) -> Reason:
    return Reason("its own bid", f"It is paid its bid. {_critical(prices, row)}")


def _critical(prices: Prices, row: int) -> str:
    winner = prices.winner(row)[0]
    price = money(prices.auction.critical_price(winner))
    return f"Offered alone, {braces(winner.bundle)} wins at any bid under {price}."


def _steps(prices: Prices, absent: str | None = None) -> list[Offer]:
    """Greedy's winning offers, in turn."""
    run = prices.allocation
    run = run.again(run.bids.without(absent)) if absent else run
    return [run.bids.offer(row) for row in run.steps()[0]]


def _runner_up(prices: Prices, row: int, paid: float) -> Reason:
    winner, fees = prices.winner(row)
    step = _steps(prices).index(winner)
    rival = next(iter(_steps(prices, winner.carrier)[step:]), None)
    turn = f"It won at step {step + 1}"
    if rival is None:
        return Reason(
            "no rival bid was left", f"{turn}, with no rival bid left. It is paid {fees}."
        )
    full = f"{turn}, when the best open bid of a rival was {bid_of(rival)}."
    return Reason(f"the runner-up: {_named(rival)}", f"{full} {_less(winner, fees, rival, paid)}")


def _first_clash(prices: Prices, row: int, paid: float) -> Reason:
    winner, fees = prices.winner(row)
    steps, without = _steps(prices, winner.carrier), f"Without {winner.carrier}"
    rival = next((each for each in steps if set(each.bundle) & set(winner.bundle)), None)
    if rival is None:
        full = f"{without}, no rival would win any of these orders. It is paid {fees}."
        return Reason("no rival would take its orders", full)
    full = f"{without}, the first to take one of these orders would be {bid_of(rival)}."
    return Reason(_named(rival), f"{full} {_less(winner, fees, rival, paid)}")


def _named(rival: Offer) -> str:
    return f"{rival.carrier}'s bid on {braces(rival.bundle)}"


def _less(winner: Offer, fees: str, rival: Offer, paid: float) -> str:
    saving, kept = money(rival.saving), money(winner.fees - paid)
    if kept == saving:
        return f"It is paid {fees}, less that bid's saving of {saving}."
    ranks = f"That bid saves {saving}, which ranks as a saving of {kept} on this bundle."
    return f"{ranks} It is paid {fees}, less {kept}."


def _posted(prices: Prices, row: int, paid: float) -> Reason:
    share, fees = f"{100 * prices.rule.share:g}%", money(prices.bids.offer(row).fees)
    full = f"It is paid the posted {share} of the bundle's fees of {fees}, whatever anyone bids."
    return Reason(f"the posted {share} of the fees", full)


def _function(prices: Prices, row: int, paid: float) -> Reason:
    name = prices.rule.__name__
    full = f"The function {name} set this payment."
    # A user's allocation need have no critical price.
    known = isinstance(prices.rule.allocation, str)
    return Reason(f"the function {name}", f"{full} {_critical(prices, row)}" if known else full)


def _unknown(prices: Prices, row: int, paid: float) -> Reason:
    return Reason("the mechanism's own code", "The mechanism's own code set this payment.")


_REASONS: dict[type, Callable[[Prices, int, float], Reason]] = {
    VCG: _vcg,
    PayAsBid: _as_bid,
    Threshold: _cut_from_vcg("to keep all premiums within their share of the saving"),
    Core: _cut_from_vcg("so that no group of carriers could offer the platform a better deal"),
    Greedy: _runner_up,
    GreedyCritical: _first_clash,
    GreedyPayAsBid: _as_bid,
    PostedPrice: _posted,
    PaymentRule: _function,
}
