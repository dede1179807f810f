"""Three ways to pay for the greedy allocation. Each has exact best responses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, Mask
from crowdbid.bids import Bids, BundleRows
from crowdbid.market import Market
from crowdbid.mechanisms.allocation.greedy import GreedyRivals, GreedyRun, Ranking
from crowdbid.mechanisms.allocation.greedy_kernels import AS_BID, CRITICAL, RUNNER_UP
from crowdbid.mechanisms.payments.rule import AllocatedClearing, Reserve
from crowdbid.mechanisms.protocol import (
    BestOffers,
    Bulk,
    Clearing,
    Counterfactual,
    Deviations,
    Replays,
    WarmMechanism,
)
from crowdbid.money import TICKS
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
        return _Clearing(self.allocate(self.reserved(bids)), self.pays)


class GreedyCritical(Greedy):
    """The greedy allocation. A winner is paid its fees less t(s), the least saving with which its
    bundle, offered alone, would still win.
    """

    pays = CRITICAL


class GreedyPayAsBid(Greedy):
    """The greedy allocation. A winner is paid its bid."""

    pays = AS_BID


class _Clearing(AllocatedClearing[GreedyRun, GreedyRivals]):
    plays_best_offer = True

    def __init__(self, run: GreedyRun, pays: int) -> None:
        super().__init__(run)
        self._pays = pays

    @cached_property
    def outcome(self) -> Outcome:
        bids = self.bids
        if self._pays != RUNNER_UP:
            (won,), (payments,) = self.allocation.deviate(self._pays, bids, bids.prices[None])
            return Outcome(won, payments)
        rows, runner_up = self.allocation.steps()
        winners = np.searchsorted(bids.starts, rows, side="right") - 1
        won, payments = np.full(len(bids.carriers), -1), np.zeros(len(bids.carriers))
        won[winners] = rows
        payments[winners] = (bids.fee_ticks[rows] - runner_up) / TICKS
        return Outcome(won, payments)

    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        rivals = self.rivals(carrier, bundles)
        return lambda reports: Replays(*rivals.paid(self._pays, reports), True)

    def bulk(self, carrier: int, bundles: Bundles) -> Bulk:
        rivals = self.rivals(carrier, bundles)
        return lambda reports: Replays(*rivals.paid_in_bulk(self._pays, reports), True)

    def deviate(self, table: BundleRows, asks: Floats, counts: Ints) -> Deviations:
        won, payments = self.allocation.deviate(self._pays, table, asks)
        return Deviations(won, payments, np.ones(len(counts), dtype=np.bool_))

    def best_offers(self, market: Market, carriers: Ints) -> BestOffers:
        known = np.ones(len(market.carriers), dtype=np.bool_)
        return BestOffers(*self.allocation.best_offers(self._pays, market), known)

    def unconfirmed(self, market: Market, offers: BestOffers) -> Mask:
        """None: the offers were priced by the replays' own kernels."""
        return np.zeros_like(offers.known)
