"""Ex post regret and the gain from misreporting, beside their bounds (Proposition 5)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.mechanisms.protocol import BestOffers
from crowdbid.money import TICKS, snap
from crowdbid.regret.bounds import surplus, table_a2
from crowdbid.regret.play import BestResponse, Play
from crowdbid.regret.search import search, search_all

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
    offers: BestOffers | None = None


def measure(
    play: Play, method: Method = "auto", carriers: Ints | None = None, budget: int | None = None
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

    offers = result.offers = (
        play.clearing.best_offers(play.market, who)
        if method == "auto"
        else BestOffers.unknown(count)
    )
    best, best_won, known = offers.utilities[who] / TICKS, offers.rows[who], offers.known[who]
    unknown = np.flatnonzero(~known).tolist()
    menus = [play.menu(int(who[at])) for at in unknown]
    for at, found in zip(unknown, search_all(menus, budget), strict=True):
        result.searched[int(who[at])] = found
        best[at], exact[at] = found.utility, exact[at] and found.exact
        best_won[at] = play.market.starts[who[at]] + found.won if found.won >= 0 else -1
    result.exact = bool(exact.all())
    regret = snap(best - honest)
    result.figures["regret"][who] = regret
    # Where nothing beats the truth, the truth is the best report, and its bundle sets the bound.
    best_won = np.where(regret == 0, honest_won, best_won)
    result.figures["bound"][who] = surplus(play.market, best_won) / TICKS
    result.figures["open_gain"][who] = snap(best - played)
    kinds = np.where(exact, np.where(known, "exact", "lower_bound"), "inexact")
    for carrier, kind in zip(who.tolist(), kinds.tolist(), strict=True):
        result.kinds[carrier] = kind
    return result


def best_response(
    play: Play,
    carrier: int,
    method: Method,
    budget: int | None = None,
    known: Regrets | None = None,
) -> BestResponse:
    """The report that a best-responding carrier sends next. `known` may spare a search.

    Without `Clearing.plays_best_offer` it is the first stage of the search, whatever is measured.
    """
    if method == "search" or not play.clearing.plays_best_offer:
        found = known.searched.get(carrier) if known else None
        return (found and found.first) or search(play.menu(carrier), budget, thorough=False)
    if play.best_offers.rows[carrier] >= 0:
        return offer_alone(play, play.best_offers, carrier)
    menu = play.menu(carrier)
    (earned,), (won,), _ = menu.utilities(menu.truthful[None])
    return BestResponse(menu.truthful, int(won), float(earned))


def best_report(play: Play, regrets: Regrets, carrier: int) -> Floats:
    """The report that reaches a carrier's measured regret."""
    if regrets.figures["regret"][carrier] == 0:
        return play.truthful[play.market.rows(carrier)]
    if found := regrets.searched.get(carrier):
        return found.report
    assert regrets.offers is not None
    return offer_alone(play, regrets.offers, carrier).report


def offer_alone(play: Play, offers: BestOffers, carrier: int) -> BestResponse:
    """A carrier's best offer as a report, which withholds all else."""
    rows, row = play.market.rows(carrier), int(offers.rows[carrier])
    own = np.arange(rows.start, rows.stop)
    report = np.where(own == row, offers.prices[carrier] / TICKS, np.inf)
    return BestResponse(report, max(row - rows.start, -1), offers.utilities[carrier] / TICKS)


def _truthful(play: Play, who: Ints) -> tuple[Floats, Ints, Mask]:
    """Each carrier's utility and row had it alone been truthful, and whether that is exact."""
    utilities, won, exact = play.utilities, play.won, np.full(len(play.won), play.outcome.exact)
    lied = np.zeros(len(won), dtype=np.int64)
    lied[np.intersect1d(who, play.market.owners[play.asks != play.truthful])] = 1
    if lied.any():
        (honest,), (honest_won,), solved = play.deviations(play.truthful[None], lied)
        utilities, won = np.where(lied, honest, utilities), np.where(lied, honest_won, won)
        exact &= solved
    return utilities[who], won[who], exact[who]
