"""The core-selecting rule of Day and Cramton (2012), by constraint generation."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints
from crowdbid.bids import Bids
from crowdbid.mechanisms.allocation.optimal import Optimum, SolverSettings
from crowdbid.mechanisms.allocation.rivals import Rivals, reported
from crowdbid.mechanisms.payments.vcg import outcome_with, vcg_premiums
from crowdbid.mechanisms.protocol import Clearing, Counterfactual, Replays, WarmMechanism
from crowdbid.mechanisms.solver.packing import Packing
from crowdbid.mechanisms.solver.projection import Projection
from crowdbid.money import TICKS
from crowdbid.outcome import Outcome


class Core(SolverSettings, WarmMechanism):
    """The optimal allocation; of the core payments with the largest total, those nearest to VCG's
    (Day and Cramton 2012). No group of carriers could offer the platform a better deal. Efficient
    at the bids and individually rational, but not strategy-proof.

    `backend` is "fast" or "scip". `time_limit` is the seconds that any one solve may take.
    """

    def open(self, bids: Bids) -> Clearing:
        """The warm state of one auction."""
        return _Clearing(bids, self)


def core_premiums(optimum: Optimum) -> Ints:
    """What each winner is paid above its bid, in ticks, rounded down so as to stay in the core.

    A coalition blocks if it saves more on its own than the platform and its members now keep. So
    the winners outside it may share at most W less that saving. `optimum` must count in ticks.
    """
    packing, premiums = optimum.packing, vcg_premiums(optimum)
    won = packing.bid_rows.searchsorted(optimum.winning_rows())
    winners, nearest = packing.owners[won], None
    by_carrier = np.zeros(len(optimum.bids.carriers), dtype=np.int64)
    # With one premium or none, VCG's payments are in the core.
    while nearest or np.count_nonzero(premiums) > 1:
        by_carrier[winners] = premiums
        kept = optimum.saving() - int(premiums.sum())
        offer = optimum.solve(packing.values - by_carrier[packing.owners], kept)
        if offer.value <= kept:
            break
        outside = ~np.isin(winners, packing.owners[offer.columns])
        normals, limits = [], []
        for old, new in _exchanges(packing, won, offer.columns):
            normals.append((outside & np.isin(won, old)).astype(int).tolist())
            limits.append(int(packing.values[old].sum() - packing.values[new].sum()))
        # Only after a time limit can an allocation beat the winners', and then there is no core.
        if min(limits) < 0 or premiums.min() < 0:
            optimum.exact = False
            break
        nearest = nearest or _largest_nearest(premiums.tolist())
        nearest.constrain(normals, limits)
        premiums = (nearest.point // 1).astype(np.int64)
    return premiums


def _exchanges(packing: Packing, old: Ints, new: Ints) -> list[tuple[list[int], list[int]]]:
    """The way from one packing to another, in steps that share no row: (columns out, columns in).

    Each step alone gives a coalition, and their constraints are stronger than the whole way's.
    """
    before = set(old.tolist())
    steps: list[tuple[set[int], set[int]]] = []
    for column in np.setxor1d(old, new).tolist():
        rows, columns = set(packing.covered(np.array([column])).tolist()), {column}
        for step in [step for step in steps if step[0] & rows]:
            steps.remove(step)
            rows, columns = rows | step[0], columns | step[1]
        steps.append((rows, columns))
    return [(sorted(columns & before), sorted(columns - before)) for _, columns in steps]


def _largest_nearest(vcg: list[int]) -> Projection:
    """A projection that maximises the total first, and then comes nearest to `vcg`.

    Moving the target far enough along (1, ..., 1) does both at once. The distance needed is the
    total's Lagrange multiplier, which Cramer's rule and Hadamard's inequality keep under `far`.
    """
    count = len(vcg)
    far = (sum(vcg) + 1) * count**count
    nearest = Projection([premium + far for premium in vcg])
    identity = np.eye(count, dtype=int)
    nearest.constrain(np.vstack([identity, -identity]).tolist(), vcg + [0] * count)
    return nearest


class _Clearing(Clearing):
    def __init__(self, bids: Bids, settings: SolverSettings) -> None:
        self.bids = bids
        self._settings = settings

    @cached_property
    def outcome(self) -> Outcome:
        optimum = Optimum(self.bids, self._settings, in_ticks=True)
        return outcome_with(optimum, core_premiums(optimum))

    @cached_property
    def _optimum(self) -> Optimum:
        """Apart from the outcome's, so that replays cannot sway which coalitions that meets."""
        return Optimum(self.bids, self._settings)

    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        rivals = Rivals(self._optimum, carrier, bundles)

        def replay(reports: Floats) -> Replays:
            won, prices, surplus = rivals.awards(reports)
            payments, exact = prices / TICKS, self._optimum.exact
            # A core premium lies between 0 and the surplus, so only a surplus needs the full rule.
            for k in surplus.nonzero()[0]:
                bids, _ = reported(self.bids, carrier, bundles, reports[k])
                outcome = _Clearing(bids, self._settings).outcome
                payments[k] = outcome.payments[carrier]
                exact &= outcome.exact
            return Replays(won, payments, exact)

        return replay
