"""A sample as a table of thresholds, for rules that state `Terms`. No report is replayed."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.mechanisms.terms import BY_FUNCTION, CRITICAL, Terms
from crowdbid.regret.equilibrium import table_kernels as kernels
from crowdbid.regret.equilibrium.curves import NO_CURVES, Curves, curves_of
from crowdbid.regret.equilibrium.game import Game, Role, Seat
from crowdbid.regret.equilibrium.sample import Earnings, RivalSample
from crowdbid.seeds import stream

_CURVES_AT_ONCE, _MOST_OPEN = 8192, 256
"""A user's function is sampled for so many curves together, but with at most so many auctions kept
open. That makes each call long, and still fits into the processor's cache."""


class Tabled(RivalSample):
    """`table_kernels.py` has the mathematics. A user's function may raise `NoCurves`."""

    def __init__(
        self, game: Game, role: Role, seats: Iterable[Seat], draws: int, twins: bool = False
    ) -> None:
        super().__init__(game, role, twins)
        thresholds = np.empty((len(role.bundles), draws))
        steps = np.zeros((draws, game.carriers + 1))
        self.served = np.empty((len(role.bidders), draws), dtype=np.bool_)
        parts, waiting = list[Curves](), list[Terms]()
        at_once = min(1 + _CURVES_AT_ONCE // len(role.bundles), _MOST_OPEN)
        best_values, rng = role.by_bundle(np.maximum, self.values), stream(game.seed, "curves")
        for draw, seat in enumerate(seats):
            terms = seat.auction.terms(seat.carrier, role.bundles)
            assert terms is not None
            game.exact &= terms.exact
            thresholds[:, draw] = terms.thresholds
            steps[draw, : len(terms.steps)] = terms.steps
            self.served[:, draw] = self._served_by(seat)
            if terms.pays == BY_FUNCTION:
                waiting.append(terms)
                if len(waiting) == at_once or draw == draws - 1:
                    parts.append(curves_of(waiting, best_values, rng))
                    waiting.clear()
        assert terms is not None
        self._table = kernels.TermsTable(
            thresholds=thresholds,
            weights=terms.weights.copy(),
            by_margin=terms.by_margin,
            pays=terms.pays,
            steps=steps,
            served=self.served,
            power=1.0 - game.risk_aversion,
            curves=Curves.join(parts) if parts else NO_CURVES,
        )
        self._bidders = kernels.Bidders(role.starts, role.bundle_of, self.values)

    @property
    def thresholds(self) -> Floats:
        return self._table.thresholds

    def earnings(self, reports: Floats) -> Earnings:
        sums = kernels.earnings(self._table, self._bidders, self._savings(reports))
        skipped = np.isnan(reports[:, self.role.starts[:-1]])
        return Earnings(*(np.where(skipped, np.nan, each / self._expected()) for each in sums))

    def along(self, report: Floats, trials: Floats, rng: np.random.Generator) -> Earnings:
        sums = kernels.along(
            self._table, self._bidders, self._savings(report), self._savings(trials)
        )
        return Earnings(*(each / self._expected()[self.role.owners] for each in sums))

    def sweep(self, report: Floats, rng: np.random.Generator) -> Floats:
        # A bid under cost can pay only by going before the type's other bids at no loss of pay.
        may_overstate = (
            self._table.pays in (CRITICAL, BY_FUNCTION) or (self._table.weights != 1).any()
        )
        limits = self.ceilings if may_overstate else self.values
        return kernels.sweep(self._table, self._bidders, self._savings(report), limits)

    def first(self, draws: int) -> Tabled:
        part, table = copy(self), self._table
        part.served = self.served[:, :draws].copy()
        part._table = table._replace(
            thresholds=table.thresholds[:, :draws].copy(),
            steps=table.steps[:draws],
            served=part.served,
            curves=table.curves._replace(firsts=table.curves.firsts[:, :draws].copy()),
        )
        return part

    def _savings(self, reports: Floats) -> Floats:
        """Whole ticks, and no bid below 0, where a curve would have ended."""
        return np.asarray(np.minimum(np.rint(reports), self.ceilings))
