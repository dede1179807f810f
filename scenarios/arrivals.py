"""From what a source draws for a round to a day's timetable.

An order or carrier arrives at the first of these times that it has:

1. the source's `arrives`;
2. the source's `leaves`, less the patience;
3. the opening of its window: `pickup_earliest`, or `earliest_departure`;
4. a uniform draw over the span of the arrivals above or, if there are none, over `day.length`.

It leaves at the source's `leaves`, or else after the patience, but no later than its windows let it
be of use. A window that the settings draw opens on arrival.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.scenarios.routing.tours import LATEST, SERVICE
from crowdbid.scenarios.routing.trips import Trips
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.timetable import DaySettings, SourceTimes, Stays, Timetable

_ORDER_WINDOWS = ("pickup_earliest", "pickup_latest", "dropoff_latest")
"""The needs that `scenario.order_window` draws."""


@dataclass(frozen=True, eq=False)
class Supply:
    """What a source draws for one round: trips that are yet to be routed, or a ready market.

    `times` is read only in a day of auctions.
    """

    goods: Trips | Market
    times: SourceTimes = field(default_factory=SourceTimes)

    @property
    def orders(self) -> tuple[str, ...]:
        """The ids of the round's orders."""
        return self.goods.orders.ids if isinstance(self.goods, Trips) else self.goods.orders

    @property
    def carriers(self) -> tuple[str, ...]:
        """The ids of the round's carriers."""
        return self.goods.routes.carriers if isinstance(self.goods, Trips) else self.goods.carriers


def schedule(
    supply: Supply,
    settings: ScenarioSettings,
    day: DaySettings,
    order_rng: np.random.Generator,
    carrier_rng: np.random.Generator,
) -> tuple[Trips | Market, Timetable]:
    """The supply's goods, with any drawn windows moved to the arrivals, and their timetable."""
    assert day.interval is not None
    goods, times = supply.goods, supply.times
    orders = _given(times.orders, supply.orders, "Order", day.order_patience)
    carriers = _given(times.carriers, supply.carriers, "Carrier", day.carrier_patience)
    if isinstance(goods, Trips):
        # Without a horizon, all drawn windows open at once, which says nothing of arrivals.
        if settings.order_window is None or settings.horizon:
            orders[:, 0] = _or_else(orders[:, 0], _order_openings(goods))
        if settings.carrier_window is None or settings.horizon:
            carriers[:, 0] = _or_else(carriers[:, 0], _carrier_openings(goods))

    known = np.concatenate([orders[:, 0], carriers[:, 0]])
    known = known[np.isfinite(known)]
    begin, end = (known.min(), known.max()) if len(known) else (0.0, day.length)
    for stays, rng, patience in (
        (orders, order_rng, day.order_patience),
        (carriers, carrier_rng, day.carrier_patience),
    ):
        stays[:, 0] = _or_else(stays[:, 0], rng.uniform(begin, end, len(stays)))
        stays[:, 1] = _or_else(stays[:, 1], stays[:, 0] + patience)

    if isinstance(goods, Trips):
        goods = _opening_on_arrival(goods, settings, orders[:, 0], carriers[:, 0])
        # One that comes too late for its own window leaves before it arrives, and is never open.
        orders[:, 1] = np.minimum(orders[:, 1], _last_pickups(goods))
        carriers[:, 1] = np.minimum(carriers[:, 1], _last_departures(goods))
    return goods, Timetable(Stays(*orders.T), Stays(*carriers.T), day.interval, times.clock)


def _given(times: Floats | None, ids: Sequence[str], kind: str, patience: float) -> Floats:
    """A checked copy of the source's times, in which whoever has a `leaves` has an arrival too."""
    if times is None:
        return np.full((len(ids), 2), np.nan)
    arrives, leaves = times.T
    if (early := leaves < arrives).any():
        at = int(early.argmax())
        raise InputError(
            f"{kind} {ids[at]!r} leaves at minute {leaves[at]:g}, before it arrives at minute "
            f"{arrives[at]:g}. Check its `arrives` and `leaves`."
        )
    return np.column_stack([_or_else(arrives, leaves - patience), leaves])


def _or_else(times: Floats, others: Floats) -> Floats:
    return np.where(np.isfinite(times), times, others)


def _order_openings(trips: Trips) -> Floats:
    return trips.orders.needs.get("pickup_earliest", np.full(len(trips.orders.ids), np.nan))


def _carrier_openings(trips: Trips) -> Floats:
    """The earliest departure on any of a carrier's routes."""
    return np.minimum.reduceat(trips.routes.windows()[:, 0], trips.routes.starts[:-1])


def _opening_on_arrival(
    trips: Trips, settings: ScenarioSettings, orders_arrive: Floats, carriers_arrive: Floats
) -> Trips:
    orders, routes = trips.orders, trips.routes
    if settings.order_window is not None:
        delay = orders_arrive - _order_openings(trips)
        moved = {name: orders.needs[name] + delay for name in _ORDER_WINDOWS}
        orders = replace(orders, needs={**orders.needs, **moved})
    if settings.carrier_window is not None:
        delay = np.repeat(carriers_arrive - _carrier_openings(trips), np.diff(routes.starts))
        routes = replace(routes, shifts=routes.windows() + delay[:, None])
    return replace(trips, orders=orders, routes=routes)


def _last_pickups(trips: Trips) -> Floats:
    """The last minute at which the fastest carrier, waiting at the pickup, could serve an order."""
    orders, terms = trips.orders, trips.orders.terms()
    fastest = trips.routes.speeds.max() if len(trips.routes.speeds) else np.inf
    direct = trips.travel.minutes(orders.pickups, orders.dropoffs, fastest)
    # An order that no road serves gets no bids. That is no reason for it to leave early.
    direct = np.where(np.isfinite(direct), direct, 0.0)
    return np.minimum(terms[:, 0, LATEST], terms[:, 1, LATEST] - direct - terms[:, 0, SERVICE])


def _last_departures(trips: Trips) -> Floats:
    """The last minute at which each carrier could set out, and end a trip of its own in time."""
    routes = trips.routes
    direct = trips.travel.minutes(routes.origins, routes.destinations, routes.speeds)
    latest = routes.windows()[:, 1] - np.minimum(direct, routes.baselines)
    return np.maximum.reduceat(latest, routes.starts[:-1])
