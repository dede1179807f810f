"""Rules that pay by a winner's other bids or by losing bids, and a yardstick for their regret.

The yardstick is an evolutionary search that shares nothing with crowdbid's. It is told each
bundle's threshold, so it can price thousands of reports at once without clearing an auction.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.bids import Bids, Offer
from crowdbid.mechanisms import Auction, Mechanism, get_mechanism, payment_rule
from crowdbid.money import snap
from crowdbid.regret.play import Play

TICK = 1e-6
GENERATIONS, CHILDREN = 200, 250


class Seen(NamedTuple):
    """What K winners are paid by. `others` is (K, n): true for a winner's other bids."""

    bid: Floats
    fees: Floats
    others: Mask
    other_bids: Floats
    other_fees: Floats
    best_losing: Floats
    mean_losing: Floats

    @property
    def saving(self) -> Floats:
        return self.fees - self.bid

    @property
    def other_savings(self) -> Floats:
        return np.where(self.others, np.maximum(self.other_fees - self.other_bids, 0), 0)

    def clipped(self, payment: Floats) -> Floats:
        return np.clip(payment, self.bid, self.fees)


def best_own(w: Seen) -> Floats:
    return w.bid + 0.5 * np.minimum(w.other_savings.max(axis=1), w.saving)


def best_losing(w: Seen) -> Floats:
    return w.clipped(w.fees - w.best_losing)


def lead_over_own(w: Seen) -> Floats:
    runner_up = np.maximum(w.other_savings.max(axis=1), w.mean_losing)
    return w.clipped(w.bid + 0.6 * np.abs(w.saving - runner_up))


def mean_losing(w: Seen) -> Floats:
    own = w.other_savings.sum(axis=1) / np.maximum(w.others.sum(axis=1), 1)
    return w.clipped(w.bid + 0.2 * w.mean_losing + 0.2 * own)


Rule = Callable[[Seen], Floats]


def losing_figures(bids: Bids, winning: Ints, row: int) -> tuple[float, float]:
    """Of the losing carriers' bids that share an order with `row`: the last two of `Seen`."""
    taken = np.isin(np.arange(len(bids.orders)), bids.bundles[row]).astype(np.int64)
    losing = ~np.isin(bids.owners, winning) & (bids.bundles.sums(taken) > 0)
    if not losing.any():
        return 0.0, 0.0
    savings = np.maximum(bids.saving_ticks[losing], 0) * TICK
    return savings.max(), savings.mean()


def mechanism(rule: Rule, allocation: str) -> Mechanism:
    """The rule as crowdbid sees it."""

    @payment_rule(allocation=allocation)
    def pay(auction: Auction, winner: Offer) -> float:
        bids = auction.bids
        rows = bids.rows(bids.index(winner.carrier))
        own = np.arange(rows.start, rows.stop)
        same = own[bids.prices[own] == winner.bid]
        row = next(each for each in same if bids.bundle(each) == winner.bundle)
        winning = np.array([bids.index(each.carrier) for each in auction.winners])
        first = np.array([[winner.bid], [winner.fees]])
        others = bids.prices[own], bids.fee_ticks[own] * TICK
        last = np.c_[losing_figures(bids, winning, row)].T
        return float(rule(Seen(*first, (own != row)[None], *others, *last))[0])

    return pay


class Model:
    """One carrier against fixed rivals. Which of them win depends only on the bundle it wins."""

    def __init__(self, play: Play, carrier: int, allocation: str) -> None:
        menu, bids, rows = play.menu(carrier), play.clearing.bids, play.market.rows(carrier)
        bundles = play.market.bundles.between(rows.start, rows.stop)
        self.fees, self.costs = menu.fees, menu.costs
        self.optimal = allocation == "optimal"
        critical = get_mechanism("vcg" if self.optimal else "greedy-critical")
        self.limits, self.losing = np.full(len(bundles), -1.0), np.zeros((len(bundles), 2))
        for at in range(len(bundles)):
            alone = bids.with_report(carrier, bundles.take(np.array([at])), np.zeros(1))
            outcome = critical.clear(alone)
            if (row := outcome.won[carrier]) >= 0:
                self.limits[at] = outcome.payments[carrier]
                self.losing[at] = losing_figures(alone, np.flatnonzero(outcome.won >= 0), row)

    def replay(self, rule: Rule, reports: Floats) -> tuple[Ints, Floats, Mask]:
        """For each report: the bundle won or -1, the payment, and whether a tie decides it."""
        margins = self.limits - reports
        ranks = np.where(
            margins > -TICK / 2, margins if self.optimal else self.fees - reports, -np.inf
        )
        won, top, each = ranks.argmax(axis=1), ranks.max(axis=1), np.arange(len(reports))
        wins = top > -np.inf
        tied = (ranks > top[:, None] - TICK / 2).sum(axis=1) > 1
        others = np.isfinite(reports)
        others[each, won] = False
        winner = np.where(wins, reports[each, won], 0), self.fees[won]
        paid = rule(Seen(*winner, others, reports, self.fees, *self.losing[won].T))
        tied |= margins[each, won] < TICK / 2
        return np.where(wins, won, -1), np.where(wins, paid, 0), wins & tied


def evolve(model: Model, rule: Rule, rng: np.random.Generator) -> Floats:
    """The best report that `GENERATIONS` of `CHILDREN` find. Each bundle keeps its incumbent."""
    count = len(model.fees)
    shape, each = (CHILDREN, count), np.arange(CHILDREN)
    incumbents = np.where(np.eye(count), np.maximum(model.limits - TICK, 0), np.inf)
    scores = np.full(count, -np.inf)
    for _ in range(GENERATIONS):
        ranked = np.argsort(-scores)
        won = ranked[(count * rng.random(CHILDREN) ** 3).astype(int)]
        parents = incumbents[np.where(rng.random(CHILDREN) < 0.8, won, ranked[0])]
        limit, own = model.limits[won], incumbents[won, won]
        step = rng.normal(size=CHILDREN) * 10 ** rng.uniform(-3, 1, CHILDREN)
        prices = [own, own, own + step, limit - TICK, 0 * own, limit * rng.random(CHILDREN)]
        price = np.maximum(np.choose(rng.integers(len(prices), size=CHILDREN), prices), 0)
        moves = [
            np.inf,
            0.0,
            model.fees,
            model.fees * rng.random(shape),
            parents + step[:, None],
            model.limits + TICK,
            model.limits + TICK - (limit - price)[:, None],
            model.fees + TICK - (model.fees[won] - price)[:, None],
        ]
        moved = np.choose(rng.integers(len(moves), size=(CHILDREN, 1)), moves)
        rates = rng.choice([0, 1 / count, 1 / count, 3 / count, 0.3, 1], (CHILDREN, 1))
        children = np.where(rng.random(shape) < rates, moved, parents)
        children[each, won] = price
        children = np.where(np.isfinite(children), np.clip(children, 0, model.fees), np.inf)
        children = np.round(children, 6)
        won, paid, tied = model.replay(rule, children)
        earned = np.where((won < 0) | tied, -np.inf, paid - model.costs[won])
        better = np.flatnonzero(earned > scores[won])
        better = better[np.argsort(earned[better])]
        scores[won[better]], incumbents[won[better]] = earned[better], children[better]
    return snap(incumbents[scores.argmax()])
