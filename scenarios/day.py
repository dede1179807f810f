"""One day's orders and carriers, and the market that each of its auctions can have."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from crowdbid.arrays import Bundles, Floats
from crowdbid.market import Market
from crowdbid.money import snap
from crowdbid.scenarios.drawn import DrawnMarket, part_of
from crowdbid.scenarios.routing.trips import Trips
from crowdbid.scenarios.timetable import Timetable


class DrawnDay:
    """A day as it was drawn. The timetable follows its `orders` and `carriers`.

    Each auction is routed by itself, among those whose stays hold it. So the work grows with the
    length of the day, and not with the number of pairs in it.
    """

    def __init__(self, goods: Trips | Market, timetable: Timetable, max_bundle: int | None) -> None:
        self._goods, self.timetable, self._max_bundle = goods, timetable, max_bundle
        self.trips = goods if isinstance(goods, Trips) else None
        self._auctions: dict[int, DrawnMarket] = {}
        if isinstance(goods, Trips):
            self.orders, self.carriers = goods.orders.ids, goods.routes.carriers
            self.fees, self.fares = snap(goods.orders.fees), snap(goods.orders.fares)
        else:
            self.orders, self.carriers = goods.orders, goods.carriers
            self.fees, self.fares = goods.fees, goods.fares

    def without(self, carriers: Collection[str]) -> DrawnDay:
        """The day as if these carriers had not come. All else is as it was drawn."""
        staying = np.flatnonzero([name not in carriers for name in self.carriers])
        if len(staying) == len(self.carriers):
            return self
        goods = self._goods
        if isinstance(goods, Trips):
            goods = replace(goods, routes=goods.routes.take(staying))
        else:
            goods, _ = part_of(goods, staying, np.arange(len(self.orders)))
        return DrawnDay(goods, self.timetable.with_carriers(staying), self._max_bundle)

    def auction(self, number: int) -> DrawnMarket:
        """The market of an auction if nothing has been won before it. Any other is a part of it.

        Its orders have the detail `minutes_left`.
        """
        if number not in self._auctions:
            self._auctions[number] = self._build(number)
        return self._auctions[number]

    def _build(self, number: int) -> DrawnMarket:
        table, goods = self.timetable, self._goods
        orders, carriers = table.of_orders.at(number), table.of_carriers.at(number)
        time = float(table.times[number])
        if isinstance(goods, Trips):
            there = replace(
                goods, orders=goods.orders.take(orders), routes=goods.routes.take(carriers)
            )
            draw = DrawnMarket.of(there, self._max_bundle, time)
        else:
            draw = DrawnMarket(part_of(goods, carriers, orders)[0])
        # Rounding may put an order's last auction a hair after it leaves.
        left: Floats = np.maximum(table.orders.leaves[orders] - time, 0.0)
        market = replace(draw.market, details={**draw.market.details, "minutes_left": left})
        return DrawnMarket(market, draw.trips, time)

    @cached_property
    def market(self) -> Market:
        """The market of hindsight: each bundle that some auction can have, at its least cost."""
        table = self.timetable
        least: dict[tuple[int, tuple[int, ...]], float] = {}
        for number in range(len(table.times)):
            market = self.auction(number).market
            owners = table.of_carriers.at(number)[market.owners].tolist()
            items = table.of_orders.at(number)[market.bundles.items].astype(np.int32)
            keys = zip(owners, Bundles(market.bundles.offsets, items).tuples(), strict=True)
            for key, cost in zip(keys, market.costs.tolist(), strict=True):
                least[key] = min(cost, least.get(key, cost))
        return Market.from_arrays(
            orders=self.orders,
            carriers=self.carriers,
            fees=self.fees,
            fares=self.fares,
            owners=[owner for owner, _ in least],
            bundles=Bundles.of([bundle for _, bundle in least]),
            costs=list(least.values()),
        )
