"""Three ways to pay for the greedy allocation. Each has exact best responses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, Mask
from crowdbid.bids import Bids, BundleRows, Offer
from crowdbid.market import Market
from crowdbid.mechanisms.allocation.greedy import GreedyRivals, GreedyRun, Ranking
from crowdbid.mechanisms.payments.reasons import Reason, Win, as_bid, wins
from crowdbid.mechanisms.payments.rule import AllocatedClearing, Reserve
from crowdbid.mechanisms.phrases import bid_of, braces
from crowdbid.mechanisms.protocol import (
    BestOffers,
    Bulk,
    Clearing,
    Counterfactual,
    Deviations,
    Replays,
    WarmMechanism,
)
from crowdbid.mechanisms.terms import AS_BID, CRITICAL, RUNNER_UP, Terms
from crowdbid.money import TICKS
from crowdbid.money import money_text as money
from crowdbid.outcome import Outcome


@dataclass(frozen=True, kw_only=True)
class Greedy(Ranking, Reserve, WarmMechanism):
    """The open bid with the largest saving wins, and is paid its fees less the largest open saving
    of any other carrier.
    """

    pays: ClassVar[int] = RUNNER_UP

    def __post_init__(self) -> None:
        Ranking.__post_init__(self)
        Reserve.__post_init__(self)

    def open(self, bids: Bids) -> Clearing:
        return _GreedyClearing(self.allocate(self.reserved(bids)), self.pays)

    def reasons(self, bids: Bids, outcome: Outcome) -> list[Reason]:
        run = self.allocate(self.reserved(bids))
        return [_by_runner_up(run, win) for win in wins(run, bids, outcome)]


class GreedyCritical(Greedy):
    """The greedy allocation. A winner is paid its fees less t(s), the least saving with which its
    bundle, offered alone, would still win.
    """

    pays = CRITICAL

    def reasons(self, bids: Bids, outcome: Outcome) -> list[Reason]:
        run = self.allocate(self.reserved(bids))
        return [_by_closing_step(run, win) for win in wins(run, bids, outcome)]


class GreedyPayAsBid(Greedy):
    """The greedy allocation. A winner is paid its bid."""

    pays = AS_BID

    def reasons(self, bids: Bids, outcome: Outcome) -> list[Reason]:
        run = self.allocate(self.reserved(bids))
        return [as_bid(win) for win in wins(run, bids, outcome)]


class _GreedyClearing(AllocatedClearing[GreedyRun, GreedyRivals]):
    plays_best_offer = True

    def __init__(self, run: GreedyRun, pays: int) -> None:
        super().__init__(run)
        self._pays = pays

    @cached_property
    def outcome(self) -> Outcome:
        bids = self.bids
        if self._pays != RUNNER_UP:
            # The outcome is each carrier's replay of its own bids.
            (won,), (payments,) = self.allocation.deviate(self._pays, bids, bids.prices[None])
            return Outcome(won, payments)
        # The run itself meets each runner-up, so this rule needs no traces.
        rows, runner_up = self.allocation.steps()
        winners = np.searchsorted(bids.starts, rows, side="right") - 1
        won, payments = np.full(len(bids.carriers), -1), np.zeros(len(bids.carriers))
        won[winners] = rows
        payments[winners] = (bids.fee_ticks[rows] - runner_up) / TICKS
        return Outcome(won, payments)

    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        rivals = self.rivals(carrier, bundles)
        return lambda reports: Replays(*rivals.paid(self._pays, reports), exact=True)

    def terms(self, carrier: int, bundles: Bundles) -> Terms:
        return self.rivals(carrier, bundles).terms(self._pays)

    def bulk(self, carrier: int, bundles: Bundles) -> Bulk:
        rivals = self.rivals(carrier, bundles)
        return lambda reports: Replays(*rivals.paid_in_bulk(self._pays, reports), exact=True)

    def deviate(self, table: BundleRows, asks: Floats, counts: Ints) -> Deviations:
        won, payments = self.allocation.deviate(self._pays, table, asks)
        return Deviations(won, payments, np.ones(len(counts), dtype=np.bool_))

    def best_offers(self, market: Market, carriers: Ints) -> BestOffers:
        known = np.ones(len(market.carriers), dtype=np.bool_)
        return BestOffers(*self.allocation.best_offers(self._pays, market), known)

    def unconfirmed(self, market: Market, offers: BestOffers) -> Mask:
        """None: the offers were priced by the replays' own kernels."""
        return np.zeros_like(offers.known)


def _by_runner_up(run: GreedyRun, win: Win) -> Reason:
    step = _steps(run).index(win.offer)
    turn = f"It won at step {step + 1}"
    # Without the winner, the runner-up takes that step.
    later = _steps(run, without=win.offer.carrier)[step:]
    if not later:
        full = f"{turn}, with no rival bid left. It is paid {_fees(win)}."
        return Reason("no rival bid was left", full)
    rival = later[0]
    full = f"{turn}, when the best open bid of a rival was {bid_of(rival)}."
    return Reason(f"the runner-up: {_named(rival)}", f"{full} {_fees_less(win, rival)}")


def _by_closing_step(run: GreedyRun, win: Win) -> Reason:
    carrier, orders = win.offer.carrier, set(win.offer.bundle)
    rival = next((each for each in _steps(run, without=carrier) if orders & set(each.bundle)), None)
    if rival is None:
        full = f"Without {carrier}, no rival would win any of these orders."
        return Reason("no rival would take its orders", f"{full} It is paid {_fees(win)}.")
    full = f"Without {carrier}, the first to take one of these orders would be {bid_of(rival)}."
    return Reason(_named(rival), f"{full} {_fees_less(win, rival)}")


def _steps(run: GreedyRun, without: str | None = None) -> list[Offer]:
    """The winning offers, in turn."""
    if without is not None:
        run = run.again(run.bids.without(without))
    rows, _ = run.steps()
    return [run.bids.offer(row) for row in rows]


def _named(rival: Offer) -> str:
    return f"{rival.carrier}'s bid on {braces(rival.bundle)}"


def _fees(win: Win) -> str:
    fees = f"the bundle's fees of {money(win.offer.fees)}"
    return fees if win.offer.fees == win.real_fees else f"{fees} under the reserve"


def _fees_less(win: Win, rival: Offer) -> str:
    """How the rival's saving gives the payment. Weights can make the two amounts differ."""
    saving, kept = money(rival.saving), money(win.offer.fees - win.paid)
    if kept == saving:
        return f"It is paid {_fees(win)}, less that bid's saving of {saving}."
    ranks = f"That bid saves {saving}, which ranks as a saving of {kept} on this bundle."
    return f"{ranks} It is paid {_fees(win)}, less {kept}."
