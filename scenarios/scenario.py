"""A scenario, and the market that it draws for each round."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from crowdbid.arrays import Floats, Frozen, read_only
from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.scenarios import sanity
from crowdbid.scenarios.routing.bundles import costs_by_row, feasible_bundles, route_market
from crowdbid.scenarios.routing.trips import Routes, Trips
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.seeds import stream

log = logging.getLogger("crowdbid")

GENERATED = 30
"""Carriers, and orders, in a generated market unless the settings say otherwise."""


@dataclass(frozen=True, eq=False)
class Layout(Frozen):
    """Planar points of shape (n, 2) for a map, in the order of a market's orders and carriers.

    A carrier's points are those of its first route; NaN marks a missing destination. `labels`
    names the x and y axes, and `roads` has shape (segments, 2 ends, 2).
    """

    pickups: Floats
    dropoffs: Floats
    origins: Floats
    destinations: Floats
    labels: tuple[str, str]
    roads: Floats | None = None


@dataclass(frozen=True, eq=False)
class DrawnMarket:
    """One round's market with all its feasible bundles, and the trips behind it, if any."""

    market: Market
    trips: Trips | None = field(default=None, repr=False)
    _claims: dict[tuple[float, ...], Floats] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, trips: Trips, max_bundle: int | None) -> DrawnMarket:
        """The draw that Algorithm A1 makes of these trips."""
        return cls(route_market(trips, max_bundle), trips)

    def without(self, carriers: Collection[str]) -> DrawnMarket:
        """The draw as if these carriers had not come. All else is as it was drawn."""
        market = self.market
        stays = np.array([name not in carriers for name in market.carriers], dtype=np.bool_)
        if stays.all():
            return self
        staying = np.flatnonzero(stays)
        market = market.select(stays[market.owners])
        market = replace(
            market,
            carriers=tuple(market.carriers[carrier] for carrier in staying),
            starts=np.append(market.starts[staying], market.starts[-1]),
        )
        if self.trips is None:
            return DrawnMarket(market)
        return DrawnMarket(market, replace(self.trips, routes=self.trips.routes.take(staying)))

    @property
    def routed(self) -> bool:
        """Whether the costs come from routes, which carriers can then misreport."""
        return self.trips is not None

    @cached_property
    def layout(self) -> Layout | None:
        """What a map needs, or None if the source has no coordinates."""
        if self.trips is None or (atlas := self.trips.atlas) is None:
            return None
        orders, routes = self.trips.orders, self.trips.routes
        first = routes.starts[:-1]
        places = orders.pickups, orders.dropoffs, routes.origins[first], routes.destinations[first]
        pickups, dropoffs, origins, destinations = map(atlas.at, places)
        return Layout(pickups, dropoffs, origins, destinations, atlas.labels, atlas.roads)

    def claimed_costs(
        self,
        *,
        tolerance: float = 1.0,
        capacity: int | None = None,
        max_orders: int | None = None,
        window: float = 1.0,
    ) -> Floats:
        """Each row's cost by Algorithm A1 if every route understates itself, or infinity.

        A route claims the share `tolerance` of its detour tolerance, at most this `capacity` and
        bundle size, and the middle share `window` of the time that its window has to spare.
        Infinity marks a bundle that is then infeasible. Answers are kept.
        """
        if self.trips is None:
            raise InputError(
                "This source gives costs but no routes, so a route cannot be misreported. Use the "
                "synthetic city, a scenario folder, a TNTP network or a Grubhub instance."
            )
        for name, share in ("tolerance", tolerance), ("window", window):
            if not 0 <= share <= 1:
                raise InputError(f"A claimed share of the {name} is 0 to 1, not {share}.")
        if any(cap is not None and cap < 1 for cap in (capacity, max_orders)):
            raise InputError("A claimed capacity or size limit is at least 1.")
        true, largest = self.trips.routes, int(self.market.bundles.sizes.max(initial=1))
        most = largest * float(self.trips.orders.needs.get("load", np.ones(1)).max(initial=1))
        max_orders = min(max_orders or largest, largest)
        claim = tolerance, min(capacity or most, most), max_orders, window
        if claim == (1, most, largest, 1):
            return self.market.costs
        if claim not in self._claims:
            routes = replace(
                true,
                tolerances=true.tolerances * tolerance,
                capacities=np.minimum(true.capacities, claim[1]),
                shifts=true.shifts if window == 1 else _narrowed(true, window),
            )
            found = feasible_bundles(replace(self.trips, routes=routes), max_orders)
            if len(self._claims) == 64:
                del self._claims[next(iter(self._claims))]
            self._claims[claim] = read_only(costs_by_row(self.market, found))
        return self._claims[claim]


def _narrowed(routes: Routes, share: float) -> Floats:
    """The windows with only this share of their spare time. One that lacks an end stays whole."""
    if routes.shifts is None:
        raise InputError(
            "These carriers have no windows, so none can claim a narrower one. Set "
            "scenario.carrier_window (for Grubhub, scenario.real_times), or give the carriers the "
            "columns earliest_departure and latest_arrival."
        )
    spare = routes.shifts[:, 1] - routes.shifts[:, 0] - routes.baselines
    cut = np.where(np.isfinite(spare) & (spare > 0), spare, 0.0) * (1 - share) / 2
    return routes.shifts + np.column_stack([cut, -cut])


