"""The search's first stage, which suits payments that follow a threshold.

Reports lie on *lines*. A line moves a set S of bundles, and its report at the markup m asks

    cost(s) + m, but at least 0 and at most the larger of fees(s) and cost(s), for each s in S.

Along a line, utility jumps where the carrier stops winning, and is often highest just before. So
the search bisects toward that threshold. Markups and utilities are in ticks.

Carriers play what this stage finds, so any change to it changes their runs.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.money import TICKS
from crowdbid.regret.play import Menu
from crowdbid.regret.search.log import Log, Tried
from crowdbid.regret.search.tuning import TUNING


class _Line:
    """The reports that mark up the `moved` bundles, and leave the others as in `base`."""

    def __init__(self, menu: Menu, moved: Sequence[int], base: Floats) -> None:
        self._moved, self._moved_set, self._base = np.array(moved), set(moved), base
        self._costs = np.rint(menu.costs[self._moved] * TICKS)
        fees = np.rint(menu.fees[self._moved] * TICKS)
        self._highest_prices = np.maximum(fees, self._costs)
        self.min_markup = -int(self._costs.max())
        """The markup at which every price is 0."""
        self.max_markup = int((fees - self._costs).max())
        """The markup at which no bid saves anything."""
        self.tried: dict[int, Tried] = {}
        """The results so far, by markup."""

    def report(self, markup: int) -> Floats:
        prices = np.minimum(np.maximum(self._costs + markup, 0), self._highest_prices)
        report = self._base.copy()
        report[self._moved] = prices / TICKS
        return report

    def winning(self) -> list[int]:
        """The ascending markups that won a moved bundle."""
        return sorted(markup for markup, each in self.tried.items() if each.won in self._moved_set)

    def toward_threshold(self, best: int) -> int | None:
        """The next markup between the highest that wins and the lowest above it that loses.

        It is None if no markup there could earn more than `best`.
        """
        winning = self.winning()
        if not winning:
            return None
        low = winning[-1]
        high = min((markup for markup in self.tried if markup > low), default=self.max_markup)
        earned, untried = self.tried[low].utility, high - low - 1
        # The most to hope for is a payment that rises with the bid, tick for tick.
        if untried <= 0 or earned + untried <= best:
            return None
        payment_is_flat = len(winning) == 1 or self.tried[winning[-2]].utility == earned
        if payment_is_flat:
            # Such a payment is often the threshold itself, which a replay on each side confirms.
            # The markup between them is a tie, which is dear to settle and pays the same.
            if (low, high) == (earned - 1, earned + 1):
                return None
            for guess in (earned + 1, earned - 1):
                if low < guess < high:
                    return guess
        return (low + high) // 2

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
        if not self.log.left:
            return False
        batch = list(points)
        results = self.log.replay([line.report(markup) for line, markup in batch])
        for (line, markup), tried in zip(batch, results, strict=True):
            if tried:
                line.tried[markup] = tried
        return bool(batch)

    def bisect(self, lines: Sequence[_Line]) -> None:
        """Close in on each line's threshold."""
        while True:
            steps = [(line, line.toward_threshold(self.log.best.utility)) for line in lines]
            if not self.probe((line, markup) for line, markup in steps if markup is not None):
                return

    def polish(self) -> None:
        """Close in on a peak or a jump next to the best misreport."""
        while self.log.best is not self.log.honest:
            neighbours = (
                (line, nearby)
                for line in self._lines
                for markup, tried in line.tried.items()
                if tried is self.log.best
                for nearby in line.around(markup)
            )
            if not self.probe(neighbours):
                return


def follow_lines(menu: Menu, budget: int) -> Log:
    """Start a search, with at most `budget` replays."""
    log = Log(menu, budget)
    if log.best.utility < 0:
        log.replay([log.no_bids])
    by_surplus = np.argsort(menu.costs - menu.fees, kind="stable").tolist()
    if not by_surplus:
        return log
    lines = _Lines(log)
    _mark_up_all(lines, by_surplus)
    won = [each.won for each in (log.best, log.honest) if each.won >= 0]
    likeliest_first = list(dict.fromkeys(won + by_surplus))
    _vary_singly(lines, likeliest_first[: 1 + budget // TUNING.first.replays_a_bundle])
    lines.polish()
    return log


def _mark_up_all(lines: _Lines, by_surplus: list[int]) -> None:
    """Mark up all bundles alike, `max_bids` at a time.

    The last bundle to go on winning is the one that bears the largest markup, so one bisection
    does the work of one for each bundle.
    """
    log, parts = lines.log, TUNING.first.even_parts
    size = log.menu.max_bids or len(by_surplus)

    line = lines.line(by_surplus[:size], log.no_bids)
    lines.probe([(line, 0)])
    lines.bisect([line])
    if winning := line.winning():
        lines.probe((line, winning[-1] * part // parts) for part in range(1, parts))

    # The bundles beyond the cap matter only at a markup that beats the best utility.
    for begin in range(size, len(by_surplus), size):
        if not log.left or log.surplus[by_surplus[begin]] <= log.best.utility:
            break
        line = lines.line(by_surplus[begin : begin + size], log.no_bids)
        lines.probe([(line, log.best.utility + 1)])
        lines.bisect([line])


def _vary_singly(lines: _Lines, bundles: list[int]) -> None:
    """Offer each of these bundles alone, reprice it among the rest, underbid, and withhold."""
    log, tuning = lines.log, TUNING.first
    truthful, beats_the_best = log.menu.truthful, log.best.utility + 1
    offered = [bundle for bundle in bundles if truthful[bundle] < np.inf]
    alone = [lines.line([bundle], log.no_bids) for bundle in bundles]
    among = [lines.line([bundle], truthful) for bundle in offered[: tuning.repriced_among]]
    together = [lines.line(offered, truthful)] if offered else []

    lines.probe((line, line.min_markup) for line in alone + together + among)
    if log.honest.won >= 0:
        without_its_win = truthful.copy()
        without_its_win[log.honest.won] = np.inf
        log.replay([without_its_win])
    can_win = [line for line in alone + among if line.winning()]
    lines.probe((line, markup) for line in can_win for markup in (0, beats_the_best))
    lines.bisect(can_win)
    for line in together:
        lines.probe((line, line.min_markup // divisor) for divisor in tuning.underbid_divisors)
