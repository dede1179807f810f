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
