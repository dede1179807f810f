"""Seeded markets of many shapes. The first are the smallest.

The markets go in *laps*. A lap has one market of each drafted shape, and then a city with routes.
From lap to lap the size, the currency and the fares change. A shape's own numbers are a sketch of
the situation that it names: none is tuned, but changing one changes every audit's markets.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crowdbid.money import TICKS
from crowdbid.regret.auditing.case import Case, Details, Row
from crowdbid.seeds import stream

Draft = Iterator[tuple[int, list[int], float]]
"""(carrier, orders, cost as a share of their fees) for each bid."""
Rng = np.random.Generator


class _CityShape(NamedTuple):
    """A dense city. It is drawn until it has `bids` or up to half as many again."""

    carriers: int
    orders: int
    detour_tolerance: int
    bids: int


_SIZES = 5
"""The size of a lap's markets runs from 1 to this, and then starts again."""

_PLAIN_LAPS = 2
_SCALES = (1, 1, 1, 1, 1, 0.001, 0.1, 10, 1_000, 100_000)
"""After the plain laps, half of the markets get another currency, to expose fixed amounts."""

_FARES_EVERY = 3
_FARE_RATIOS = (0.5, 0.8, 1.2, 2)
"""In every so many laps, fares differ from fees by these factors, for a rule that reads them."""

_DENSE_EVERY = 4
_DENSE = (
    _CityShape(12, 14, 20, 250),
    _CityShape(24, 24, 15, 500),
    _CityShape(8, 10, 27, 250),
    _CityShape(36, 30, 13, 600),
)
"""In every so many laps, the city is the next of these, for a rule that cuts corners when large."""

_SMALL_CITY_TOLERANCE = 18
"""Minutes: so wide that even three carriers on three orders mostly compete."""

_MAX_BUNDLE = 3
_SMALL_CITY_BIDS, _DENSE_CITY_BIDS = 6, 60
"""The caps M and N in the cities, which keep their auctions quick."""

_FEE_RANGES = ((10, 10), (5, 15), (1, 60))
"""A drafted market's fees are equal, alike, or far apart."""

_TIE_SEEDS = 100
"""A market's seed for ties is below this, so that it is short to type."""


def _some(rng: Rng, orders: int, most: int) -> list[int]:
    """From 1 to `most` of so many orders."""
    count = rng.integers(1, min(most, orders) + 1)
    return [int(order) for order in rng.choice(orders, count, replace=False)]


def one_bid_each(rng: Rng, size: int) -> Draft:
    """Single-minded carriers."""
    for carrier in range(size + 1):
        yield carrier, _some(rng, size + 1, 3), rng.uniform(0.1, 1)


