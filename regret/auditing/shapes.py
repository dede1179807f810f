"""Seeded markets of many shapes. The first are the smallest."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from crowdbid.money import TICKS
from crowdbid.regret.auditing.case import Case, Details, Row
from crowdbid.seeds import stream

Draft = Iterator[tuple[int, list[int], float]]
"""(carrier, orders, cost as a share of their fees) for each bid."""
Rng = np.random.Generator

_SCALES = (1, 1, 1, 1, 1, 0.001, 0.1, 10, 1_000, 100_000)
_SIZES = 5
_DENSE = ((12, 14, 20, 250), (24, 24, 15, 500), (8, 10, 27, 250), (36, 30, 13, 600))
"""Carriers, orders, detour tolerance and the fewest bids of the dense cities, which take turns."""
_DENSE_EVERY = 4
_MOST_BUNDLES = 60


def _some(rng: Rng, orders: int, most: int) -> list[int]:
    count = rng.integers(1, min(most, orders) + 1)
    return [int(order) for order in rng.choice(orders, count, replace=False)]


def one_bid_each(rng: Rng, size: int) -> Draft:
    for carrier in range(size + 1):
        yield carrier, _some(rng, size + 1, 3), rng.uniform(0.1, 1)


def many_bids(rng: Rng, size: int) -> Draft:
    for carrier in range(2 + size // 2):
        for _ in range(rng.integers(2, 2 * size + 2)):
            yield carrier, _some(rng, size + 1, 3), rng.uniform(0.1, 1.1)


def ties(rng: Rng, size: int) -> Draft:
    for carrier in range(size + 1):
        for _ in range(rng.integers(1, 3)):
            yield carrier, _some(rng, 1 + size // 2, 2), rng.choice([0.4, 0.4, 0.7])


def complements(rng: Rng, size: int) -> Draft:
    share = rng.uniform(0.2, 0.8)
    for order in range(size + 1):
        yield order, [order], share * rng.uniform(0.7, 1.2)
    for carrier in range(rng.integers(1, 3)):
        yield size + 1 + carrier, list(range(size + 1)), share * rng.uniform(0.7, 1.2)


def one_blocks_many(rng: Rng, size: int) -> Draft:
    """One bid saves a little more than each of those that it shuts out: Proposition 9's worst."""
    yield 0, list(range(size)), 1 - 0.6 / size
    yield 0, [size], rng.uniform(0.5, 0.6)
    for order in range(size):
        yield 1 + order, [order], rng.uniform(0.5, 0.6)


def no_competition(rng: Rng, size: int) -> Draft:
    for carrier in range(rng.integers(1, size + 1)):
        for _ in range(rng.integers(1, 3)):
            yield carrier, [4 * carrier + order for order in _some(rng, 4, 4)], rng.uniform(0, 1)


def near_the_fee(rng: Rng, size: int) -> Draft:
    for carrier, orders, _ in one_bid_each(rng, size):
        yield carrier, orders, rng.choice([0.9, 0.98, 0.995, 0.9999, 1, 1.005])


def nearly_free(rng: Rng, size: int) -> Draft:
    for carrier, orders, share in many_bids(rng, min(size, 2)):
        yield carrier, orders, rng.choice([0, 0, 0.005, share])


def just_losing(rng: Rng, size: int) -> Draft:
    for carrier, orders, share in one_bid_each(rng, size - 1):
        yield 2 * carrier, orders, share
        yield 2 * carrier + 1, orders, share * rng.choice([1.001, 1.005, 1.02])


def many_winners(rng: Rng, size: int) -> Draft:
    for carrier in range(4 * size):
        yield carrier, [carrier], rng.uniform(0.1, 0.9)
        if carrier and rng.random() < 0.3:
            yield carrier, [carrier - 1, carrier], rng.uniform(0.4, 0.9)


def many_losers(rng: Rng, size: int) -> Draft:
    for carrier in range(4 * size):
        yield carrier, _some(rng, 2, 2), rng.uniform(0.1, 1)


def large_bundles(rng: Rng, size: int) -> Draft:
    for carrier in range(3):
        for _ in range(2):
            yield carrier, _some(rng, size + 3, size + 3), rng.uniform(0.1, 1)


_DRAFTS: tuple[Callable[[Rng, int], Draft], ...] = (
    one_bid_each,
    complements,
    many_bids,
    ties,
    no_competition,
    near_the_fee,
    nearly_free,
    just_losing,
    one_blocks_many,
    large_bundles,
    many_winners,
    many_losers,
)


