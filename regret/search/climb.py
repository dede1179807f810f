"""The search's last stage: local search, which changes one price at a time while that gains.

Prices are in ticks.
"""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.money import TICKS
from crowdbid.regret.search.explorer import DecoyPricing, Explorer
from crowdbid.regret.search.tuning import TUNING


def climb(explorer: Explorer) -> None:
    """Improve the incumbents of the leading bundles."""
    for bundle in explorer.leaders(TUNING.climbs):
        climber = _Climber(explorer, bundle)
        climber.raise_to_threshold()
        climber.slide(bundle)
        if explorer.decoys_matter:
            climber.swap_decoys()


class _Climber:
    """Moves from the incumbent of one bundle, the `target`. Each gain makes a new incumbent."""

    def __init__(self, explorer: Explorer, target: int) -> None:
        self._explorer, self._target = explorer, target

    def _incumbent(self) -> Floats:
        return np.rint(self._explorer.incumbents[self._target].report * TICKS)

    def _repriced(self, bundle: int, price: float) -> Floats:
        report = self._incumbent()
        report[bundle] = price
        return report

    def _try(self, reports: list[Floats]) -> bool:
        """Replay those of the reports that keep to the cap N, and say whether one gained."""
        explorer = self._explorer
        before = explorer.incumbents[self._target]
        explorer.replay(each for each in reports if np.isfinite(each).sum() <= explorer.max_bids)
        return explorer.incumbents[self._target] is not before

    def raise_to_threshold(self) -> None:
        """Bisect toward the threshold, for as long as the highest winning bid is the best."""
        explorer, target = self._explorer, self._target
        while self._incumbent()[target] == explorer.highest_win[target]:
            if not explorer.bisect(target):
                return
            self._try([self._repriced(target, explorer.highest_win[target])])

    def slide(self, bundle: int) -> None:
        """Compass search on one price: try a step up and down, and halve it if neither gains."""
        explorer, is_target = self._explorer, bundle == self._target
        fees = explorer.fees[bundle]
        highest = explorer.highest_win[bundle] if is_target else fees
        step, finest = highest / 2, max(fees * TUNING.finest_step, 1)
        while step >= finest and explorer.log.left:
            price = self._incumbent()[bundle]
            prices = [each for each in (price + step, price - step) if 0 <= each <= highest]
            reports = [self._repriced(bundle, each) for each in prices]
            if is_target:  # Also let the decoys follow the new price.
                reports += [explorer.offer(bundle, p, explorer.best_decoys[0]) for p in prices]
            if not self._try(reports):
                step /= 2

    def swap_decoys(self) -> None:
        """Withhold, add or reprice each decoy in turn, the largest saving first."""
        explorer, target = self._explorer, self._target
        price = self._incumbent()[target]
        options = {
            pricing: explorer.decoy_prices(target, price, pricing) for pricing in DecoyPricing
        }
        by_saving = np.argsort(options[DecoyPricing.SAME_SAVING] - explorer.fees, kind="stable")
        for decoy in by_saving.tolist():
            if decoy != target:
                self._try([self._repriced(decoy, prices[decoy]) for prices in options.values()])
        sent = np.flatnonzero(np.isfinite(self._incumbent())).tolist()
        if len(sent) <= TUNING.most_bids_to_slide:
            for bundle in sent:
                self.slide(bundle)
