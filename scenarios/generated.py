"""The two sources that need no file: the synthetic city, and uniform private costs."""

from __future__ import annotations

import math

import numpy as np

from crowdbid.arrays import Bundles
from crowdbid.market import Market
from crowdbid.money import snap
from crowdbid.scenarios import limits
from crowdbid.scenarios.arrivals import Supply
from crowdbid.scenarios.parameters import (
    CARRIER_KEYS,
    FEE_KEYS,
    LOAD_KEYS,
    WINDOW_KEYS,
    accept,
    draw_orders,
    draw_routes,
    generated_ids,
)
from crowdbid.scenarios.routing.geography import KM_LABELS
from crowdbid.scenarios.routing.legs import PLANE
from crowdbid.scenarios.routing.trips import Atlas, Travel, Trips, coordinates
from crowdbid.scenarios.scenario import Moment, Scenario
from crowdbid.scenarios.settings import ScenarioSettings


class City(Scenario):
    """Orders and carriers whose every end is uniform on a square, with straight-line travel."""

    @classmethod
    def open(cls, settings: ScenarioSettings) -> City:
        """Check the settings."""
        keys = "area", "speed", "routes", *FEE_KEYS, *CARRIER_KEYS, *WINDOW_KEYS, *LOAD_KEYS
        accept(settings, "the synthetic city", keys)
        return cls(settings, generated_ids(settings)[0], {})

    def trips(self, moment: Moment) -> Trips:
        """One round's orders and routes."""
        settings = self.settings
        carriers, orders = generated_ids(settings)
        stops = moment.orders("stops").random((2 * len(orders), 2))
        ends = [
            moment.carriers("end", end).random((len(carriers), 2))
            for end in range(settings.routes + 1)
        ]
        points = np.concatenate([stops, *ends]) * math.sqrt(settings.area)
        travel, speed = Travel(PLANE, points, coordinates(points)), settings.speed / 60
        order_places = np.arange(len(stops)).reshape(-1, 2)
        end_places = np.arange(len(stops), len(points)).reshape(len(ends), len(carriers)).T
        return Trips(
            travel,
            draw_orders(settings, moment, orders, travel, order_places, speed),
            draw_routes(settings, moment, carriers, travel, end_places, speed),
            Atlas(points, KM_LABELS),
        )

    def _draw(self, moment: Moment, max_bundle: int | None) -> Supply:
        return Supply(self.trips(moment))


class Uniform(Scenario):
    """Every fee is 1, and each carrier's cost for each single order is uniform on [0, 1]."""

    @classmethod
    def open(cls, settings: ScenarioSettings) -> Uniform:
        """Check the settings."""
        accept(settings, 'the source "uniform"', ())
        carriers, orders = generated_ids(settings)
        mend = "Lower scenario.carriers or scenario.orders."
        limits.at_most(len(carriers) * len(orders), limits.MAX_BIDS, "bids", mend)
        return cls(settings, carriers, {})

    def _draw(self, moment: Moment, max_bundle: int | None) -> Supply:
        carriers, orders = generated_ids(self.settings)
        columns = [moment.orders("costs", order).random(len(carriers)) for order in orders]
        costs, fees = snap(np.array(columns).T.ravel()), np.ones(len(orders))
        items = np.tile(np.arange(len(orders), dtype=np.int32), len(carriers))
        starts = np.arange(len(carriers) + 1) * len(orders)
        bundles = Bundles(np.arange(len(items) + 1), items)
        return Supply(Market(orders, carriers, fees, starts, bundles, fees, costs, costs))
