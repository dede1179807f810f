"""Small markets for tests."""

from dataclasses import replace

import numpy as np

from crowdbid import Market

APPENDIX_E = Market.of({"1": 9, "2": 8}, {"c1": {"1": 3, "2": 4}, "c2": {"1": 4}})


def single_minded(*bids, fee=10):
    """One carrier, c0 onwards, for each ("a+b", cost) pair."""
    orders = {order for bundle, _ in bids for order in bundle.split("+")}
    costs = {f"c{k}": {bundle: cost} for k, (bundle, cost) in enumerate(bids)}
    return Market.of(dict.fromkeys(sorted(orders), fee), costs)


def random_market(seed, carriers=5, orders=5, bids=4, size=3, unit=None):
    """A market of up to these sizes. Amounts are multiples of `unit`; coarse ones give ties."""
    rng = np.random.default_rng(seed)
    unit = unit or (1.0, 0.1, 0.001)[seed % 3]

    def amount(high):
        return round(rng.uniform(0, high) / unit) * unit

    fees = {f"o{k}": 2 + amount(4) for k in range(rng.integers(1, orders + 1))}
    costs = {}
    for carrier in range(rng.integers(1, carriers + 1)):
        own = costs[f"c{carrier}"] = {}
        for _ in range(rng.integers(0, bids + 1)):
            count = rng.integers(1, min(size, len(fees)) + 1)
            bundle = sorted(map(str, rng.choice(list(fees), count, replace=False)))
            own[tuple(bundle)] = amount(1.1 * sum(fees[order] for order in bundle))
    return Market.of(fees, costs)


def misreported(market, seed):
    """The market with about half of its bids changed: raised, lowered or withheld."""
    rng = np.random.default_rng([seed, 1])
    factors = rng.choice([1, 1, 1, 1, 0.5, 1.5, 2, -1], len(market.costs))
    return replace(market, asks=np.where(factors < 0, np.inf, np.round(market.costs * factors, 6)))
