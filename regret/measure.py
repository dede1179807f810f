"""Ex post regret and the gain from misreporting, beside their bounds (Proposition 5)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.money import TICKS, snap
from crowdbid.regret.bounds import surplus, table_a2
from crowdbid.regret.play import BestResponse, Play, pick
from crowdbid.regret.search import BUDGET, search

Method = Literal["auto", "search", "gain", "none"]
"""`auto` is exact where that is known, else `search`. `gain` replays only the truthful report."""

FIGURES = ("gain", "case", "gain_bound", "regret", "bound", "open_gain")


@dataclass
class Regrets:
    """`FIGURES` and the kind of regret for each carrier. What was not measured is NaN or None."""

    figures: dict[str, Floats]
    kinds: list[str | None]
    exact: bool = True
    searched: dict[int, BestResponse] = field(default_factory=dict)


def measure(
    play: Play, method: Method = "auto", carriers: Ints | None = None, budget: int = BUDGET
) -> Regrets:
    """Measure the given carriers (by default all), each against its rivals' submitted bids."""
    count = len(play.won)
    result = Regrets({name: np.full(count, np.nan) for name in FIGURES}, [None] * count)
    if method == "none":
        return result
    who = np.arange(count) if carriers is None else carriers
    honest, honest_won, exact = _truthful(play, who)
    played, won = play.utilities[who], play.won[who]
    case, gain_bound = table_a2(play.market, honest_won, won)
    result.figures["gain"][who] = snap(played - honest)
    result.figures["case"][who] = case
    result.figures["gain_bound"][who] = gain_bound / TICKS
    result.exact = bool(exact.all())
    if method == "gain":
        return result

    if method == "auto" and play.best_offers:
        rows, _, ticks = play.best_offers
        best, best_won, kind = ticks[who] / TICKS, rows[who], "exact"
    else:
        best, best_won, kind = np.zeros(len(who)), np.full(len(who), -1), "lower_bound"
        for at, carrier in enumerate(who.tolist()):
            found = result.searched[carrier] = search(play.menu(carrier), budget)
            best[at], exact[at] = found.utility, exact[at] and found.exact
            if found.won >= 0:
                best_won[at] = play.market.starts[carrier] + found.won
        result.exact = bool(exact.all())
    regret = snap(best - honest)
    result.figures["regret"][who] = regret
    # Where nothing beats the truth, the truth is the best report, and its bundle sets the bound.
    best_won = np.where(regret == 0, honest_won, best_won)
    result.figures["bound"][who] = surplus(play.market, best_won) / TICKS
    result.figures["open_gain"][who] = snap(best - played)
    for carrier, solved in zip(who.tolist(), exact.tolist(), strict=True):
        result.kinds[carrier] = kind if solved else "inexact"
    return result


def best_response(play: Play, carrier: int, method: Method, budget: int = BUDGET) -> BestResponse:
    """One carrier's best report: exact under a built-in greedy rule, else by search."""
    if method == "search" or not play.best_offers:
        return search(play.menu(carrier), budget)
    rows = play.market.rows(carrier)
    row, price, utility = (int(each[carrier]) for each in play.best_offers)
    if row < 0:
        menu = play.menu(carrier)
        (earned,), (won,), _ = menu.utilities(menu.truthful[None])
        return BestResponse(menu.truthful, int(won), float(earned))
    report = np.where(np.arange(rows.start, rows.stop) == row, price / TICKS, np.inf)
    return BestResponse(report, row - rows.start, utility / TICKS)


def _truthful(play: Play, who: Ints) -> tuple[Floats, Ints, Mask]:
    """Each carrier's utility and row had it alone been truthful, and whether that is exact."""
    market, exact = play.market, np.full(len(who), play.outcome.exact)
    if greedy := play.clearing.greedy:
        (won,), (payments,) = greedy.deviate(market, play.truthful[None])
        return snap(payments - pick(market.costs, won, 0.0))[who], won[who], exact
    utilities, won = play.utilities[who], play.won[who]
    lied = np.isin(who, market.owners[play.asks != play.truthful])
    for at in np.flatnonzero(lied):
        menu = play.menu(int(who[at]))
        (utilities[at],), (own,), solved = menu.utilities(menu.truthful[None])
        won[at] = market.starts[who[at]] + own if own >= 0 else -1
        exact[at] &= solved
    return utilities, won, exact
