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


def report_of(ticks: Floats) -> Floats:
    """Prices in ticks as a report in money: on the grid, and none below 0."""
    # Adding 0.0 turns -0.0 into 0.0, since reports are told apart by their bytes.
    return np.rint(np.maximum(ticks, 0)) / TICKS + 0.0


class Log:
    """The reports replayed so far, none of them twice.

    Attributes:
        left: How many more replays are allowed.
        exact: Whether no solver limit has cut into any.
        surplus: Each bundle's fees less its cost, in ticks.
        no_bids: The report that withholds every bundle.
        seen: The results, in the order of their replays, by the bytes of the report.
        honest: The result of the truthful report.
        best: The best result. It is `honest` unless a misreport earns more.
    """

    honest: Tried
    best: Tried

    def __init__(self, menu: Menu, budget: int) -> None:
        self.menu, self.left, self.exact = menu, budget, True
        self.surplus: list[int] = np.rint((menu.fees - menu.costs) * TICKS).astype(int).tolist()
        self.no_bids = np.full(len(menu.costs), np.inf)
        self.seen: dict[bytes, Tried] = {}
        self.replay([menu.truthful, menu.played])

    def replay(self, reports: Sequence[Floats]) -> list[Tried | None]:
        """The result of each report, or None once the budget is spent."""
        keys = [report.tobytes() for report in reports]
        fresh = {key: each for key, each in zip(keys, reports, strict=True) if key not in self.seen}
        batch = list(fresh.values())[: self.left]
        if batch:
            self.left -= len(batch)
            utilities, won, exact = self.menu.utilities(np.array(batch))
            self.exact &= bool(exact)
            for key, bundle, utility in zip(fresh, won.tolist(), utilities.tolist(), strict=False):
                self._record(key, Tried(fresh[key], bundle, round(utility * TICKS)))
        return [self.seen.get(key) for key in keys]

    def _record(self, key: bytes, tried: Tried) -> None:
        if not self.seen:  # The truthful report is always the first.
            self.honest = self.best = tried
        elif tried.utility > self.honest.utility:
            self.best = max(self.best, tried, key=self._merit)
        self.seen[key] = tried

    def _merit(self, tried: Tried) -> tuple[int, int]:
        """The utility, and in a tie the smaller surplus, which gives the tighter bound."""
        surplus = max(self.surplus[tried.won], 0) if tried.won >= 0 else 0
        return tried.utility, -surplus

    def response(self) -> BestResponse:
        """The best report so far."""
        return BestResponse(self.best.report, self.best.won, self.best.utility / TICKS, self.exact)
