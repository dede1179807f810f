"""A day of auctions as the model words it, and a carrier's best day by trying reports."""

import math
import random
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, product

import numpy as np
import pandas as pd

from crowdbid import Market
from crowdbid.experiments import AuctionModel, Experiment
from crowdbid.experiments.simulation.setup import prepare
from crowdbid.mechanisms import get_mechanism
from crowdbid.scenarios.arrivals import Supply
from crowdbid.scenarios.routing.legs import TABLE
from crowdbid.scenarios.routing.trips import Orders, Routes, Travel, Trips
from crowdbid.scenarios.scenario import Scenario
from crowdbid.scenarios.timetable import SourceTimes
from reference.routing import algorithm_a1, costs_of

TICK = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Given(Scenario):
    supply: Supply

    def _draw(self, moment, max_bundle):
        return self.supply


def supply_of(goods, orders, carriers, clock=None):
    """`orders` and `carriers` list (arrives, leaves), in the order of the ids."""
    return Supply(goods, SourceTimes(np.array(orders, float), np.array(carriers, float), clock))


class Watched(AuctionModel):
    """A model that keeps the `course` of its last day."""

    def _play(self, current):
        day = super()._play(current)
        self.course = day.course
        return day


def model_of(supply, mechanism="vcg", interval=1, **settings):
    """A model whose every day is this supply, and which measures each."""
    settings = {"rounds": 1, **settings, "regret": {"every": 1, **settings.get("regret", {})}}
    experiment = Experiment(mechanisms=[mechanism], day={"interval": interval}, **settings)
    return Watched(prepare(experiment, Given(experiment.scenario, supply.carriers, {}, supply)))


def played(*arguments, **settings):
    model = model_of(*arguments, **settings)
    while model.running:
        model.step()
    return model


def _stays(rng, orders, carriers):
    """In half minutes. Carriers come early and stay long, so that waiting often pays."""
    for count, latest, longest in (orders, 3, 2.5), (carriers, 1.5, 4):
        arrives = rng.integers(0, 2 * latest + 1, count) / 2
        yield np.column_stack([arrives, arrives + rng.integers(0, 2 * longest + 1, count) / 2])


def random_day(seed, orders=5, carriers=4):
    """Whole amounts from few values, so that ties abound. Some stays hold no auction."""
    rng = np.random.default_rng(seed)
    fees = {f"o{k}": 2 * int(rng.integers(1, 3)) for k in range(orders)}
    bundles = [*combinations(fees, 1), *combinations(fees, 2)]
    costs = {
        f"c{k}": {
            bundles[at]: int(rng.integers(0, sum(fees[order] for order in bundles[at])))
            for at in rng.choice(len(bundles), 8, replace=False)
        }
        for k in range(carriers)
    }
    return supply_of(Market.of(fees, costs), *_stays(rng, orders, carriers))


def random_timed_day(seed, orders=4, carriers=3):
    """Places on a line, whole minutes, and windows that a late auction makes dearer or closes."""
    rng = np.random.default_rng([seed, 1])
    line = np.arange(3.0)
    travel = Travel(TABLE, np.abs(line[:, None] - line))
    ready = rng.integers(0, 4, orders) * 1.0
    needs = {"pickup_earliest": ready, "pickup_latest": ready + rng.integers(1, 5, orders)}
    needs["dropoff_latest"] = needs["pickup_latest"] + rng.integers(0, 4, orders)
    fees, ids = 2.0 * rng.integers(2, 4, orders), tuple(f"o{k}" for k in range(orders))
    origins, ends = rng.integers(0, 3, (2, carriers))
    ones = np.ones(carriers)
    routes = Routes(
        carriers=tuple(f"c{k}" for k in range(carriers)),
        starts=np.arange(carriers + 1),
        origins=origins,
        destinations=ends,
        capacities=2 * ones,
        max_orders=np.full(carriers, 2),
        speeds=ones,
        baselines=travel.minutes(origins, ends),
        tolerances=6 * ones,
        values_of_time=ones,
        shifts=np.column_stack([rng.integers(-2, 2, carriers), rng.integers(5, 10, carriers)])
        * 1.0,
    )
    stops = rng.integers(0, 3, (2, orders))
    trips = Trips(travel, Orders(ids, *stops, fees, fees, needs=needs), routes)
    return supply_of(trips, *_stays(rng, orders, carriers))


