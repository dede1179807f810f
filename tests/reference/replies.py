"""Best replies the slow way: every auction is cleared from scratch, or replayed at every price."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from crowdbid import Market
from crowdbid.mechanisms.checked import Checked


def enumerated(pool, mechanism, carriers, asks, own, carrier, power=1.0):
    """A type's mean felt utility with the report `own`, over every auction that it can be in."""
    rivals, utilities = [each for each in pool.carriers if each != carrier], []
    sent = np.where(pool.owners == pool.index(carrier), own, asks)
    for others in combinations(rivals, carriers - 1):
        rows = {name: range(len(asks))[pool.rows(pool.index(name))] for name in (carrier, *others)}
        costs, bids = (
            {name: {pool.bundle(k): each[k] for k in rows[name]} for name in rows}
            for each in (pool.costs, sent)
        )
        market = Market.of(dict(zip(pool.orders, pool.fees, strict=True)), costs, bids=bids)
        bids, at = market.bids(), market.index(carrier)
        outcome = mechanism.clear(bids)
        cost = costs[carrier][bids.bundle(outcome.won[at])] if outcome.won[at] >= 0 else 0
        utilities.append(outcome.payments[at] - cost)
    return np.mean(np.sign(utilities) * np.abs(utilities) ** power)


class Rivals:
    """Independent draws of rivals for one type of a pool without roles.

    It shares nothing with the search but the rule's own replays, which other tests hold to
    clearing from scratch.
    """

    def __init__(self, pool, asks, mechanism, carriers, carrier, draws, rng):
        own = pool.rows(carrier)
        self.costs, self.fees = pool.costs[own], pool.fee_ticks[own] / 1e6
        bundles = pool.bundles.between(own.start, own.stop)
        others = np.delete(np.arange(len(pool.carriers)), carrier)
        everyone = pool.bids(np.where(np.isfinite(asks), asks, 0), seed=0)
        self._replays = []
        for seed in range(draws):
            types = np.sort([carrier, *rng.choice(others, carriers - 1, replace=False)])
            bids = among(everyone, types, np.isfinite(asks) & (pool.owners != carrier), seed)
            seat = int(types.searchsorted(carrier))
            self._replays.append(Checked(mechanism, bids, "rule").counterfactual(seat, bundles))

    def utilities(self, reports):
        """The mean utility of each of (K, bundles) prices."""
        total, reports = np.zeros(len(reports)), np.round(reports, 6)
        for replay in self._replays:
            won, payments, _ = replay(reports)
            total += payments - np.where(won >= 0, self.costs[won], 0)
        return total / len(self._replays)

    def best_reply(self, report, prices, starts, rng):
        """Coordinate ascent on a grid of so many prices, from the report and random starts."""
        ends, margins = [], np.maximum(self.fees - self.costs, 0)
        for start in [report, *(self.costs + rng.random() * margins for _ in range(starts - 1))]:
            best, most = start, self.utilities(start[None])[0]
            for _ in range(4):
                before = most
                for row in range(len(report)):
                    trials = np.tile(best, (prices + 1, 1))
                    shares = (np.arange(prices) + rng.random()) / prices
                    trials[:, row] = [*(shares * self.fees[row]), np.inf]
                    earned = self.utilities(trials)
                    if earned.max() > most:
                        best, most = trials[earned.argmax()], earned.max()
                if most == before:
                    break
            ends.append((most, best))
        return max(ends, key=lambda end: end[0])[1]


def among(bids, types, sent, seed):
    """The sent bids of some carriers, as an auction of their own."""
    rows = np.concatenate([np.arange(*bids.starts[each : each + 2]) for each in types])
    rows = rows[sent[rows]]
    return replace(
        bids,
        carriers=tuple(bids.carriers[each] for each in types),
        starts=np.append(rows.searchsorted(bids.starts[types]), len(rows)),
        bundles=bids.bundles.take(rows),
        prices=bids.prices[rows],
        seed=seed,
    )


class GreedyRivals(Rivals):
    """The same under the paper's greedy rule, with none of the product's code, and quick enough for
    tens of thousands of draws. Ties go to the rivals.

    A bid wins if its saving is above that of the step which takes one of its orders, and no better
    bid of the type does. It is then paid its fees less the next lower step.
    """

    def __init__(self, pool, runs, carrier):
        own, (drawn, steps, taken_at) = pool.rows(carrier), runs
        self.costs, self.fees = pool.costs[own], pool.fee_ticks[own] / 1e6
        absent = (drawn != carrier).all(axis=1)
        orders = [pool.bundles[row] for row in range(own.start, own.stop)]
        self._thresholds = [taken_at[absent][:, each].max(axis=1) for each in orders]
        self._steps = steps[absent]

    def utilities(self, reports):
        means = []
        for savings in np.round(self.fees - reports, 6):
            total, left = 0.0, np.ones(len(self._steps), dtype=bool)
            for row in np.argsort(-savings, kind="stable"):
                wins = left & (savings[row] > self._thresholds[row])
                steps, left = self._steps[wins], left & ~wins
                runner_up = np.where(steps < savings[row], steps, 0).max(axis=1)
                total += (self.fees[row] - runner_up - self.costs[row]).sum()
            means.append(total / len(left))
        return np.array(means)


def greedy_runs(pool, asks, carriers, draws, rng):
    """For each draw of rivals: who they are, each step's saving, and that which took each order."""
    savings = np.round(pool.fee_ticks / 1e6 - asks, 6)
    offers = [[] for _ in pool.carriers]
    for row in np.flatnonzero(savings > 0):
        offers[pool.owners[row]].append(
            (savings[row], pool.owners[row], pool.bundles[row].tolist())
        )
    drawn = np.array([rng.choice(len(offers), carriers - 1, replace=False) for _ in range(draws)])
    steps, taken_at = np.zeros((draws, carriers)), np.zeros((draws, len(pool.orders)))
    for draw, rivals in enumerate(drawn):
        winners, taken = set(), set()
        for saving, owner, orders in sorted(
            (o for each in rivals for o in offers[each]), reverse=True
        ):
            if owner not in winners and taken.isdisjoint(orders):
                steps[draw, len(winners)], taken_at[draw, orders] = saving, saving
                winners.add(owner)
                taken.update(orders)
    return drawn, steps, taken_at