def many_bids(rng: Rng, size: int) -> Draft:
    """Few carriers with long menus, on which some bundles cost more than their fees."""
    for carrier in range(2 + size // 2):
        for _ in range(rng.integers(2, 2 * size + 2)):
            yield carrier, _some(rng, size + 1, 3), rng.uniform(0.1, 1.1)


def ties(rng: Rng, size: int) -> Draft:
    """Equal fees and only two prices, so that many bids tie."""
    for carrier in range(size + 1):
        for _ in range(rng.integers(1, 3)):
            yield carrier, _some(rng, 1 + size // 2, 2), rng.choice([0.4, 0.4, 0.7])


def complements(rng: Rng, size: int) -> Draft:
    """Local bids on single orders, against bids on them all at about the same price."""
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
    """Each carrier has orders of its own."""
    for carrier in range(rng.integers(1, size + 1)):
        for _ in range(rng.integers(1, 3)):
            yield carrier, [4 * carrier + order for order in _some(rng, 4, 4)], rng.uniform(0, 1)


def near_the_fee(rng: Rng, size: int) -> Draft:
    """Savings just above, at and just below 0."""
    for carrier, orders, _ in one_bid_each(rng, size):
        yield carrier, orders, rng.choice([0.9, 0.98, 0.995, 0.9999, 1, 1.005])


def nearly_free(rng: Rng, size: int) -> Draft:
    """Costs at or just above 0."""
    for carrier, orders, share in many_bids(rng, min(size, 2)):
        yield carrier, orders, rng.choice([0, 0, 0.005, share])


def just_losing(rng: Rng, size: int) -> Draft:
    """Each bid has a twin that is a hair dearer."""
    for carrier, orders, share in one_bid_each(rng, size - 1):
        yield 2 * carrier, orders, share
        yield 2 * carrier + 1, orders, share * rng.choice([1.001, 1.005, 1.02])


def many_winners(rng: Rng, size: int) -> Draft:
    """A chain of carriers, most of which win."""
    for carrier in range(4 * size):
        yield carrier, [carrier], rng.uniform(0.1, 0.9)
        if carrier and rng.random() < 0.3:
            yield carrier, [carrier - 1, carrier], rng.uniform(0.4, 0.9)


def many_losers(rng: Rng, size: int) -> Draft:
    """A crowd on two orders."""
    for carrier in range(4 * size):
        yield carrier, _some(rng, 2, 2), rng.uniform(0.1, 1)


def large_bundles(rng: Rng, size: int) -> Draft:
    """Three carriers with bundles of up to eight orders."""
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
    size, tie_seed = 1 + lap % _SIZES, int(rng.integers(_TIE_SEEDS))
    details_rng = stream(seed, "audit details", number)
    if is_dense(number):
        case = _dense(rng, lap // _DENSE_EVERY, tie_seed)
    elif shape == len(_DRAFTS):
        case = _routed(rng, size, tie_seed)
    else:
        draft = _DRAFTS[shape]
        scale = 1 if lap < _PLAIN_LAPS else float(rng.choice(_SCALES))
        case = _priced(rng, list(draft(rng, size)), draft, scale, tie_seed)
        case = replace(case, details=_places(details_rng, [order for order, _ in case.fees]))
    if lap % _FARES_EVERY == 1:
        shares = details_rng.choice(_FARE_RATIOS, len(case.fees)).tolist()
        fares = [(o, round(fee * share)) for (o, fee), share in zip(case.fees, shares, strict=True)]
        case = replace(case, fares=tuple(fares))
    rows, counts = [], Counter[str]()
    for row in case.rows:
        counts[row.carrier] += 1
        if max_bids is None or counts[row.carrier] <= max_bids:
            rows.append(row)
    return replace(case, rows=tuple(rows))


def _routed(rng: Rng, size: int, seed: int) -> Case:
    """A small city that has some bid."""
    from crowdbid.scenarios import synthetic_market

    while True:
        city = int(rng.integers(2**31))
        market = synthetic_market(
            size + 2,
            size + 2,
            seed=city,
            max_bundle=_MAX_BUNDLE,
            detour_tolerance=_SMALL_CITY_TOLERANCE,
        )
        if len(market.costs):
            return Case.of(market.capped(_SMALL_CITY_BIDS), seed)


def _dense(rng: Rng, turn: int, seed: int) -> Case:
    """A city of hundreds of bids, in which a carrier can serve dozens of bundles."""
    from crowdbid.scenarios import synthetic_market

    carriers, orders, tolerance, fewest = _DENSE[turn % len(_DENSE)]
    while True:
        city = int(rng.integers(2**31))
        market = synthetic_market(
            carriers, orders, seed=city, max_bundle=_MAX_BUNDLE, detour_tolerance=tolerance
        ).capped(_DENSE_CITY_BIDS)
        if fewest <= len(market.costs) <= 1.5 * fewest:
            return Case.of(market, seed)


def _places(rng: Rng, orders: list[str]) -> Details:
    """The columns of a synthetic city of 10 by 10 km, at 30 km/h."""
    points = rng.uniform(0, 10, (4, len(orders))).round(1)
    columns = dict(zip(("pickup_x", "pickup_y", "dropoff_x", "dropoff_y"), points, strict=True))
    km = np.hypot(
        columns["dropoff_x"] - columns["pickup_x"], columns["dropoff_y"] - columns["pickup_y"]
    )
    minutes_a_km = 2
    columns["direct_time"] = np.maximum(minutes_a_km * km, 0.1).round(1)
    return Details(columns, {order: at for at, order in enumerate(orders)})


def _priced(
    rng: Rng, bids: list[tuple[int, list[int], float]], shape: object, scale: float, seed: int
) -> Case:
    """Give a draft its fees. Whole amounts make ties likely, and finer ones make them rare."""
    count = 1 + max(max(orders) for _, orders, _ in bids)
    fine = shape in (near_the_fee, nearly_free, just_losing, one_blocks_many)
    step = 0.001 if fine else float(rng.choice([1, 0.01]))
    low, high = _FEE_RANGES[rng.integers(len(_FEE_RANGES))]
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
