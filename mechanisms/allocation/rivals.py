"""One carrier against fixed rivals: what the optimal allocation gives it for any report."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, Mask
from crowdbid.mechanisms.allocation.interface import NOBODY, Absent, Replay, Rivals
from crowdbid.money import to_ticks

if TYPE_CHECKING:
    from crowdbid.mechanisms.allocation.optimal import Optimum


class Awards(NamedTuple):
    """For each report: the bundle won or -1, its price, and W - W_without_i. Money is in ticks."""

    won: Ints
    prices: Ints
    surplus: Ints


class OptimalRivals(Rivals):
    """Answers reports from each bundle's threshold, which no report changes.

    A bundle's threshold is the saving that the rivals lose when its orders are taken from them.
    The carrier wins the bundle whose saving most exceeds its threshold. Thresholds start as lower
    bounds, and one is solved for only when it may decide a report.
    """

    def __init__(self, optimum: Optimum, carrier: int, bundles: Bundles) -> None:
        super().__init__(optimum, carrier, bundles)
        self._optimum, self._absent = optimum, frozenset([carrier])
        self._ties: dict[bytes, int] = {}

    @cached_property
    def _thresholds(self) -> tuple[Ints, Mask]:
        """A lower bound on each threshold, and whether it is the threshold itself."""
        optimum, bundles = self._optimum, self.bundles
        left, exact = optimum.ceilings(self._absent, bundles)
        known = np.full(len(bundles), exact)
        if not exact:
            used = np.zeros(optimum.packing.height, dtype=np.int64)
            used[optimum.packing.covered(optimum.solution(self._absent).columns)] = 1
            known = bundles.sums(used) == 0
        return optimum.saving(self._absent) - left, known

    def won(self, reports: Floats) -> Ints:
        return self.awards(reports).won

    def after(self, report: Floats) -> Replay:
        return _Replay(self, report)

    def thresholds(self) -> Ints:
        thresholds, known = self._thresholds
        for bundle in np.flatnonzero(~known).tolist():
            thresholds[bundle], known[bundle] = self._threshold(bundle), True
        return thresholds.copy()

    def leading(self, reports: Floats) -> tuple[Ints, Mask]:
        """For each report, W - W_without_i, and which of its bundles some optimum has."""
        offered = np.isfinite(reports)
        prices = to_ticks(np.where(offered, reports, 0.0))
        savings = np.where(offered & (prices < self.fees), self.fees - prices, -1)
        if not (savings > 0).any():
            return np.zeros(len(reports), np.int64), savings > 0
        thresholds, known = self._thresholds
        margins = savings - thresholds
        while True:
            surplus = np.maximum(margins.max(axis=1), 0)
            best = margins == surplus[:, None]
            doubtful = (best.any(axis=0) & ~known).nonzero()[0]
            if not len(doubtful):
                return surplus, best
            for bundle in doubtful.tolist():
                thresholds[bundle], known[bundle] = self._threshold(bundle), True
                margins[:, bundle] = savings[:, bundle] - thresholds[bundle]

    def awards(self, reports: Floats) -> Awards:
        """The result of each row of a (K, bundles) array of prices."""
        surplus, best = self.leading(reports)
        if not (options := best.sum(axis=1)).any():
            return Awards(np.full(len(reports), -1), 0 * surplus, surplus)
        won = np.where(options > 0, best.argmax(axis=1), -1)
        for k in (options + (surplus == 0) > 1).nonzero()[0]:
            key = best[k].tobytes() + bytes([bool(surplus[k])])
            if key not in self._ties:
                self._ties[key] = self._break_tie(np.where(best[k], reports[k], np.inf))
            won[k] = self._ties[key]
        prices = np.where(won >= 0, reports[np.arange(len(reports)), won], 0.0)
        return Awards(won, to_ticks(prices), surplus)

    def _threshold(self, bundle: int) -> int:
        optimum, packing = self._optimum, self._optimum.packing
        values = optimum.values(self._absent)
        values[packing.touching(self.bundles[bundle].astype(np.int64))] = 0
        # Only a time limit can make the rivals seem to gain from losing orders.
        return max(optimum.saving(self._absent) - optimum.solve(values).value * packing.unit, 0)

    def _break_tie(self, report: Floats) -> int:
        changed = self._optimum.again(self.bids_with(report))
        row = changed.winning_row(self.carrier)
        self._optimum.exact &= changed.exact
        sent = np.flatnonzero(np.isfinite(report))
        return int(sent[row - changed.bids.starts[self.carrier]]) if row >= 0 else -1


class _Replay(Replay):
    """The total saving is the rivals' own, and what the report adds."""

    against: OptimalRivals

    def saving(self, absent: Absent = NOBODY) -> int:
        return super().saving(absent) if absent else self._saving

    @cached_property
    def _saving(self) -> int:
        added = self.against.leading(self.report[None])[0]
        return self.original.saving(frozenset([self.carrier])) + int(added[0])
