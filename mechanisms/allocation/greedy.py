"""The greedy allocation (the paper's Algorithm 2) and its three payment rules."""

from __future__ import annotations

from functools import cached_property
from typing import ClassVar

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, read_only
from crowdbid.bids import Bids, BundleRows
from crowdbid.market import Market
from crowdbid.mechanisms.allocation import greedy_kernels as kernels
from crowdbid.mechanisms.protocol import Clearing, Counterfactual, Replays, WarmMechanism
from crowdbid.money import TICKS, to_ticks
from crowdbid.outcome import Outcome


class Greedy(WarmMechanism):
    """The open bid with the largest saving wins, and is paid its fees less the largest open saving
    of any other carrier.
    """

    pays: ClassVar[int] = kernels.RUNNER_UP

    def open(self, bids: Bids) -> GreedyClearing:
        return GreedyClearing(bids, self.pays)


class GreedyCritical(Greedy):
    """The greedy allocation. A winner is paid its fees less t(s), the least saving with which its
    bundle, offered alone, would still win.
    """

    pays = kernels.CRITICAL


class GreedyPayAsBid(Greedy):
    """The greedy allocation. A winner is paid its bid."""

    pays = kernels.AS_BID


def winning_rows(bids: Bids) -> Ints:
    """The rows that the greedy allocation takes, in the order of its steps."""
    return kernels.run(_flat(bids), False)[0].astype(np.int64)


def _flat(bids: Bids) -> kernels.Flat:
    bundles, fees = bids.bundles, read_only(to_ticks(bids.fees))
    return kernels.Flat(
        bids.starts, bundles.offsets, bundles.items, bids.saving_ticks, bids.priority, fees
    )


class GreedyClearing(Clearing):
    """A greedy auction. All counterfactuals are read off the runs without each winner."""

    def __init__(self, bids: Bids, pays: int) -> None:
        self.bids = bids
        self._pays = pays
        self._flat = _flat(bids)

    @cached_property
    def outcome(self) -> Outcome:
        bids = self.bids
        if self._pays != kernels.RUNNER_UP:
            (won,), (payments,) = self.deviate(bids, bids.prices[None])
            return Outcome(won, payments)
        rows, runner_up, _ = kernels.run(self._flat, False)
        winners = np.searchsorted(bids.starts, rows, side="right") - 1
        won, payments = np.full(len(bids.carriers), -1), np.zeros(len(bids.carriers))
        won[winners] = rows
        payments[winners] = (bids.fee_ticks[rows] - runner_up) / TICKS
        return Outcome(won, payments)

    @cached_property
    def _rivals(self) -> tuple[kernels.Flat, Ints, kernels.Items, Ints, int]:
        rows, _, traces = kernels.run(self._flat, True)
        trace_of = np.full(len(self.bids.carriers), len(rows))
        trace_of[self.bids.owners[rows]] = np.arange(len(rows))
        return self._flat, self.bids.owners, traces, trace_of, self._pays

    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        own = read_only(np.array([0, len(bundles)])), bundles.offsets, bundles.items

        def replay(reports: Floats) -> Replays:
            won, paid = kernels.replay(*self._rivals, carrier, *own, _locked(reports))
            return Replays(won[:, 0], paid[:, 0], True)

        return replay

    def deviate(self, table: BundleRows, asks: Floats) -> tuple[Ints, Floats]:
        """Each carrier's row of `table` (or -1) and payment, had it alone reported its `asks`.

        `asks` has shape (K, rows of the table), and both results (K, carriers).
        """
        own = table.starts, table.bundles.offsets, table.bundles.items
        return kernels.replay(*self._rivals, 0, *own, _locked(asks))

    def best_offers(self, market: Market) -> tuple[Ints, Ints, Ints]:
        """Each carrier's exact best response: a row to offer alone (or -1), its price and the
        utility, in ticks.
        """
        own = market.starts, market.bundles.offsets, market.bundles.items
        return kernels.best_offers(*self._rivals, *own, market.cost_ticks)


def _locked(prices: Floats) -> Floats:
    """A read-only contiguous view, so that the kernel is compiled for one type only."""
    return read_only(np.ascontiguousarray(prices, dtype=np.float64).view())
