"""Ex post regret and the gain from misreporting, beside their bounds (Proposition 5).

Let u(b) be a carrier's utility from the report b, with its rivals' bids as they were sent. Then

    gain      = u(played) - u(truth)
    regret    = max over b of u(b) - u(truth)
    open_gain = max over b of u(b) - u(played) = regret - gain.

`case` and `gain_bound` are Table A2's for the played report. `bound` is the surplus r(s) - c(i, s)
of the bundle that the best report wins.
"""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.market import Market
from crowdbid.mechanisms.protocol import BestOffers
from crowdbid.money import TICKS, snap
from crowdbid.regret.bounds import WINS_BOTH, case_of, surplus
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


class Earned(NamedTuple):
    """What one report of each measured carrier brings it."""

    utilities: Floats
    wins: Mask
    surplus: Floats  # of the bundle that it wins, or 0
    exact: Mask  # whether no solver limit cut in

    @classmethod
    def of(cls, market: Market, utilities: Floats, rows: Ints, exact: Mask) -> Earned:
        """From the row of the market that each wins, or -1."""
        return cls(utilities, rows >= 0, surplus(market, rows) / TICKS, exact)


def measure(
    play: Play, method: Method = "auto", carriers: Ints | None = None, budget: int | None = None
) -> Regrets:
    """Measure the given carriers (by default all), each against its rivals' submitted bids."""
    count = len(play.won)
    result = Regrets({name: np.full(count, np.nan) for name in FIGURES}, [None] * count)
    if method == "none":
        return result
    who = np.arange(count) if carriers is None else carriers
    market = play.market
    honest = Earned.of(market, *truthfully(play, who))
    played = Earned.of(market, play.utilities[who], play.won[who], honest.exact)
    enter_gains(result, who, played, honest)
    if method == "gain":
        return result
    result.offers, result.searched = _find_best(play, who, method, budget)
    best = _best(play, who, result.offers, result.searched)
    enter_regrets(result, who, played, honest, best, result.searched)
    return result


def enter_gains(result: Regrets, who: Ints, played: Earned, honest: Earned) -> None:
    """Fill in these carriers' `gain`, with its case and limit."""
    case = case_of(honest.wins, played.wins)
    result.figures["gain"][who] = snap(played.utilities - honest.utilities)
    result.figures["case"][who] = case
    result.figures["gain_bound"][who] = np.where(case == WINS_BOTH, played.surplus, 0.0)
    result.exact = bool(honest.exact.all())


def enter_regrets(
    result: Regrets,
    who: Ints,
    played: Earned,
    honest: Earned,
    best: Earned,
    unproven: Container[int],
) -> None:
    """Fill in these carriers' `regret`, with its bound and kind.

    For the `unproven` carriers, another report may earn more than their `best`.
    """
    regret = snap(best.utilities - honest.utilities)
    result.figures["regret"][who] = regret
    # Where nothing beats the truth, the truth is the best report, and its bundle sets the bound.
    result.figures["bound"][who] = np.where(regret == 0, honest.surplus, best.surplus)
    result.figures["open_gain"][who] = snap(best.utilities - played.utilities)
    exact = honest.exact & best.exact
    result.exact = bool(exact.all())
    for carrier, solved in zip(who.tolist(), exact.tolist(), strict=True):
        kind = "lower_bound" if carrier in unproven else "exact"
        result.kinds[carrier] = kind if solved else "inexact"


def _find_best(
    play: Play, who: Ints, method: Method, budget: int | None
) -> tuple[BestOffers, dict[int, BestResponse]]:
    """The exact best offers as far as they are known, and a search for each other carrier."""
    if method == "auto":
        offers = play.clearing.best_offers(play.market, who)
    else:
        offers = BestOffers.unknown(len(play.market.carriers))
    unknown = who[~offers.known[who]].tolist()
    found = search_all([play.menu(carrier) for carrier in unknown], budget)
    return offers, dict(zip(unknown, found, strict=True))


def _best(play: Play, who: Ints, offers: BestOffers, searched: dict[int, BestResponse]) -> Earned:
    """What the best reports bring: the search's where there was one, and else the exact offers."""
    utilities, won = offers.utilities / TICKS, offers.rows.copy()
    exact = np.ones(len(won), dtype=np.bool_)
    for carrier, found in searched.items():
        utilities[carrier], exact[carrier] = found.utility, found.exact
        won[carrier] = play.market.starts[carrier] + found.won if found.won >= 0 else -1
    return Earned.of(play.market, utilities[who], won[who], exact[who])


def best_responses(
    play: Play, who: Ints, method: Method, budget: int | None
) -> tuple[list[BestResponse], bool]:
    """These carriers' best reports, and whether any of them is only what a search found."""
    offers, searched = _find_best(play, who, method, budget)
    found = [
        searched.get(carrier) or offer_alone(play, offers, carrier) for carrier in who.tolist()
    ]
    return found, bool(searched)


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
        if found and found.first:
            return found.first
        return search(play.menu(carrier), budget, thorough=False)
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


def truthfully(play: Play, who: Ints) -> tuple[Floats, Ints, Mask]:
    """Each carrier's utility and row had it alone been truthful, and whether that is exact."""
    utilities, won, exact = play.utilities, play.won, np.full(len(play.won), play.outcome.exact)
    # One replay for each carrier that lied. For the others, the auction itself is the answer.
    lied = np.zeros(len(won), dtype=np.int64)
    lied[np.intersect1d(who, play.market.owners[play.asks != play.truthful])] = 1
    if lied.any():
        (honest,), (honest_won,), solved = play.deviations(play.truthful[None], lied)
        utilities, won = np.where(lied, honest, utilities), np.where(lied, honest_won, won)
        exact &= solved
    return utilities[who], won[who], exact[who]
