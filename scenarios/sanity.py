"""Sanity checks on a market, and the likely cause where one fails."""

from __future__ import annotations

from collections import Counter

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.market import Market
from crowdbid.scenarios.routing.legs import TABLE
from crowdbid.scenarios.routing.tours import EARLIEST, LATEST, LOAD, SERVICE, SLACK
from crowdbid.scenarios.routing.trips import Trips
from crowdbid.scenarios.timetable import DAY

_FAR = "it is too long a detour"
_HOURS = "its windows fit no carrier's hours"
_REASONS = (
    "its load exceeds every capacity",
    "its own windows leave no time for its trip",
    _HOURS,
    "no travel time leads to its places",
    _FAR,
    "the carriers near enough cannot meet its windows",
)
_FEW = 3
"""Below this many bids, a share of them says nothing."""


def doubts(market: Market, trips: Trips | None) -> list[str]:
    """What would make a run's figures senseless. Each is a sentence or two."""
    bids, orders = len(market.costs), len(market.orders)
    if not bids and orders and market.carriers:
        cause = f" {_commonest(market, trips)}" if trips else ""
        return [f"No carrier can serve any order, so the market has no bid.{cause}"]
    found = []
    if bids >= _FEW and (market.cost_ticks >= market.fee_ticks).all():
        unit = ", and that value_of_time is for a minute" if trips else ""
        found.append(
            "No bundle costs less than its fees, so every order is outsourced. Check that fees and "
            f"costs are in one currency{unit}."
        )
    if bids >= _FEW and (free := int((market.costs == 0).sum())) > bids / 2:
        found.append(
            f"{free / bids:.0%} of the bids ({free:,} of {bids:,}) cost 0. {_why_free(trips)}"
        )
    return found


def unserved(market: Market, trips: Trips | None) -> str | None:
    """A note on the orders that no carrier can serve, where windows or loads may be the cause."""
    count = len(market.orders) - len(np.unique(market.bundles.items))
    if trips is None or not trips.timed or not count or not len(market.costs):
        return None
    return (
        f"No carrier can serve {count:,} of the {len(market.orders):,} orders. "
        f"{_commonest(market, trips)}"
    )


def uniform_times(name: str, times: Floats) -> list[str]:
    """The doubt that these travel times are a placeholder, if they are all the same."""
    times = times[np.isfinite(times) & (times > 0)]
    if len(times) < 2 * _FEW or times.min() < times.max():
        return []
    return [f"Every link of {name} takes the same time, {times[0]:g}. Is that the right column?"]


def _why_free(trips: Trips | None) -> str:
    if trips is None:
        return "Check the column of costs."
    if not trips.routes.values_of_time.all():
        return "Some values of time are 0."
    if trips.travel.kind == TABLE:
        return (
            "Their detours are 0 or negative. Travel times may be quicker by way of a stop than "
            "direct, as where zones have connectors that take no time."
        )
    return "Their detours are 0 or negative. Check the places, and any route_time."


def _commonest(market: Market, trips: Trips) -> str:
    """The commonest reason among at most 200 of the unserved orders, evenly spread."""
    left = np.setdiff1d(np.arange(len(market.orders)), market.bundles.items)
    terms, sample = trips.orders.terms(), left[:: len(left) // 200 + 1].tolist()
    found = [_reason(trips, order, terms[order]) for order in sample]
    reason = Counter(reason for reason, _ in found).most_common(1)[0][0]
    example, route = next(
        (market.orders[order], nearest)
        for order, (its, nearest) in zip(sample, found, strict=True)
        if its == reason
    )
    text = f"The commonest reason, as for {example!r}: {_REASONS[reason]}."
    if _REASONS[reason] == _HOURS:
        return text + _across_midnight(trips, terms[market.orders.index(example)])
    if _REASONS[reason] != _FAR:
        return text
    text += (
        f" The nearest miss is {route[0]:,.1f} minutes, for a detour_tolerance of {route[1]:.3g}."
    )
    if len(market.costs):
        return text
    if trips.routes.tolerances.max() < 0.2:
        return f"{text} Are the tolerances in hours or days? Give that unit in their header."
    if route[0] < 2 * route[1]:
        return f"{text} Raise the tolerances."
    if trips.travel.kind == TABLE:
        return f'{text} If travel times are in seconds, set scenario.time_unit = "seconds".'
    return f"{text} Check the units of the coordinates and of the speed."


def _across_midnight(trips: Trips, terms: Floats) -> str:
    """A hint, if an order would fit some carrier's hours, were one of the two a day later."""
    leaves, arrives = trips.routes.windows().T
    opens, closes = terms[:, EARLIEST].max(), terms[:, LATEST].min()
    for late, what in (DAY, "the order's times"), (-DAY, "the carriers' hours"):
        if ((leaves <= closes + late) & (arrives >= opens + late)).any():
            return f" If {what} are after midnight, write 00:10 as 24:10, or give the dates."
    return ""


def _reason(trips: Trips, order: int, terms: Floats) -> tuple[int, tuple[float, float]]:
    """The first of `_REASONS` that leaves an order no route, and the nearest miss.

    That is a detour, and the tolerance of its route.
    """
    routes, minutes, (pickup, dropoff) = trips.routes, trips.travel.minutes, terms
    start, end = trips.orders.pickups[order, None], trips.orders.dropoffs[order, None]
    across = minutes(start, end, routes.speeds) + pickup[SERVICE]
    tour = minutes(routes.origins, start, routes.speeds) + across + dropoff[SERVICE]
    tour = tour + minutes(end, routes.destinations, routes.speeds)
    detours, (leaves, arrives) = tour - routes.baselines, routes.windows().T
    tests = (
        routes.capacities * (1 + SLACK) >= pickup[LOAD],
        pickup[EARLIEST] + np.where(np.isinf(across), 0, across) <= dropoff[LATEST],
        (leaves <= terms[:, LATEST].min()) & (arrives >= terms[:, EARLIEST].max()),
        np.isfinite(tour),
        detours <= routes.tolerances + SLACK,
    )
    able, reason = np.ones(len(leaves), dtype=np.bool_), 0
    while reason < len(tests) and (able & tests[reason]).any():
        able, reason = able & tests[reason], reason + 1
    nearest = np.where(able, detours - routes.tolerances, np.inf).argmin()
    return reason, (detours[nearest], routes.tolerances[nearest])