@dataclass(frozen=True, eq=False)
class Types:
    """A pool of carriers on fixed orders, of which so many `carriers` meet in an auction.

    `roles` follows the market's carriers. With roles, one carrier of each role takes part.
    """

    drawn: DrawnMarket
    roles: tuple[str, ...] | None
    carriers: int

    @property
    def market(self) -> Market:
        """All the types' feasible bundles."""
        return self.drawn.market


@dataclass(frozen=True)
class Moment:
    """One round of one replication, and its random streams under the rule `redraw`."""

    seed: int
    replication: int
    round: int
    redraw: str

    def orders(self, *purpose: int | str) -> np.random.Generator:
        """A stream for what is drawn with the orders."""
        when = 0 if self.redraw == "never" else self.round
        return stream(self.seed, self.replication, "orders", when, *purpose)

    def carriers(self, *purpose: int | str) -> np.random.Generator:
        """A stream for what is drawn with the carriers."""
        when = self.round if self.redraw == "all" else 0
        return stream(self.seed, self.replication, "carriers", when, *purpose)


@dataclass(frozen=True, eq=False, repr=False)
class Scenario(ABC):
    """A checked source of markets. It holds all its data, and pickles.

    `carriers` has every id that can appear, sorted. `hashes` maps each file's name to its SHA-256.
    `flaws` are doubts about the files themselves.
    """

    settings: ScenarioSettings
    carriers: tuple[str, ...]
    hashes: Mapping[str, str]
    flaws: list[str] = field(default_factory=list, kw_only=True)
    _judged: list[Sequence[str]] = field(default_factory=list, kw_only=True)

    def __repr__(self) -> str:
        return f"<Scenario {self.settings.source!r}: {len(self.carriers)} carriers>"

    @property
    def fixed(self) -> bool:
        """Whether every round of a replication has the same market."""
        return self.settings.redraw == "never"

    @property
    def listed(self) -> bool:
        """Whether files list the carriers, so that there are no more to draw."""
        return False

    @property
    def typical_round(self) -> int:
        """The round by which the source is judged."""
        return 0

    def doubts(self, seed: int, max_bundle: int | None) -> list[str]:
        """Why the figures of a run on this source may be senseless, a sentence or two for each.

        A user's source is judged once, by its first typical round, and warns of what is found.
        """
        if self.hashes and not self._judged:
            with suppress(InputError):  # The jobs will report a market that cannot be built.
                self.draws(seed, 0, max_bundle)(self.typical_round)
        return [doubt for found in self._judged for doubt in found]

    def judge(self, number: int, draw: DrawnMarket) -> None:
        """Look at a round's draw, if it is the first typical one."""
        if self.hashes and not self._judged and number == self.typical_round:
            when = "" if self.fixed else f"Round {number}: "
            found = [when + doubt for doubt in sanity.doubts(draw.market, draw.trips)]
            self._judged.append([*self.flaws, *found])
            note = sanity.unserved(draw.market, draw.trips)
            for sentence in [*self._judged[0], *([when + note] if note else [])]:
                log.warning(sentence)

    def types(
        self, seed: int, replication: int, max_bundle: int | None, count: int | None = None
    ) -> Types:
        """The orders of a replication's first round, with a pool of `count` carriers."""
        meeting = self.settings.carriers
        if not self.listed:
            meeting = GENERATED if meeting is None else meeting
            count = max(100, 15 * meeting) if count is None else count
        elif (count or 0) > len(self.carriers):
            raise InputError(
                f"equilibrium.types is {count}, but {self.settings.source} has only "
                f"{len(self.carriers)} carriers. Lower it, or leave it out to use them all."
            )
        settings = self.settings.model_copy(update={"carriers": count, "redraw": "never"})
        drawn = replace(self, settings=settings).draws(seed, replication, max_bundle)(0)
        market = drawn.market
        if (meeting or 0) > len(market.carriers):
            raise InputError(
                f"An auction draws {meeting} carriers from a pool of only {len(market.carriers)}. "
                "Lower scenario.carriers, or raise equilibrium.types."
            )
        return Types(drawn, None, len(market.carriers) if meeting is None else meeting)

    def draws(
        self, seed: int, replication: int, max_bundle: int | None
    ) -> Callable[[int], DrawnMarket]:
        """The function from a round's number, from 0, to its draw. `max_bundle` is the cap M."""
        whole = isinstance(max_bundle, int | np.integer) and max_bundle >= 1
        if max_bundle is not None and not whole:
            raise InputError(f"bidding.max_bundle is {max_bundle!r}. Give a whole number from 1.")
        return _Draws(self, seed, replication, max_bundle)

    @abstractmethod
    def _draw(self, moment: Moment, max_bundle: int | None) -> DrawnMarket:
        """Build one round's draw."""


@dataclass
class _Draws:
    """One replication's draws. It keeps only the last, so that memory stays flat."""

    scenario: Scenario
    seed: int
    replication: int
    max_bundle: int | None
    last: tuple[int, DrawnMarket] | None = None

    def __call__(self, number: int) -> DrawnMarket:
        number = 0 if self.scenario.fixed else number
        if self.last is None or self.last[0] != number:
            moment = Moment(self.seed, self.replication, number, self.scenario.settings.redraw)
            self.last = number, self.scenario._draw(moment, self.max_bundle)
            self.scenario.judge(*self.last)
        return self.last[1]