class Tiring:
    """A user's strategy with a memory: it asks 1 more for each two bundles seen earlier today."""

    def __init__(self):
        self.seen = 0

    def bid(self, view, rng):
        prices = view.truthful + self.seen // 2
        self.seen += len(view.costs)
        return prices

    def learn(self, feedback):
        self.seen = 0


def truthful(cost, fees, seen, last, waited):
    return cost


PRICES = {
    "truthful": truthful,
    "tiring": lambda cost, fees, seen, last, waited: cost + seen // 2,
    "double": lambda cost, fees, seen, last, waited: 2 * cost,
    "wait": lambda cost, fees, seen, last, waited: cost if last or waited >= 0.5 else math.inf,
    "hold": lambda cost, fees, seen, last, waited: cost if last else max(fees, cost),
}
"""What each of these `GROUPS` asks for a bundle."""

GROUPS = {
    "truthful": {"strategy": "truthful"},
    "tiring": {"strategy": Tiring},
    "double": {"strategy": "overbid", "markup": 1},
    "wait": {"strategy": "misreport", "way": "wait", "amount": 0.5},
    "hold": {"strategy": "misreport", "way": "hold_out", "amount": 1},
}


def population(*labels):
    return [GROUPS[label] | {"label": label} for label in labels]


class PlainDay:
    """Auctions at the whole minutes. `prices` has a function of `PRICES` for each carrier.

    A state is (the minute, the carriers and orders that are gone, the bundles that each has seen).
    `rule(compensation so far)` is the mechanism, so the state ends with that amount.
    """

    END = 8

    def __init__(self, supply, rule, prices, seed, max_bids=None):
        self.goods, self.rule, self.prices, self.seed = supply.goods, rule, prices, seed
        self.max_bids, self.carriers = max_bids, supply.carriers
        times = supply.times
        self.stays = dict(zip(supply.orders, times.orders.tolist(), strict=True))
        self.stays |= zip(supply.carriers, times.carriers.tolist(), strict=True)
        fees = self.goods.fees if isinstance(self.goods, Market) else self.goods.orders.fees
        self.fees = dict(zip(supply.orders, fees.tolist(), strict=True))
        self.dawn = 0, frozenset(), (0,) * len(self.carriers), 0.0
        self.costs = cache(self._costs)

    def _costs(self, time):
        """The cost of each (carrier, bundle) that is there at this time."""
        if isinstance(self.goods, Market):
            costs = costs_of(self.goods)
        else:
            routes = self.goods.routes
            shifts = np.array([(max(leave, time), end) for leave, end in routes.shifts])
            costs = algorithm_a1(replace(self.goods, routes=replace(routes, shifts=shifts)))
        there = {
            name for name, (arrives, leaves) in self.stays.items() if arrives <= time <= leaves
        }
        return {key: cost for key, cost in costs.items() if there >= {key[0], *key[1]}}

    def worth(self, bundle):
        return sum(self.fees[order] for order in bundle)

    def menu(self, state, carrier):
        time, gone = state[:2]
        menu = [
            (bundle, cost)
            for (owner, bundle), cost in self.costs(time).items()
            if owner == carrier and gone.isdisjoint({owner, *bundle})
        ]
        menu.sort(key=lambda each: (each[1] - self.worth(each[0]), len(each[0]), each[0]))
        return dict(menu[: self.max_bids])

    def report(self, state, carrier, price):
        time, (arrives, leaves) = state[0], self.stays[carrier]
        seen = state[2][self.carriers.index(carrier)]
        waited = (time - arrives) / (leaves - arrives) if leaves > arrives else 1
        return {
            bundle: price(cost, self.worth(bundle), seen, time + 1 > leaves, waited)
            for bundle, cost in self.menu(state, carrier).items()
        }

    def step(self, state, changed):
        """One auction, with some reports changed. Gives the next state, and the winners' awards."""
        time, gone, seen, paid = state
        menus = {carrier: self.menu(state, carrier) for carrier in self.carriers}
        sent = {each: self.report(state, each, self.prices[each]) for each in menus} | changed
        bids = Market.of(self.fees, menus, bids=sent).bids(seed=self.seed)
        outcome, awards = self.rule(paid).clear(bids), {}
        for at in np.flatnonzero(outcome.won >= 0):
            carrier, bundle = bids.carriers[at], bids.bundle(outcome.won[at])
            awards[carrier] = bundle, menus[carrier][bundle], outcome.payments[at], time
            gone |= {carrier, *bundle}
        seen = tuple(count + len(menus[each]) for count, each in zip(seen, menus, strict=True))
        return (time + 1, gone, seen, paid + outcome.payments.sum()), awards

    def play(self, **prices):
        """Each winner's bundle, cost, payment and time, if some ask these `prices` instead."""
        state, awards = self.dawn, {}
        while state[0] < self.END:
            changed = {each: self.report(state, each, price) for each, price in prices.items()}
            state, won = self.step(state, changed)
            awards |= won
        return awards

    def utility(self, carrier, price):
        _, cost, payment, _ = self.play(**{carrier: price}).get(carrier, (None, 0, 0, None))
        return payment - cost

    def best_utility(self, carrier, until=math.inf):
        """The most that any sequence of `reports` earns by a time. No theorem is assumed."""

        @cache
        def value(state):
            if state[0] > min(self.stays[carrier][1], until):
                return 0.0
            values = []
            for report in self.reports(self.menu(state, carrier)):
                after, awards = self.step(state, {carrier: report})
                won = awards.get(carrier)
                values.append(won[2] - won[1] if won else value(after))
            return max(values)

        return value(self.dawn)

    def reports(self, menu):
        """Each bundle alone, at and just under every whole price; and a sample of mixed reports."""
        silent = dict.fromkeys(menu, math.inf)
        yield silent
        for bundle in menu:
            for price in range(int(self.worth(bundle)) + 1):
                yield silent | {bundle: price}
                yield silent | {bundle: max(price - TICK, 0)}
        choices = ((math.inf, 0, cost, cost + 1 - TICK) for cost in menu.values())
        mixed = list(product(*choices)) if len(menu) > 1 else []
        for prices in random.Random(0).sample(mixed, min(len(mixed), 6)):
            yield dict(zip(menu, prices, strict=True))

    def optimal_cost(self):
        least = {}
        for time in range(self.END):
            for key, cost in self.costs(time).items():
                least[key] = min(cost, least.get(key, cost))

        def saving(carriers, taken):
            if not carriers:
                return 0
            options = [
                self.worth(bundle) - cost + saving(carriers[1:], taken | {*bundle})
                for (owner, bundle), cost in least.items()
                if owner == carriers[0] and taken.isdisjoint(bundle)
            ]
            return max([saving(carriers[1:], taken), *options])

        return sum(self.fees.values()) - saving(self.carriers, set())


class Thrifty:
    """VCG, whose reserve halves once it has paid 3. A carrier can steer it by losing or winning."""

    def __init__(self, paid=0.0):
        self.paid = paid

    def clear(self, bids):
        return get_mechanism("vcg", reserve=0.5 if self.paid >= 3 else 1).clear(bids)

    def update(self, bids, outcome):
        self.paid += outcome.payments.sum()


LATE_BUNDLE = {
    "orders": pd.DataFrame(
        {"order": ["a", "b"], "fee": 10, "arrives": ["10:00", "10:10"], "leaves": "10:10"}
    ),
    "bids": pd.DataFrame(
        {
            "carrier": ["p", "p", "p", "q"],
            "bundle": ["a", "b", "a+b", "a"],
            "cost": [2, 3, 4, 6],
            "arrives": ["10:00"] * 3 + ["10:10"],
            "leaves": "10:10",
        }
    ),
}
"""The day that the manual works by hand."""
