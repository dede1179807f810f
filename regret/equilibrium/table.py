"""A sample as a table of thresholds, for rules that state `Terms`. No report is replayed."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.mechanisms.terms import CRITICAL
from crowdbid.regret.equilibrium import table_kernels as kernels
from crowdbid.regret.equilibrium.game import Game, Role, Seat
from crowdbid.regret.equilibrium.sample import Earnings, Sample


class Tabled(Sample):
    """`table_kernels.py` has the mathematics."""

    def __init__(
        self, game: Game, role: Role, seats: Iterable[Seat], draws: int, twins: bool = False
    ) -> None:
        super().__init__(game, role, twins)
        thresholds = np.empty((len(role.bundles), draws))
        steps = np.zeros((draws, game.carriers + 1))
        self.served = np.empty((len(role.bidders), draws), dtype=np.bool_)
        for draw, seat in enumerate(seats):
            terms = seat.auction.terms(seat.carrier, role.bundles)
            assert terms is not None
            game.exact &= terms.exact
            thresholds[:, draw] = terms.thresholds
            steps[draw, : len(terms.steps)] = terms.steps
            self.served[:, draw] = self._served_by(seat)
        assert terms is not None
        self._table = kernels.Table(
            thresholds=thresholds,
            weights=terms.weights.copy(),
            by_margin=terms.by_margin,
            pays=terms.pays,
            steps=steps,
            served=self.served,
            power=1.0 - game.risk_aversion,
        )
        self._bidders = kernels.Bidders(role.starts, role.bundle_of, self.values)

    @property
    def thresholds(self) -> Floats:
        return self._table.thresholds

    def earnings(self, reports: Floats) -> Earnings:
        sums = kernels.earnings(self._table, self._bidders, np.rint(reports))
        skipped = np.isnan(reports[:, self.role.starts[:-1]])
        return Earnings(*(np.where(skipped, np.nan, each / self._expected()) for each in sums))

    def along(self, report: Floats, trials: Floats, rng: np.random.Generator) -> Earnings:
        sums = kernels.along(self._table, self._bidders, np.rint(report), np.rint(trials))
        return Earnings(*(each / self._expected()[self.role.owners] for each in sums))

    def sweep(self, report: Floats, rng: np.random.Generator) -> Floats:
        # A bid under cost can pay only by going before the type's other bids at no loss of pay.
        may_overstate = self._table.pays == CRITICAL or (self._table.weights != 1).any()
        limits = self.ceilings if may_overstate else self.values
        return kernels.sweep(self._table, self._bidders, np.rint(report), limits)

    def first(self, draws: int) -> Tabled:
        part, table = copy(self), self._table
        part.served = self.served[:, :draws].copy()
        part._table = table._replace(
            thresholds=table.thresholds[:, :draws].copy(),
            steps=table.steps[:draws],
            served=part.served,
        )
        return part
