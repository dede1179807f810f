"""Rules on the optimal allocation that pay a winner from its bid up to its VCG payment.

A winner's *premium* is what it is paid above its bid. Under VCG that is the saving that it *adds*,
W - W_without_i.

The regret of such rules is exact (Day and Milgrom 2008). Let u* be a carrier's utility under VCG
when it alone is truthful. No report earns more under VCG, so none does here. And its best bundle,
offered at its cost plus anything less than u*, still wins and is paid at least that.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, Mask
from crowdbid.bids import Bids, BundleRows
from crowdbid.market import Market
from crowdbid.mechanisms.allocation.interface import Allocation, Replay
from crowdbid.mechanisms.allocation.optimal import Optimum, SolverSettings
from crowdbid.mechanisms.allocation.rivals import Awards, OptimalRivals
from crowdbid.mechanisms.payments.reasons import Win, wins
from crowdbid.mechanisms.payments.rule import AllocatedClearing, Reserve, outcome_of
from crowdbid.mechanisms.protocol import (
    BestOffers,
    Bulk,
    Clearing,
    Counterfactual,
    Deviations,
    Replays,
    WarmMechanism,
)
from crowdbid.mechanisms.reports import Reports
from crowdbid.mechanisms.terms import Terms
from crowdbid.money import TICKS, to_ticks
from crowdbid.outcome import Outcome

UNKNOWN = -1
"""In place of a premium that only the whole rule can find."""


@dataclass(frozen=True, kw_only=True)
class CappedRule(SolverSettings, Reserve, WarmMechanism):
    """A built-in rule that pays each winner its bid and a premium, at most W - W_without_i.

    A subclass defines the first of these that can express it:

    - `own_premiums`, if a premium depends only on what that winner adds. Replays are then quick.
    - `premiums`, if it depends on the other winners too.
    - `settle`, if the rule solves problems of its own.

    With either of the last two, `replayed_premiums` spares replays a call of it for each report.
    """

    pays: ClassVar[int | None] = None
    """The constant of `terms.py` that describes the rule, if one does."""

    def __post_init__(self) -> None:
        SolverSettings.__post_init__(self)
        Reserve.__post_init__(self)

    def open(self, bids: Bids) -> Clearing:
        return _PremiumClearing(self, self.allocate(self.reserved(bids)))

    def own_premiums(self, added: Ints) -> Ints | None:
        """The premiums of winners that add these savings, if nothing else decides them."""
        return None

    def premiums(self, allocation: Allocation) -> Ints:
        """Each winner's premium, in ticks and in the order of the winning rows."""
        premiums = self.own_premiums(added_savings(allocation))
        if premiums is None:
            raise NotImplementedError("Define own_premiums, premiums or settle.")
        return premiums

    def replayed_premiums(self, rivals: OptimalRivals, wins: Awards, added: Ints) -> Ints:
        """One carrier's premium after each of K reports that add something, or else UNKNOWN.

        `added` is W - W_without_j for every carrier j, with shape (K, carriers).
        """
        return np.full(len(added), UNKNOWN)

    def settle(self, allocation: Allocation) -> Outcome:
        """The outcome of an allocation."""
        return with_premiums(allocation, self.premiums(allocation))

    def wins(self, bids: Bids, outcome: Outcome) -> list[Win]:
        """The winners as this rule sees them, for its `reasons`."""
        return wins(self.allocate(self.reserved(bids)), bids, outcome)


def with_premiums(allocation: Allocation, premiums: Ints) -> Outcome:
    """The outcome in which each winner is paid its bid and its premium."""
    bids, rows = allocation.bids, allocation.winning_rows()
    prices = bids.fee_ticks[rows] - bids.saving_ticks[rows]
    payments = np.zeros(len(bids.carriers))
    payments[bids.owners[rows]] = (prices + premiums) / TICKS
    return outcome_of(allocation, payments)


def added_savings(allocation: Allocation) -> Ints:
    """W - W_without_i for each winner, in ticks and in the order of the winning rows."""
    winners = allocation.bids.owners[allocation.winning_rows()]
    return allocation.saving() - allocation.savings_without(winners)


