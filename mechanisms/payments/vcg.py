"""VCG (Appendix C) and pay-as-bid: two ways to pay for the optimal allocation."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints
from crowdbid.bids import Bids
from crowdbid.mechanisms.allocation.optimal import Optimum, SolverSettings
from crowdbid.mechanisms.allocation.rivals import Rivals
from crowdbid.mechanisms.protocol import Clearing, Counterfactual, Replays, WarmMechanism
from crowdbid.money import TICKS
from crowdbid.outcome import Outcome


class VCG(SolverSettings, WarmMechanism):
    """The optimal allocation; a winner is paid its bid plus the saving that it adds (Vickrey,
    Clarke and Groves). Strategy-proof, efficient and individually rational.

    `backend` is "fast" or "scip". `time_limit` is the seconds that any one solve may take.
    """

    def open(self, bids: Bids) -> Clearing:
        """The warm state of one auction."""
        return _Clearing(Optimum(bids, self), pays_surplus=True)


class PayAsBid(SolverSettings, WarmMechanism):
    """The optimal allocation; a winner is paid its bid (the first-price rule). Efficient at the
    bids and individually rational, but not strategy-proof.

    `backend` is "fast" or "scip". `time_limit` is the seconds that any one solve may take.
    """

    def open(self, bids: Bids) -> Clearing:
        """The warm state of one auction."""
        return _Clearing(Optimum(bids, self), pays_surplus=False)


def vcg_premiums(optimum: Optimum) -> Ints:
    """W - W_without_i for each winner, in ticks and in the order of the winning rows."""
    winners = optimum.bids.owners[optimum.winning_rows()].tolist()
    without = [optimum.saving(frozenset([carrier])) for carrier in winners]
    return optimum.saving() - np.array(without, dtype=np.int64)


def outcome_with(optimum: Optimum, premiums: Ints | int) -> Outcome:
    """The outcome that pays each winner its bid and a premium in ticks."""
    bids, rows = optimum.bids, optimum.winning_rows()
    won, payments = np.full(len(bids.carriers), -1), np.zeros(len(bids.carriers))
    won[bids.owners[rows]] = rows
    payments[won >= 0] = (bids.fee_ticks[rows] - bids.saving_ticks[rows] + premiums) / TICKS
    return Outcome(won, payments, optimum.exact, optimum.gap / TICKS)


class _Clearing(Clearing):
    def __init__(self, optimum: Optimum, *, pays_surplus: bool) -> None:
        self.bids = optimum.bids
        self._optimum = optimum
        self._pays_surplus = pays_surplus

    @cached_property
    def outcome(self) -> Outcome:
        return outcome_with(self._optimum, vcg_premiums(self._optimum) if self._pays_surplus else 0)

    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        rivals = Rivals(self._optimum, carrier, bundles)

        def replay(reports: Floats) -> Replays:
            won, prices, surplus = rivals.awards(reports)
            payments = prices + surplus if self._pays_surplus else prices
            return Replays(won, payments / TICKS, self._optimum.exact)

        return replay
