"""One carrier against fixed rivals: what the optimal allocation gives it for any report."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, Mask
from crowdbid.bids import Bids
from crowdbid.mechanisms.allocation.optimal import Optimum
from crowdbid.money import to_ticks


class Awards(NamedTuple):
    """For each report: the bundle won or -1, its price, and W - W_without_i. Money is in ticks."""

    won: Ints
    prices: Ints
    surplus: Ints


def reported(bids: Bids, carrier: int, bundles: Bundles, report: Floats) -> tuple[Bids, Ints]:
    """The bids with one carrier's report in place, and the bundles that the report offers."""
    sent = np.flatnonzero(np.isfinite(report))
    return bids.with_report(carrier, bundles.take(sent), report[sent]), sent


class Rivals:
    """Answers reports from each bundle's threshold, which no report changes.

    A bundle's threshold is the saving that the rivals lose when its orders are taken from them.
    The carrier wins the bundle whose saving most exceeds its threshold. Thresholds start as lower
    bounds, and one is solved for only when it may decide a report.
    """

    def __init__(self, optimum: Optimum, carrier: int, bundles: Bundles) -> None:
        self._optimum, self._carrier, self._bundles = optimum, carrier, bundles
        self._absent = frozenset([carrier])
        self._fees = bundles.sums(to_ticks(optimum.bids.fees))
        self._ties: dict[bytes, int] = {}

    @cached_property
    def _thresholds(self) -> tuple[Ints, Mask]:
        """A lower bound on each threshold, and whether it is the threshold itself."""
        optimum, bundles = self._optimum, self._bundles
        left, exact = optimum.ceilings(self._absent, bundles)
        known = np.full(len(bundles), exact)
        if not exact:
            used = np.zeros(optimum.packing.height, dtype=np.int64)
            used[optimum.packing.covered(optimum.solution(self._absent).columns)] = 1
            known = bundles.sums(used) == 0
        return optimum.saving(self._absent) - left, known

    def awards(self, reports: Floats) -> Awards:
        """The result of each row of a (K, bundles) array of prices."""
        count, offered = len(reports), np.isfinite(reports)
        prices = to_ticks(np.where(offered, reports, 0.0))
        savings = np.where(offered & (prices < self._fees), self._fees - prices, -1)
        if not (savings > 0).any():
            return Awards(np.full(count, -1), np.zeros(count, np.int64), np.zeros(count, np.int64))
        thresholds, known = self._thresholds
        margins = savings - thresholds
        while True:
            surplus = np.maximum(margins.max(axis=1), 0)
            best = margins == surplus[:, None]
            doubtful = (best.any(axis=0) & ~known).nonzero()[0]
            if not len(doubtful):
                break
            for bundle in doubtful.tolist():
                thresholds[bundle], known[bundle] = self._threshold(bundle), True
                margins[:, bundle] = savings[:, bundle] - thresholds[bundle]
        options = best.sum(axis=1)
        won = np.where(options > 0, best.argmax(axis=1), -1)
        for k in (options + (surplus == 0) > 1).nonzero()[0]:
            key = best[k].tobytes() + bytes([bool(surplus[k])])
            if key not in self._ties:
                self._ties[key] = self._break_tie(np.where(best[k], reports[k], np.inf))
            won[k] = self._ties[key]
        return Awards(won, np.where(won >= 0, prices[np.arange(count), won], 0), surplus)

    def _threshold(self, bundle: int) -> int:
        optimum, packing = self._optimum, self._optimum.packing
        values = optimum.values(self._absent)
        values[packing.touching(self._bundles[bundle].astype(np.int64))] = 0
        # Only a time limit can make the rivals seem to gain from losing orders.
        return max(optimum.saving(self._absent) - optimum.solve(values).value * packing.unit, 0)

    def _break_tie(self, report: Floats) -> int:
        bids, sent = reported(self._optimum.bids, self._carrier, self._bundles, report)
        changed = Optimum(bids, self._optimum.settings)
        row = changed.winning_row(self._carrier)
        self._optimum.exact &= changed.exact
        return int(sent[row - bids.starts[self._carrier]]) if row >= 0 else -1
