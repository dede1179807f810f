"""One auction under a user's payment function: its outcome, its replays and its terms.

A replay is priced as one of many `Cases` for as long as the function reads only what those hold.
Once it asks for more, it is given each changed auction in full.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints
from crowdbid.bids import BundleRows, Offer
from crowdbid.mechanisms.allocation.interface import Allocation, Rivals
from crowdbid.mechanisms.allocation.prospects import Prospects, Stacked
from crowdbid.mechanisms.payments.capped import CappedClearing
from crowdbid.mechanisms.payments.cases import Cases, Cleared
from crowdbid.mechanisms.payments.pricing import Pricing
from crowdbid.mechanisms.payments.rule import AllocatedClearing, outcome_of
from crowdbid.mechanisms.protocol import Bulk, Counterfactual, Deviations, Replays
from crowdbid.mechanisms.reports import Reports
from crowdbid.mechanisms.terms import BY_FUNCTION, Pay, Payer, Terms
from crowdbid.money import snap, to_ticks
from crowdbid.outcome import Outcome

CELLS_AT_ONCE = 2**20
"""Reports that need whole replays are spread out into tables of at most about so many prices."""


class FunctionClearing(AllocatedClearing[Any, Any]):
    """A replay prices only the carrier that it is about."""

    def __init__(self, allocation: Allocation, pricing: Pricing) -> None:
        super().__init__(allocation)
        self._pricing = pricing
        self._by_cases = allocation.has_prospects and not pricing.joint

    @cached_property
    def outcome(self) -> Outcome:
        allocation, payments = self.allocation, np.zeros(len(self.bids.carriers))
        # A plain function gets a whole auction here, which it may keep and look into later.
        if self._by_cases and self._pricing.vectorized:
            cases = Cases.of_winners(allocation)
            payments[cases.prospects.carriers] = self._pricing.of_cases(cases)
            return outcome_of(allocation, payments)
        winners = allocation.winners()
        if self._pricing.vectorized:
            amounts = self._stacked([self.allocation] * len(winners), winners)
            paid = dict(zip((each.carrier for each in winners), amounts.tolist(), strict=True))
        else:
            paid = self._in_auction(self.allocation, winners)
        for name, amount in paid.items():
            payments[self.bids.index(name)] = amount
        return outcome_of(self.allocation, payments)

    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        rivals = self.rivals(carrier, bundles)

        def replay(reports: Floats) -> Replays:
            won = rivals.won(reports)
            if self._by_cases:
                prices = np.zeros(len(won), np.int64)
                winning = (won >= 0).nonzero()[0]
                prices[winning] = to_ticks(reports[winning, won[winning]])
                if (payments := self._as_cases(rivals.prospects, won, prices)) is not None:
                    return Replays(won, payments, self.allocation.exact)
            return self._in_full(rivals, reports, won)

        return replay

    def bulk(self, carrier: int, bundles: Bundles) -> Bulk | None:
        if not self.allocation.has_prospects:
            return None
        rivals = self.rivals(carrier, bundles)

        def replay(reports: Reports) -> Replays:
            won, prices = rivals.won_in_bulk(reports)
            won[~reports.wanted] = -1
            if (payments := self._as_cases(rivals.prospects, won, prices)) is not None:
                return Replays(won, payments, self.allocation.exact)
            payments, exact = np.zeros(len(won)), self.allocation.exact
            priced = (reports.wanted & ((won >= 0) | self._pays_losers)).nonzero()[0]
            size = 1 + CELLS_AT_ONCE // (1 + len(bundles))
            for part in (priced[begin : begin + size] for begin in range(0, len(priced), size)):
                table = reports.dense(part)
                _, payments[part], part_exact = self._in_full(rivals, table, rivals.won(table))
                exact &= part_exact
            return Replays(won, payments, exact)

        return replay

    def deviate(self, table: BundleRows, asks: Floats, counts: Ints) -> Deviations:
        if self._by_cases:
            asked = np.arange(len(asks))[:, None] < counts[table.owners]
            won, prices, prospects = self.allocation.deviations(
                table, np.where(asked, asks, np.inf)
            )
            if (payments := self._as_cases(prospects, won, prices)) is not None:
                return Deviations(won, payments, np.full(len(counts), self.allocation.exact))
        return super().deviate(table, asks, counts)

    def terms(self, carrier: int, bundles: Bundles) -> Terms | None:
        if not self._by_cases:
            return None
        rivals = self.rivals(carrier, bundles)
        terms: Terms = rivals.terms(BY_FUNCTION)
        return terms._replace(payer=_FunctionPayer(self._pricing, rivals.prospects))

    @property
    def _pays_losers(self) -> bool:
        """Whether a losing report, too, must be priced."""
        return self._pricing.joint and not self._pricing.claimed

    def _as_cases(self, prospects: Prospects, won: Ints, prices: Ints) -> Floats | None:
        """The payments for the rows `won`, or -1, at `prices`. None if that takes whole replays."""
        winning = won >= 0
        if self._by_cases:
            paid = self._pricing.of_cases(Cases(prospects, won[winning], prices[winning]))
            if paid is not None:
                payments = np.zeros(won.shape)
                payments[winning] = snap(paid)
                return payments
        self._by_cases = False
        return None

    def _in_full(self, rivals: Rivals, reports: Floats, won: Ints) -> Replays:
        """Replays that each have a changed allocation of their own."""
        payments, exact = np.zeros(len(reports)), True
        priced = np.flatnonzero((won >= 0) | self._pays_losers).tolist()
        if self._pricing.vectorized:
            allocations = [rivals.after(reports[k]) for k in priced]
            winners = [rivals.offer(won[k], reports[k]) for k in priced]
            payments[priced] = self._stacked(allocations, winners)
            exact = all(each.exact for each in allocations)
        else:
            name = self.bids.carriers[rivals.carrier]
            for k in priced:
                changed = rivals.after(reports[k])
                winners = [rivals.offer(won[k], reports[k])] if won[k] >= 0 else []
                payments[k] = self._in_auction(changed, winners).get(name, 0.0)
                exact &= changed.exact
        return Replays(won, snap(payments), exact and self.allocation.exact)

    def _in_auction(self, allocation: Allocation, winners: Sequence[Offer]) -> dict[str, float]:
        return self._pricing.in_auction(allocation, self.bids, winners)

    def _stacked(self, allocations: Sequence[Allocation], winners: Sequence[Offer]) -> Floats:
        """What a vectorized function pays each of these winners, in its own allocation."""
        payments = self._pricing.of_cases(Cleared(self.allocation, allocations, winners).cases())
        assert payments is not None
        return payments


class ClaimedClearing(FunctionClearing, CappedClearing):
    """The rule claims `capped_by_vcg`, so its regret is exact."""


class _FunctionPayer(NamedTuple):
    """See `Payer`."""

    pricing: Pricing
    prospects: Prospects

    def stacked(self, payers: Sequence[Payer]) -> Pay:
        parts = [each.prospects for each in payers if isinstance(each, _FunctionPayer)]
        prospects = Stacked(parts)
        return lambda rows, prices: self.pricing.of_cases(Cases(prospects, rows, prices))