def is_dense(number: int) -> bool:
    """Whether this market of an audit is a city of hundreds of bids."""
    lap, shape = divmod(number, len(_DRAFTS) + 1)
    return shape == len(_DRAFTS) and lap % _DENSE_EVERY == 1


def draw(seed: int, number: int, max_bids: int | None = None) -> Case:
    """Market `number` of an audit. No carrier can serve more than `max_bids` bundles."""
    rng = stream(seed, "audit", number)
    lap, shape = divmod(number, len(_DRAFTS) + 1)
    size, tie_seed = 1 + lap % _SIZES, int(rng.integers(100))
    known = stream(seed, "audit details", number)
    if is_dense(number):
        case = _dense(rng, lap // _DENSE_EVERY, tie_seed)
    elif shape == len(_DRAFTS):
        case = _routed(rng, size, tie_seed)
    else:
        draft = _DRAFTS[shape]
        scale = 1 if lap < 2 else float(rng.choice(_SCALES))
        case = _priced(rng, list(draft(rng, size)), draft, scale, tie_seed)
        case = replace(case, details=_places(known, [order for order, _ in case.fees]))
    if lap % 3 == 1:
        shares = known.choice([0.5, 0.8, 1.2, 2], len(case.fees)).tolist()
        fares = [(o, round(fee * share)) for (o, fee), share in zip(case.fees, shares, strict=True)]
        case = replace(case, fares=tuple(fares))
    rows, counts = [], Counter[str]()
    for row in case.rows:
        counts[row.carrier] += 1
        if max_bids is None or counts[row.carrier] <= max_bids:
            rows.append(row)
    return replace(case, rows=tuple(rows))


def _routed(rng: Rng, size: int, seed: int) -> Case:
    from crowdbid.scenarios import synthetic_market

    while True:
        city = int(rng.integers(2**31))
        market = synthetic_market(size + 2, size + 2, seed=city, max_bundle=3, detour_tolerance=18)
        if len(market.costs):
            return Case.of(market.capped(6), seed)


def _dense(rng: Rng, turn: int, seed: int) -> Case:
    """A city of hundreds of bids, in which a carrier can serve dozens of bundles."""
    from crowdbid.scenarios import synthetic_market

    carriers, orders, tolerance, fewest = _DENSE[turn % len(_DENSE)]
    while True:
        city = int(rng.integers(2**31))
        market = synthetic_market(
            carriers, orders, seed=city, max_bundle=3, detour_tolerance=tolerance
        ).capped(_MOST_BUNDLES)
        if fewest <= len(market.costs) <= 1.5 * fewest:
            return Case.of(market, seed)


def _places(rng: Rng, orders: list[str]) -> Details:
    """The columns of a synthetic city of 10 by 10 km, at 30 km/h."""
    points = rng.uniform(0, 10, (4, len(orders))).round(1)
    columns = dict(zip(("pickup_x", "pickup_y", "dropoff_x", "dropoff_y"), points, strict=True))
    columns["direct_time"] = np.maximum(2 * np.hypot(*(points[2:] - points[:2])), 0.1).round(1)
    return Details(columns, {order: at for at, order in enumerate(orders)})


def _priced(
    rng: Rng, bids: list[tuple[int, list[int], float]], shape: object, scale: float, seed: int
) -> Case:
    """Give a draft its fees. Whole amounts make ties likely, and finer ones make them rare."""
    count = 1 + max(max(orders) for _, orders, _ in bids)
    fine = shape in (near_the_fee, nearly_free, just_losing, one_blocks_many)
    step = 0.001 if fine else float(rng.choice([1, 0.01]))
    low, high = ((10, 10), (5, 15), (1, 60))[rng.integers(3)]
    if shape in (ties, one_blocks_many):
        low = high = 10

    def ticks(amount: float) -> int:
        return round(round(amount / step) * step * scale * TICKS)

    fees = rng.uniform(low, high, count).round(0 if step == 1 else 2).tolist()
    names = [f"o{order + 1}" for order in range(count)]
    rows = {}
    for carrier, orders, share in bids:
        key = f"c{carrier + 1}", tuple(sorted(names[order] for order in orders))
        cost = ticks(float(share) * sum(fees[order] for order in orders))
        rows[key] = Row(*key, cost, cost)
    return Case(tuple(zip(names, map(ticks, fees), strict=True)), tuple(rows.values()), seed)
