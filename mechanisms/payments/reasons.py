"""What set a winner's price, in words.

A rule explains itself with a method `reasons(bids, outcome)`, which returns a `Reason` for each
winner in the order of the carriers. This file has the sentences that several rules share.
"""

from __future__ import annotations

from typing import NamedTuple

from crowdbid.bids import Bids, Offer
from crowdbid.mechanisms.allocation.interface import Allocation
from crowdbid.mechanisms.auction import Auction
from crowdbid.mechanisms.phrases import bid_of, braces, listed
from crowdbid.mechanisms.protocol import Mechanism
from crowdbid.money import money_text as money
from crowdbid.numerals import number
from crowdbid.outcome import Outcome


class Reason(NamedTuple):
    """What set a price: in a few words for a table, and in full."""

    short: str
    full: str


class Win(NamedTuple):
    """A winning offer and its payment. `auction` and `offer` have the fees that the rule sees."""

    auction: Auction
    offer: Offer
    paid: float
    real_fees: float


def reasons_for(rule: Mechanism, bids: Bids, outcome: Outcome) -> list[Reason]:
    """Why each winner was paid what it was under any mechanism, in the order of the carriers."""
    # An inherited `reasons` does not count, since a subclass may pay in its own way. Nor does a
    # plug-in's, which may mean something else by that name.
    kind = type(rule)
    if "reasons" in vars(kind) and kind.__module__.startswith(f"{__package__}."):
        return list(kind.reasons(rule, bids, outcome))  # type: ignore[attr-defined]
    unknown = Reason("the mechanism's own code", "The mechanism's own code set this payment.")
    return [unknown for row in outcome.won if row >= 0]


def wins(allocation: Allocation, bids: Bids, outcome: Outcome) -> list[Win]:
    """The winners of an outcome, given the rule's allocation and the bids before its reserve."""
    auction = Auction(allocation, allocation.bids)
    return [
        Win(auction, allocation.bids.offer(row), float(paid), bids.offer(row).fees)
        for row, paid in zip(outcome.won.tolist(), outcome.payments, strict=True)
        if row >= 0
    ]


def critical_price_sentence(win: Win) -> str:
    """Up to which bid the bundle wins."""
    price = money(win.auction.critical_price(win.offer))
    return f"Offered alone, {braces(win.offer.bundle)} wins at any bid under {price}."


def as_bid(win: Win) -> Reason:
    """The winner is paid its bid."""
    return Reason("its own bid", f"It is paid its bid. {critical_price_sentence(win)}")


def by_removal(win: Win) -> Reason:
    """The winner is paid its bid and the saving that it adds."""
    added, (short, full) = _removal(win)
    return Reason(short, f"{full} It is paid its bid plus that difference of {money(added)}.")


def cut_from_vcg(win: Win, why: str) -> Reason:
    """The winner is paid at most what VCG pays. `why` ends the sentence about a cut."""
    added, (short, full) = _removal(win)
    vcg = win.offer.bid + added
    full += f" VCG would pay its bid plus that difference, {money(vcg)}"
    cut = money(vcg - win.paid)
    if cut == "0":
        return Reason(short, f"{full}, and so does this rule.")
    short += f"; cut by {number(float(cut))}"
    return Reason(short, f"{full}. This rule pays {cut} less, {why}.")


def _removal(win: Win) -> tuple[float, Reason]:
    """The saving that a winner adds, and what happens without it."""
    auction, carrier = win.auction, win.offer.carrier
    rest = auction.without(carrier)
    new = [each for each in rest.winners if each not in auction.winners]
    instead = f"{listed(map(bid_of, new))} would win" if new else "no other bid would win instead"
    change = f"the total saving falls from {money(auction.saving)} to {money(rest.saving)}"
    added = auction.saving - rest.saving
    short = f"its removal, which loses {number(added)} of the saving"
    return added, Reason(short, f"Without {carrier}, {instead}, and {change}.")
