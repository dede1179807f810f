"""Markets that are hard for an exact solver: odd cycles, near ties and prices of any size."""

import numpy as np

from crowdbid import Market

PRICES = {
    "tied": lambda rng, size: size + rng.integers(0, 2),
    "thousandths": lambda rng, size: 0.001 * (size + rng.integers(0, 4)),
    "full grid": lambda rng, size: size * rng.uniform(18, 22),
    "a tick apart": lambda rng, size: size * 1e4 + 1e-6 * rng.integers(0, 3),
    "large": lambda rng, size: size * rng.uniform(1.8e7, 2.2e7),
    "large, a tick apart": lambda rng, size: size * 2e7 + 1e-6 * rng.integers(0, 3),
    "mixed": lambda rng, size: rng.choice([1e8, 5e7, 3.0, 0.0]) + 0.001 * rng.integers(1, 4),
}


def tangled_market(seed, prices="full grid", carriers=8, orders=8, bids=3, sizes=(1, 2, 2, 3)):
    """Random bundles whose savings come from `PRICES[prices]`."""
    rng = np.random.default_rng(seed)
    fee, names = 2e8, [f"o{k}" for k in range(orders)]
    costs = {f"c{k}": {} for k in range(carriers)}
    for own in costs.values():
        for size in rng.choice(sizes, rng.integers(1, bids + 1)):
            bundle = tuple(sorted(map(str, rng.choice(names, size, replace=False))))
            own[bundle] = size * fee - PRICES[prices](rng, size)
    return Market.of(dict.fromkeys(names, fee), costs)
