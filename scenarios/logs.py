"""Tables with rounds or times of their own: a log of auctions, or of days of trips or bids.

Rounds come in order, and begin again after the last. `settings` caps a round by sampling.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Bundles, Floats, Ints, offsets_of
from crowdbid.market import Market
from crowdbid.scenarios.arrivals import Supply
from crowdbid.scenarios.pools import TripPool, capped, sample, sampled
from crowdbid.scenarios.routing.trips import Routes, Trips, by_id
from crowdbid.scenarios.scenario import Moment, Scenario
from crowdbid.scenarios.timetable import SourceTimes


@dataclass(frozen=True, eq=False)
class MarketRows:
    """The rows of a market's two tables, in the order of the files.

    An order's id may recur in another round. `bundles` holds rows of the orders, and is empty for
    a carrier that can serve nothing. Stays have shape (rows, 2), as in `SourceTimes`.
    """

    orders: Sequence[str]
    fees: Floats
    fares: Floats
    details: Mapping[str, NDArray[Any]]
    carriers: Sequence[str]
    owners: Ints
    bundles: Bundles
    costs: Floats
    asks: Floats
    order_stays: Floats | None = None
    bid_stays: Floats | None = None

    def market(self, orders: Ints, bids: Ints) -> Market:
        """The market of these ascending rows. The bids name no other orders."""
        present, owners = np.unique(self.owners[bids], return_inverse=True)
        serving = self.bundles.sizes[bids] > 0
        rows = bids[serving]
        bundles = self.bundles.take(rows)
        return Market.from_arrays(
            orders=[self.orders[order] for order in orders.tolist()],
            carriers=[self.carriers[carrier] for carrier in present.tolist()],
            fees=self.fees[orders],
            fares=self.fares[orders],
            owners=owners[serving],
            bundles=Bundles(bundles.offsets, orders.searchsorted(bundles.items).astype(np.int32)),
            costs=self.costs[rows],
            asks=self.asks[rows],
            details={name: column[orders] for name, column in self.details.items()},
        )

    def stays(self, orders: Ints, bids: Ints) -> tuple[Floats | None, Floats | None]:
        """The stays of that market's orders and carriers, in its order."""
        of_orders = of_carriers = None
        if self.order_stays is not None:
            of_orders = self.order_stays[orders[by_id([self.orders[k] for k in orders.tolist()])]]
        if self.bid_stays is not None:
            present, owners = np.unique(self.owners[bids], return_inverse=True)
            of_carriers = _by_carrier(self.bid_stays[bids], owners, len(present))
            of_carriers = of_carriers[by_id([self.carriers[k] for k in present.tolist()])]
        return of_orders, of_carriers


@dataclass(frozen=True, eq=False, repr=False)
class MarketLog(Scenario):
    """`rounds` has each round's rows of orders and of bids."""

    tables: MarketRows
    rounds: Sequence[tuple[Ints, Ints]]
    clock: float | None = None
    warned: set[int] = field(default_factory=set)

    @property
    def listed(self) -> bool:
        """The carriers are those of the files."""
        return True

    @property
    def fixed(self) -> bool:
        """Whether every round of a replication has the same market."""
        settings = self.settings
        whole = settings.orders is None and (settings.carriers is None or settings.redraw != "all")
        return settings.redraw == "never" or (len(self.rounds) == 1 and whole)

    def _draw(self, moment: Moment, max_bundle: int | None) -> Supply:
        rows = self.rounds[moment.round % len(self.rounds)]
        market = capped(self.tables.market(*rows), max_bundle, self.settings.source, self.warned)
        carriers = sample(moment.carriers("sample"), len(market.carriers), self.settings.carriers)
        orders = sample(moment.orders("sample"), len(market.orders), self.settings.orders)
        of_orders, of_carriers = self.tables.stays(*rows)
        times = SourceTimes(
            None if of_orders is None else of_orders[orders],
            None if of_carriers is None else of_carriers[carriers],
            self.clock,
        )
        return Supply(sampled(market, carriers, orders), times)


@dataclass(frozen=True, eq=False)
class Attendees:
    """The round and the stay of each order, or of each route.

    With no `rounds`, all are in every round. `stays` is as in `SourceTimes`.
    """

    rounds: Ints | None = None
    stays: Floats | None = None

    def on(self, number: int, count: int) -> Ints:
        """The positions, among all `count`, of those in this round."""
        return np.arange(count) if self.rounds is None else np.flatnonzero(self.rounds == number)


@dataclass(frozen=True, eq=False, repr=False)
class TripLog(TripPool):
    """Trips with times of their own, on so many `dates`."""

    of_orders: Attendees
    of_routes: Attendees
    dates: int
    clock: float | None

    def __post_init__(self) -> None:
        """Dates differ in size, so the settings may ask for more than one holds."""

    @property
    def fixed(self) -> bool:
        """Whether every round of a replication has the same market."""
        return self.settings.redraw == "never" or (self.dates == 1 and super().fixed)

    @property
    def typical_round(self) -> int:
        """The date with the most orders: the first may well be a few minutes of one."""
        rounds = self.of_orders.rounds
        return 0 if self.fixed or rounds is None else int(np.bincount(rounds).argmax())

    def _draw(self, moment: Moment, max_bundle: int | None) -> Supply:
        settings, number = self.settings, moment.round % self.dates
        chosen = self.of_orders.on(number, len(self.orders))
        chosen = chosen[sample(moment.orders("sample"), len(chosen), settings.orders)]
        routes, of_carriers = self._routes(moment), None
        if self.listed:
            rows = self.of_routes.on(number, len(routes.origins))
            owners = np.repeat(np.arange(len(routes.carriers)), np.diff(routes.starts))
            there = np.unique(owners[rows])
            there = there[sample(moment.carriers("sample"), len(there), settings.carriers)]
            rows = rows[np.isin(owners[rows], there)]
            routes = _some_routes(routes, rows, owners[rows])
            if (stays := self.of_routes.stays) is not None:
                of_carriers = _by_carrier(stays[rows], there.searchsorted(owners[rows]), len(there))
        stays = self.of_orders.stays
        times = SourceTimes(None if stays is None else stays[chosen], of_carriers, self.clock)
        trips = Trips(self.travel, self._orders(moment).take(chosen), routes, self.atlas)
        return Supply(trips, times)


def _some_routes(routes: Routes, rows: Ints, owners: Ints) -> Routes:
    """The routes in these ascending rows, which have these owners."""
    there, counts = np.unique(owners, return_counts=True)
    columns = {each.name: getattr(routes, each.name) for each in fields(routes)[2:]}
    return Routes(
        tuple(routes.carriers[carrier] for carrier in there.tolist()),
        offsets_of(counts),
        **{name: column[rows] for name, column in columns.items() if column is not None},
    )


def _by_carrier(stays: Floats, owners: Ints, count: int) -> Floats:
    """Each of `count` carriers' stay, which any of its rows may give."""
    merged = np.full((count, 2), np.nan)
    np.fmin.at(merged, owners, stays)
    return merged
