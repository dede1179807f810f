"""Clearing under any mechanism, with every outcome checked and every failure attributed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints
from crowdbid.bids import Bids, BundleRows
from crowdbid.errors import PluginError
from crowdbid.market import Market
from crowdbid.mechanisms.protocol import (
    FLOAT_NOISE_BITS,
    BestOffers,
    BrokenClaim,
    Bulk,
    Clearing,
    Counterfactual,
    Deviations,
    Mechanism,
    Replays,
    WarmMechanism,
)
from crowdbid.mechanisms.reports import Reports
from crowdbid.mechanisms.terms import Terms
from crowdbid.money import MAX_TOTAL, TICKS, snap, to_ticks
from crowdbid.outcome import Outcome, check_outcome
from crowdbid.plugins import blame

T = TypeVar("T")


class Checked(Clearing):
    """An auction that raises `PluginError`, with the bids attached, on an impossible outcome.

    An unwise payment, such as a negative one, is possible, and is passed on as it is.
    """

    def __init__(self, mechanism: Mechanism, bids: Bids, name: str) -> None:
        self.bids = bids
        self._mechanism = mechanism
        self._name = name

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_warm"}

    @cached_property
    def _warm(self) -> Clearing | None:
        mechanism = self._mechanism
        # A subclass that overrides `clear` is no longer described by its parent's warm state.
        if isinstance(mechanism, WarmMechanism) and type(mechanism).clear is WarmMechanism.clear:
            return self._guard(lambda: mechanism.open(self.bids))
        return None

    @property
    def plays_best_offer(self) -> bool:  # type: ignore[override]
        return self._warm is not None and self._warm.plays_best_offer

    @property
    def tied(self) -> bool:
        return self._warm is None or self._warm.tied

    @cached_property
    def outcome(self) -> Outcome:
        warm = self._warm

        def clear() -> Outcome:
            outcome = warm.outcome if warm else self._mechanism.clear(self.bids)
            check_outcome(outcome, self.bids)
            return outcome

        return self._guard(clear)

    def again(self, bids: Bids) -> Checked:
        """Another auction under the same mechanism."""
        return Checked(self._mechanism, bids, self._name)

    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        def from_scratch(reports: Floats) -> Replays:
            won, payments, exact = np.full(len(reports), -1), np.zeros(len(reports)), True
            for index, prices in enumerate(reports):
                sent = np.flatnonzero(np.isfinite(prices))
                bids = self.bids.with_report(carrier, bundles.take(sent), prices[sent])
                outcome = self.again(bids).outcome
                if outcome.won[carrier] >= 0:
                    won[index] = sent[outcome.won[carrier] - bids.starts[carrier]]
                payments[index] = outcome.payments[carrier]
                exact &= outcome.exact
            return Replays(won, payments, exact)

        if (warm := self._warm) is None:
            return from_scratch
        fast = self._guard(lambda: warm.counterfactual(carrier, bundles))

        def replay(reports: Floats) -> Replays:
            try:
                won, payments, exact = self._guard(lambda: fast(reports))
            except PluginError:
                from_scratch(reports)  # Fails again, with the very bids that a user can replay.
                raise
            if not (np.abs(payments) <= MAX_TOTAL).all():
                return from_scratch(reports)
            return Replays(won, snap(payments), exact)

        return replay

    def terms(self, carrier: int, bundles: Bundles) -> Terms | None:
        warm = self._warm
        return self._guard(lambda: warm.terms(carrier, bundles)) if warm else None

    def bulk(self, carrier: int, bundles: Bundles) -> Bulk | None:
        warm = self._warm
        if warm is None or (fast := self._guard(lambda: warm.bulk(carrier, bundles))) is None:
            return None

        def replay(reports: Reports) -> Replays:
            try:
                found = self._guard(lambda: fast(reports))
            except PluginError:
                # This fails again, with the very bids that a user can replay.
                self.singly(carrier, reports)
                raise
            if not (np.abs(found.payments) <= MAX_TOTAL).all():
                return self.singly(carrier, reports)
            return found

        return replay

    def singly(self, carrier: int, reports: Reports) -> Replays:
        """What `bulk` answers, under any rule: by one `counterfactual` for each set of bundles."""
        won, payments, exact = np.full(len(reports), -1), np.zeros(len(reports)), True
        for place, offered, prices in reports.tables():
            found = self.counterfactual(carrier, reports.bundles.take(offered))(prices)
            won[place] = np.where(found.won >= 0, offered[found.won], -1)
            payments[place] = found.payments
            exact &= found.exact
        return Replays(won, payments, exact)

    def deviate(self, table: BundleRows, asks: Floats, counts: Ints) -> Deviations:
        if warm := self._warm:
            with suppress(PluginError):
                won, payments, exact = self._guard(lambda: warm.deviate(table, asks, counts))
                if (np.abs(payments) <= MAX_TOTAL).all():
                    return Deviations(won, snap(payments), exact)
        # Carrier by carrier, a failure comes with the very bids that caused it.
        return super().deviate(table, asks, counts)

    def best_offers(self, market: Market, carriers: Ints) -> BestOffers:
        """Each unconfirmed offer is replayed, and must earn its utility to within a tick."""
        if (warm := self._warm) is None:
            return super().best_offers(market, carriers)
        found = self._guard(lambda: warm.best_offers(market, carriers))
        offering = self._guard(lambda: warm.unconfirmed(market, found))
        if not offering.any():
            return found
        rows, asks = found.rows[offering], np.full(len(market.costs), np.inf)
        asks[rows] = found.prices[offering] / TICKS
        (won,), (payments,), exact = self.deviate(market, asks[None], offering.astype(np.int64))
        earned = to_ticks(payments[offering]) - market.cost_ticks[rows]
        expected = found.utilities[offering]
        slack = 1 + (market.fee_ticks[rows] >> FLOAT_NOISE_BITS)
        wrong = exact[offering] & ((won[offering] != rows) | (np.abs(earned - expected) > slack))
        if wrong.any():
            at = wrong.argmax()
            raise PluginError(
                f"The mechanism {self._name!r} contradicts itself: carrier "
                f"{market.carriers[market.owners[rows[at]]]!r} should earn {expected[at] / TICKS} "
                f"by bidding {asks[rows[at]]} on {'+'.join(market.bundle(rows[at]))!r} alone, but "
                'a replay says otherwise. Measure its regret with the method "search".'
            )
        return found._replace(known=found.known & exact)

    def _guard(self, work: Callable[[], T]) -> T:
        try:
            return work()
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            failure = blame(f"The mechanism {self._name!r}", error)
            if isinstance(error, BrokenClaim):
                failure = BrokenClaim(*failure.args)
            failure.bids = self.bids
            raise failure from None