class CappedClearing(AllocatedClearing[Optimum, OptimalRivals]):
    """An auction under any such rule."""

    def best_offers(self, market: Market, carriers: Ints) -> BestOffers:
        """The utility is u*. The offer, a tick short of a tie, earns that or one tick less."""
        found = BestOffers.unknown(len(market.carriers))
        found.known[carriers] = True
        # u* is what a carrier adds with its true costs.
        truthful = np.where(found.known[market.owners], market.costs, np.inf)
        deviators = self.allocation.deviators(market)
        (utilities,), (leading,) = deviators.leaders(deviators.savings(truthful[None]))
        found.utilities[:] = utilities

        # Of the bundles that earn u*, that with the least r(s) - c gives Proposition 5 its
        # tightest bound. Sorted by carrier and then by that, it is each carrier's first.
        rows = np.flatnonzero(leading & (utilities > 0)[market.owners])
        true_savings = market.fee_ticks[rows] - market.cost_ticks[rows]
        rows = rows[np.lexsort((true_savings, market.owners[rows]))]
        gaining, firsts = np.unique(market.owners[rows], return_index=True)
        found.rows[gaining] = rows[firsts]
        found.prices[gaining] = market.cost_ticks[rows[firsts]] + utilities[gaining] - 1
        found.known[:] &= self.allocation.exact
        return found


class _PremiumClearing(CappedClearing):
    """An auction under a `CappedRule`."""

    def __init__(self, rule: CappedRule, optimum: Optimum) -> None:
        super().__init__(optimum)
        self._rule = rule

    @cached_property
    def outcome(self) -> Outcome:
        return self._rule.settle(self.allocation)

    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        rivals = self.rivals(carrier, bundles)

        def replay(reports: Floats) -> Replays:
            return self._paid(
                rivals, rivals.awards(reports), lambda: Reports.of_table(bundles, reports)
            )

        return replay

    def _paid(self, rivals: OptimalRivals, awards: Awards, sent: Callable[[], Reports]) -> Replays:
        """The replays of some awards. Only a joint rule needs the reports that were `sent`."""
        won, prices, added = awards
        if (premiums := self._rule.own_premiums(added)) is not None:
            return Replays(won, (prices + premiums) / TICKS, self.allocation.exact)
        reports, payments, exact = sent(), prices / TICKS, True
        # Only a winner that adds something can have a premium.
        which = ((added > 0) & reports.wanted).nonzero()[0]
        if len(which):
            by_all = rivals.added_by_all(reports, awards, which)
            wins = Awards(won[which], prices[which], added[which])
            premiums = self._rule.replayed_premiums(rivals, wins, by_all)
            payments[which] = (wins.prices + premiums) / TICKS
            for k in which[premiums == UNKNOWN]:
                outcome = self._rule.settle(Replay(rivals, reports.dense(k[None])[0]))
                payments[k] = outcome.payments[rivals.carrier]
                exact &= outcome.exact
        return Replays(won, payments, exact and self.allocation.exact)

    @property
    def _joint(self) -> bool:
        """Whether a replay must price all winners, and so costs as much as the outcome."""
        return self._rule.own_premiums(np.zeros(0, dtype=np.int64)) is None

    def unconfirmed(self, market: Market, offers: BestOffers) -> Mask:
        """Where replays are dear, an outcome that already pays the best utility confirms it."""
        left, outcome = super().unconfirmed(market, offers), self.outcome
        if self._joint:
            paid_most = to_ticks(outcome.payments) == offers.prices + 1
            for carrier in np.flatnonzero(left & paid_most & (outcome.won >= 0)):
                won = self.bids.bundle(outcome.won[carrier])
                left[carrier] = won != market.bundle(offers.rows[carrier])
        return left

    def deviate(self, table: BundleRows, asks: Floats, counts: Ints) -> Deviations:
        if self._joint:
            return super().deviate(table, asks, counts)
        # Withholding the reports that nobody asked about spares their thresholds' solves.
        asked = np.arange(len(asks))[:, None] < counts[table.owners]
        won, prices, added = self.allocation.deviators(table).awards(np.where(asked, asks, np.inf))
        payments = (prices + np.asarray(self._rule.own_premiums(added))) / TICKS
        return Deviations(won, payments, np.full(len(counts), self.allocation.exact))

    def terms(self, carrier: int, bundles: Bundles) -> Terms | None:
        pays = self._rule.pays
        return None if pays is None else self.rivals(carrier, bundles).terms(pays)

    def bulk(self, carrier: int, bundles: Bundles) -> Bulk:
        rivals = self.rivals(carrier, bundles)
        return lambda reports: self._paid(rivals, rivals.awards_in_bulk(reports), lambda: reports)
