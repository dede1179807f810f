"""One carrier's replays, within a budget."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.money import TICKS
from crowdbid.regret.play import BestResponse, Menu


class Tried(NamedTuple):
    """A report in money, the bundle that it won or -1, and its utility in ticks."""

    report: Floats
    won: int
    utility: int


class Log:
    """The reports replayed so far, none of them twice, and the best. `left` more are allowed."""

    def __init__(self, menu: Menu, budget: int) -> None:
        self.menu, self.left, self.exact = menu, budget, True
        self.surplus: list[int] = np.rint((menu.fees - menu.costs) * TICKS).astype(int).tolist()
        self.nothing = np.full(len(menu.costs), np.inf)
        self.seen: dict[bytes, Tried] = {}
        self.replay([menu.truthful, menu.played])

    def replay(self, reports: Sequence[Floats]) -> list[Tried | None]:
        """The result of each report, or None once the budget is spent."""
        keys = [report.tobytes() for report in reports]
        fresh = {key: each for key, each in zip(keys, reports, strict=True) if key not in self.seen}
        if batch := list(fresh.values())[: self.left]:
            self.left -= len(batch)
            utilities, won, exact = self.menu.utilities(np.array(batch))
            self.exact &= bool(exact)
            for key, bundle, utility in zip(fresh, won.tolist(), utilities.tolist(), strict=False):
                tried = self.seen[key] = Tried(fresh[key], bundle, round(utility * TICKS))
                if len(self.seen) == 1:
                    self.honest = self.best = tried
                elif tried.utility > self.honest.utility:
                    self.best = max(self.best, tried, key=self._merit)
        return [self.seen.get(key) for key in keys]

    def _merit(self, tried: Tried) -> tuple[int, int]:
        return tried.utility, -max(self.surplus[tried.won], 0) if tried.won >= 0 else 0

    def response(self) -> BestResponse:
        """The best report so far."""
        return BestResponse(self.best.report, self.best.won, self.best.utility / TICKS, self.exact)
