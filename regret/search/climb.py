"""The search's last stage: small changes to the best reports, for as long as they gain."""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.money import TICKS
from crowdbid.regret.search.decoys import PRICINGS, Explorer

_STARTS = 3
_FINEST_STEP = 2**-12
"""As a share of the bundle's fees."""


def climb(explorer: Explorer) -> None:
    """Improve the champions of the leading bundles."""
    for bundle in explorer.leaders(_STARTS):
        climber = _Climber(explorer, bundle)
        climber.to_threshold()
        climber.slide(bundle)
        if explorer.decoys_matter:
            climber.swap_decoys()


class _Climber:
    """Moves from the best report that wins one bundle. Prices are in ticks."""

    def __init__(self, explorer: Explorer, bundle: int) -> None:
        self._explorer, self._bundle = explorer, bundle

    @property
    def _report(self) -> Floats:
        return np.rint(self._explorer.champions[self._bundle].report * TICKS)

    def _with(self, at: int, price: float) -> Floats:
        report = self._report
        report[at] = price
        return report

    def _gains(self, *reports: Floats) -> bool:
        explorer = self._explorer
        before = explorer.champions[self._bundle]
        explorer.replay(each for each in reports if np.isfinite(each).sum() <= explorer.room)
        return explorer.champions[self._bundle] is not before

    def to_threshold(self) -> None:
        """Raise the bid to the threshold, while that gains."""
        explorer, bundle = self._explorer, self._bundle
        while self._report[bundle] == explorer.wins[bundle] and explorer.narrow(bundle):
            self._gains(self._with(bundle, explorer.wins[bundle]))

    def slide(self, at: int) -> None:
        """Move one price up or down, in ever smaller steps."""
        explorer, bundle = self._explorer, self._bundle
        fees = explorer.fees[at]
        low, high = 0.0, explorer.wins[at] if at == bundle else fees
        step = high / 2
        while step >= max(fees * _FINEST_STEP, 1) and explorer.log.left:
            price = self._report[at]
            prices = [each for each in (price + step, price - step) if low <= each <= high]
            reports = [self._with(at, each) for each in prices]
            if at == bundle:
                reports += [explorer.offer(at, each, explorer.companies[0]) for each in prices]
            if not self._gains(*reports):
                step /= 2

    def swap_decoys(self) -> None:
        """Withhold, add or reprice each decoy in turn."""
        explorer, bundle = self._explorer, self._bundle
        price = self._report[bundle]
        options = [explorer.decoys(bundle, price, each) for each in ("withheld", *PRICINGS)]
        for at in np.argsort(options[-1] - explorer.fees, kind="stable").tolist():
            if at != bundle:
                self._gains(*(self._with(at, prices[at]) for prices in options))
        sent = np.flatnonzero(np.isfinite(self._report))
        if len(sent) <= 3:
            for at in sent.tolist():
                self.slide(at)
