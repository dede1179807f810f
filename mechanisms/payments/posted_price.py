"""Posted prices: the platform names the pay, and carriers choose in turn."""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, Mask
from crowdbid.bids import Bids
from crowdbid.market import Market
from crowdbid.mechanisms.payments.reasons import Reason
from crowdbid.mechanisms.protocol import (
    BestOffers,
    Bulk,
    Clearing,
    Counterfactual,
    Replays,
    WarmMechanism,
)
from crowdbid.mechanisms.reports import Reports
from crowdbid.mechanisms.terms import CRITICAL, Terms
from crowdbid.money import TICKS, money_text, to_ticks
from crowdbid.numerals import parameter
from crowdbid.outcome import Outcome


class PostedPrice(WarmMechanism):
    """Every bundle pays a set share of its fees. In order of priority, each carrier takes the open
    bundle whose pay most exceeds its bid.
    """

    def __init__(self, *, share: float = 0.5) -> None:
        self.share = parameter("share", share, 0, 1)

    def open(self, bids: Bids) -> Clearing:
        return _Turns(bids, self.share)

    def reasons(self, bids: Bids, outcome: Outcome) -> list[Reason]:
        posted, reasons = f"the posted {100 * self.share:g}%", []
        for row in outcome.won[outcome.won >= 0].tolist():
            fees = money_text(bids.offer(row).fees)
            full = f"It is paid {posted} of the bundle's fees of {fees}, whatever anyone bids."
            reasons.append(Reason(f"{posted} of the fees", full))
        return reasons


class _Turns(Clearing):
    """What is open at a carrier's turn does not depend on its report."""

    def __init__(self, bids: Bids, share: float) -> None:
        self.bids = bids
        self._share = share
        self._fees = to_ticks(bids.fees)
        count = len(bids.carriers)
        order = np.argsort(np.asarray(bids.priority))[::-1]
        # Each carrier's turn; and the turn at which each order goes, or one after the last.
        self._turn = np.argsort(order)
        self._taken_at: Ints = np.full(len(bids.orders), count)
        won, payments = np.full(count, -1), np.zeros(count)
        for turn, carrier in enumerate(order.tolist()):
            rows = bids.rows(carrier)
            own = bids.bundles.between(rows.start, rows.stop)
            (choice,), (payment,), _ = self.counterfactual(carrier, own)(bids.prices[None, rows])
            if choice >= 0:
                won[carrier], payments[carrier] = rows.start + choice, payment
                self._taken_at[own[choice]] = turn
        self._outcome = Outcome(won, payments)

    @property
    def outcome(self) -> Outcome:
        return self._outcome

    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        fees, pay, is_open = self._posted(carrier, bundles)

        def replay(reports: Floats) -> Replays:
            if not len(bundles):
                return Replays(np.full(len(reports), -1), np.zeros(len(reports)), True)
            # A carrier accepts pay that covers its bid, if the bid also saves something.
            asked = np.rint(reports * TICKS)
            surplus = np.where(is_open & (asked < fees), pay - asked, -1.0)
            won = np.where(surplus.max(axis=1) >= 0, surplus.argmax(axis=1), -1)
            return Replays(won, np.where(won >= 0, pay[won] / TICKS, 0.0), True)

        return replay

    def terms(self, carrier: int, bundles: Bundles) -> Terms:
        """The pay is a bundle's ceiling, and no saving reaches a closed bundle's threshold."""
        _, pay, is_open = self._posted(carrier, bundles)
        ceilings = pay.astype(np.int64)
        thresholds = np.where(is_open, 0, ceilings + 1)
        return Terms(ceilings, thresholds, np.ones(len(bundles)), True, CRITICAL)

    def bulk(self, carrier: int, bundles: Bundles) -> Bulk:
        fees, pay, is_open = self._posted(carrier, bundles)
        # Pay less the bid is the bid's saving less what the platform keeps. No saving reaches a
        # closed bundle's hurdle.
        kept = fees - pay.astype(np.int64)
        hurdles = np.where(is_open, kept, fees + 1)
        payments = np.append(pay / TICKS, 0.0)  # A loser's -1 picks the 0.

        def replay(reports: Reports) -> Replays:
            won = reports.pick(fees, hurdles, kept).won
            return Replays(won, payments[won], exact=True)

        return replay

    def best_offers(self, market: Market, carriers: Ints) -> BestOffers:
        """The open bundle whose pay most exceeds its cost, offered at that cost."""
        found = BestOffers.unknown(len(market.carriers))
        for carrier in carriers.tolist():
            rows = market.rows(carrier)
            fees, pay, is_open = self._posted(
                carrier, market.bundles.between(rows.start, rows.stop)
            )
            costs = market.cost_ticks[rows]
            earned = np.where(is_open, pay.astype(np.int64) - costs, 0)
            if earned.max(initial=0) > 0:
                # Of equally good bundles, the least r(s) - c makes Proposition 5's bound tightest.
                own = np.lexsort((fees - costs, -earned))[0]
                found.rows[carrier], found.prices[carrier] = rows.start + own, costs[own]
                found.utilities[carrier] = earned[own]
            found.known[carrier] = True
        return found

    def _posted(self, carrier: int, bundles: Bundles) -> tuple[Ints, Floats, Mask]:
        """Each bundle's fees and pay in ticks, and whether it is open at the carrier's turn."""
        fees = bundles.sums(self._fees)
        taken = bundles.sums((self._taken_at < self._turn[carrier]).astype(np.int64))
        return fees, np.rint(self._share * fees), taken == 0
