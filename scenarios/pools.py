"""Scenarios whose files list the orders and carriers. A round takes them all, or a sample."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.scenarios.arrivals import Supply
from crowdbid.scenarios.drawn import part_of
from crowdbid.scenarios.parameters import (
    draw_fees,
    draw_needs,
    draw_routes,
    draw_traits,
    generated_ids,
)
from crowdbid.scenarios.routing.legs import NOWHERE
from crowdbid.scenarios.routing.trips import Atlas, Orders, Routes, Travel, Trips
from crowdbid.scenarios.scenario import Moment, Scenario, Types

log = logging.getLogger("crowdbid")


def sample(rng: np.random.Generator, pool: int, count: int | None) -> Ints:
    """`count` ascending positions below `pool`, or all. A larger sample contains a smaller one."""
    return np.sort(rng.permutation(pool)[:count])


@dataclass(frozen=True, eq=False, repr=False)
class Pool(Scenario):
    """A list of carriers and of `orders`, of which `settings` may ask for fewer."""

    orders: tuple[str, ...]

    def __post_init__(self) -> None:
        for key, pool in ("carriers", self.carriers), ("orders", self.orders):
            count = getattr(self.settings, key) or 0
            if count > len(pool) and (self.listed or key == "orders"):
                raise InputError(
                    f"scenario.{key} is {count}, but {self.settings.source} has only {len(pool)}. "
                    "Lower it, or leave it out to use them all."
                )
        if self.settings.redraw == "all" and self.fixed and not self.day:
            log.warning(
                'scenario.redraw = "all" has no effect: every round holds all of %s. To sample '
                "it, lower scenario.carriers or scenario.orders.",
                self.settings.source,
            )

    @property
    def fixed(self) -> bool:
        """Whether every round of a replication has the same market."""
        settings = self.settings
        all_orders = settings.orders in (None, len(self.orders))
        same_carriers = settings.redraw != "all" or settings.carriers in (None, len(self.carriers))
        return settings.redraw == "never" or (all_orders and same_carriers)

    @property
    def listed(self) -> bool:
        """The carriers are those of the files."""
        return True

    def _sample(self, moment: Moment) -> tuple[Ints, Ints]:
        """The positions of one round's carriers, and of its orders."""
        return (
            sample(moment.carriers("sample"), len(self.carriers), self.settings.carriers),
            sample(moment.orders("sample"), len(self.orders), self.settings.orders),
        )


@dataclass(frozen=True, eq=False, repr=False)
class TripPool(Pool):
    """Orders from a table, and routes from another if there is one.

    `drawn` names what the settings supply: "fees", the routes' "ends", and fields of `Routes`.
    Drawn windows open from the minute `start`. `cities` has each order's, if there are several.
    """

    travel: Travel
    atlas: Atlas | None
    all_orders: Orders
    all_routes: Routes | None
    drawn: frozenset[str]
    start: float
    cities: Ints | None

    @property
    def listed(self) -> bool:
        """Whether a table lists the carriers."""
        return self.all_routes is not None

    @property
    def fixed(self) -> bool:
        """Whether every round of a replication has the same market."""
        settings = self.settings
        orders = "fees" in self.drawn or settings.order_window is not None or settings.load_spread
        carriers = settings.redraw == "all" and self.drawn - {"fees"}
        return settings.redraw == "never" or (super().fixed and not orders and not carriers)

    def _draw(self, moment: Moment, max_bundle: int | None) -> Supply:
        carriers, chosen = self._sample(moment)
        orders, routes = self._orders(moment).take(chosen), self._routes(moment)
        routes = routes.take(carriers) if self.listed else routes
        return Supply(Trips(self.travel, orders, routes, self.atlas))

    def _orders(self, moment: Moment) -> Orders:
        """All the orders, with what the settings supply."""
        settings, orders = self.settings, self.all_orders
        direct = orders.details["direct_time"]
        needs = draw_needs(settings, moment, direct, self.start)
        orders = replace(orders, needs={**needs, **orders.needs})
        if "fees" in self.drawn:
            fees = draw_fees(settings, moment, direct)
            fares = np.where(np.isnan(orders.fares), fees * settings.fare_ratio, orders.fares)
            orders = replace(orders, fees=fees, fares=fares)
        return orders

    def _routes(self, moment: Moment) -> Routes:
        """All the listed routes, with what the settings supply, or else one round's drawn ones."""
        if self.all_routes is not None:
            return self._completed(moment, self.all_routes)
        settings = self.settings
        ids, speed = generated_ids(settings)[0], settings.speed / 60
        ends = self._ends(moment, len(ids), settings.routes)
        return draw_routes(settings, moment, ids, self.travel, ends, speed, start=self.start)

    def _completed(self, moment: Moment, routes: Routes) -> Routes:
        if "ends" in self.drawn:
            origins, ends = self._ends(moment, len(routes.origins), 1).T
            direct = self.travel.minutes(origins, ends, routes.speeds)
            baselines = np.where(np.isnan(routes.baselines), direct, routes.baselines)
            routes = replace(routes, origins=origins, destinations=ends, baselines=baselines)
        counts = np.diff(routes.starts)
        traits = draw_traits(self.settings, moment, counts, routes.baselines, start=self.start)
        return replace(routes, **{name: traits[name] for name in self.drawn & traits.keys()})

    def _ends(self, moment: Moment, count: int, routes: int) -> Ints:
        """Trips from one order's pickup to others' drop-offs: on its own trip, an order is free."""
        orders, size = self.all_orders, len(self.orders)
        if not size:
            raise InputError(f"{self.settings.source} has no rows to draw carriers' trips from.")
        first, *others = (moment.carriers("end", end).random(count) for end in range(routes + 1))
        starts = (first * size).astype(np.int64)
        # With the orders lined up by city, step on from the start and wrap round within its city.
        cities = np.zeros(size, dtype=np.int64) if self.cities is None else self.cities
        line = np.argsort(cities, kind="stable")
        begins, ends = (cities[line].searchsorted(cities[starts], at) for at in ("left", "right"))
        steps = 1 + (np.array(others) * (ends - begins - 1)).astype(np.int64)
        picks = line[begins + (np.argsort(line)[starts] - begins + steps) % (ends - begins)]
        origins, stops = orders.pickups[starts], orders.dropoffs[picks]
        stops[np.isinf(self.travel.minutes(origins, stops))] = NOWHERE
        return np.column_stack([origins, *stops])


