"""The search's first stage, which suits payments that follow a threshold.

Reports lie on lines: a line adds one markup to the true costs of some bundles. Along a line utility
jumps where the carrier stops winning, and is often highest just before, so the search bisects
toward that threshold. Markups and utilities are in ticks.

Carriers play what this stage finds, so any change to it changes their runs.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.money import TICKS
from crowdbid.regret.play import Menu
from crowdbid.regret.search.log import Log, Tried

_REPLAYS_A_BUNDLE = 16
"""Each so many replays of the budget, one more bundle is tried by itself. Under an optimal
allocation a new bundle costs a solve, while a new price costs next to nothing."""


class _Line:
    """The reports that mark up the `moved` bundles, and leave the others as in `base`."""

    def __init__(self, menu: Menu, moved: Sequence[int], base: Floats) -> None:
        self._moved, self._base, self._wins = np.array(moved), base, set(moved)
        self._costs = np.rint(menu.costs[self._moved] * TICKS)
        fees = np.rint(menu.fees[self._moved] * TICKS)
        self._caps = np.maximum(fees, self._costs)
        self.floor = -int(self._costs.max())
        """The markup at which every price is 0."""
        self.ceiling = int((fees - self._costs).max())
        """The markup at which no bid saves anything."""
        self.tried: dict[int, Tried] = {}

    def report(self, markup: int) -> Floats:
        report = self._base.copy()
        report[self._moved] = np.minimum(np.maximum(self._costs + markup, 0), self._caps) / TICKS
        return report

    def winning(self) -> list[int]:
        """The ascending markups that won a moved bundle."""
        return sorted(markup for markup, each in self.tried.items() if each.won in self._wins)

    def toward_threshold(self, best: int) -> list[int]:
        """The next markups between the highest that wins and the lowest above it that loses."""
        if not (winning := self.winning()):
            return []
        low = winning[-1]
        high = min((markup for markup in self.tried if markup > low), default=self.ceiling)
        earned = self.tried[low].utility
        # Nothing is left if even a payment that rose with the bid would not beat the best.
        if high - low <= 1 or earned + high - 1 - low <= best:
            return []
        # A payment that ignores the bid is often the threshold itself, which two replays confirm.
        # The markup between them is a tie, which is dear to settle and pays the same.
        flat = len(winning) == 1 or self.tried[winning[-2]].utility == earned
        if flat and (low, high) == (earned - 1, earned + 1):
            return []
        guesses = [markup for markup in (earned + 1, earned - 1) if low < markup < high]
        return guesses[:1] if flat and guesses else [(low + high) // 2]

    def around(self, markup: int) -> list[int]:
        """The markups halfway to each neighbour that earned less."""
        below = max((each for each in self.tried if each < markup), default=markup)
        above = min((each for each in self.tried if each > markup), default=markup)
        return [
            (markup + other) // 2
            for other in (below, above)
            if abs(other - markup) > 1 and self.tried[other].utility < self.tried[markup].utility
        ]


class _Lines:
    """The lines drawn so far."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self._lines: list[_Line] = []

    def line(self, moved: Sequence[int], base: Floats) -> _Line:
        self._lines.append(_Line(self.log.menu, moved, base))
        return self._lines[-1]

    def probe(self, points: Iterable[tuple[_Line, int]]) -> bool:
        """Replay these markups in one batch. False if there was none, or the budget is spent."""
        batch = list(points) if self.log.left else []
        results = self.log.replay([line.report(markup) for line, markup in batch])
        for (line, markup), tried in zip(batch, results, strict=True):
            if tried:
                line.tried[markup] = tried
        return bool(batch)

    def bisect(self, *lines: _Line) -> None:
        """Close in on each line's threshold."""
        while self.probe(
            (line, markup)
            for line in lines
            for markup in line.toward_threshold(self.log.best.utility)
        ):
            pass

    def polish(self) -> None:
        """Close in on a peak or a jump next to the best misreport."""
        while self.log.best is not self.log.honest and self.probe(
            (line, nearby)
            for line in self._lines
            for markup, tried in line.tried.items()
            if tried is self.log.best
            for nearby in line.around(markup)
        ):
            pass


def follow_lines(menu: Menu, budget: int) -> Log:
    """Start a search, with at most `budget` replays."""
    log = Log(menu, budget)
    state = _Lines(log)
    if log.best.utility < 0:
        log.replay([log.nothing])
    by_surplus = np.argsort(menu.costs - menu.fees, kind="stable").tolist()
    if by_surplus:
        _shift_all(state, by_surplus)
        won = [each.won for each in (log.best, log.honest) if each.won >= 0]
        _vary(state, list(dict.fromkeys(won + by_surplus))[: 1 + budget // _REPLAYS_A_BUNDLE])
        state.polish()
    return log


def _shift_all(state: _Lines, by_surplus: list[int]) -> None:
    """Mark up all bundles alike, `max_bids` at a time.

    The last bundle to go on winning is the one that bears the largest markup, so one bisection
    does the work of one for each bundle.
    """
    log = state.log
    size = log.menu.max_bids or len(by_surplus)
    for begin in range(0, len(by_surplus), size):
        if begin and (not log.left or log.surplus[by_surplus[begin]] <= log.best.utility):
            break
        line = state.line(by_surplus[begin : begin + size], log.nothing)
        state.probe([(line, log.best.utility + 1 if begin else 0)])
        state.bisect(line)
        if not begin and (winning := line.winning()):
            state.probe((line, winning[-1] * quarters // 4) for quarters in (1, 2, 3))


def _vary(state: _Lines, bundles: list[int]) -> None:
    """Offer each of these bundles alone, reprice it among the rest, underbid, and withhold."""
    log = state.log
    truthful, beyond = log.menu.truthful, log.best.utility + 1
    offered = [bundle for bundle in bundles if truthful[bundle] < np.inf]
    alone = [state.line([bundle], log.nothing) for bundle in bundles]
    among = [state.line([bundle], truthful) for bundle in offered[:2]]
    together = [state.line(offered, truthful)] if offered else []
    state.probe((line, line.floor) for line in alone + together + among)
    if log.honest.won >= 0:
        log.replay([np.where(np.arange(len(truthful)) == log.honest.won, np.inf, truthful)])
    lines = [line for line in alone + among if line.winning()]
    state.probe((line, markup) for line in lines for markup in (0, beyond))
    state.bisect(*lines)
    state.probe((line, line.floor // part) for line in together for part in (2, 8))