@dataclass(frozen=True, eq=False, repr=False)
class MarketPool(Pool):
    """Ready-made bundles and costs. A sample keeps the bundles that lie wholly inside it.

    `roles` maps each carrier to its role, if they have any. It is text if they are faulty, which
    stops only what needs them.
    """

    market: Market
    roles: Mapping[str, str] | str = field(default_factory=dict)
    warned: set[int] = field(default_factory=set)

    def types(
        self, seed: int, replication: int, max_bundle: int | None, count: int | None = None
    ) -> Types:
        """With roles, the pool is the whole file."""
        if isinstance(self.roles, str):
            raise InputError(self.roles)
        if not self.roles:
            return super().types(seed, replication, max_bundle, count)
        kinds = len(set(self.roles.values()))
        for key, value, right in (
            ("scenario.carriers", self.settings.carriers, kinds),
            ("equilibrium.types", count, len(self.carriers)),
        ):
            if value not in (None, right):
                raise InputError(
                    f"{key} is {value}, but an auction takes one of each of the {kinds} roles from "
                    f"all {len(self.carriers)} carriers of {self.settings.source}. Leave it out."
                )
        drawn = super().types(seed, replication, max_bundle).drawn
        return Types(drawn, tuple(self.roles[name] for name in drawn.market.carriers), kinds)

    def _sample(self, moment: Moment) -> tuple[Ints, Ints]:
        """A sample of as many carriers as there are roles takes one of each role."""
        carriers, orders = super()._sample(moment)
        roles = {} if isinstance(self.roles, str) else self.roles
        if roles and self.settings.carriers == len(set(roles.values())):
            shuffled = moment.carriers("sample").permutation(len(self.carriers)).tolist()
            carriers = np.sort([*{roles[self.carriers[at]]: at for at in shuffled}.values()])
        return carriers, orders

    def _draw(self, moment: Moment, max_bundle: int | None) -> Supply:
        market = capped(self.market, max_bundle, self.settings.source, self.warned)
        return Supply(sampled(market, *self._sample(moment)))


def capped(market: Market, max_bundle: int | None, source: str, warned: set[int]) -> Market:
    """The market without its bundles above the cap. `warned` has the caps that were told of."""
    if max_bundle is None or not (large := market.bundles.sizes > max_bundle).any():
        return market
    if max_bundle not in warned:
        warned.add(max_bundle)
        log.warning(
            f"bidding.max_bundle = {max_bundle} leaves out {large.sum():,} of the "
            f"{len(large):,} bundles of {source}. Set it to inf to keep them."
        )
    return market.select(~large)


def sampled(market: Market, carriers: Ints, orders: Ints) -> Market:
    """The market of these carriers and orders, with the bundles that lie wholly among those."""
    if len(carriers) == len(market.carriers) and len(orders) == len(market.orders):
        return market
    return part_of(market, carriers, orders)[0]
