"""Bundle construction against solving the MILP (A1) for each candidate.

The MILP is timed on a random sample of the candidates that Algorithm A1 routes, and scaled to their
number. Each sampled answer must equal the kernel's. A second table gives the price of time windows.
"""

from __future__ import annotations

import time
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from crowdbid import Market
from crowdbid.scenarios.generated import City
from crowdbid.scenarios.routing.bundles import feasible_bundles, route_market
from crowdbid.scenarios.routing.milp import least_detour
from crowdbid.scenarios.routing.trips import Trips
from crowdbid.scenarios.scenario import Moment
from crowdbid.scenarios.settings import ScenarioSettings

M = 5
SAMPLE = 60
"""MILPs solved for each size of candidate, in each market."""

Candidate = tuple[int, tuple[int, ...]]


def costs_of(market: Market) -> dict[Candidate, float]:
    """The cost of each (carrier, orders)."""
    return {
        (int(owner), tuple(market.bundles[row].tolist())): market.costs[row]
        for row, owner in enumerate(market.owners)
    }


def candidates(market: Market, size: int) -> list[Candidate]:
    """The bundles of one size whose subsets are all feasible, for carriers with one route."""
    feasible, orders = costs_of(market), len(market.orders)
    smaller = [key for key in feasible if len(key[1]) == size - 1]
    if size == 1:
        return [(carrier, (k,)) for carrier in range(len(market.carriers)) for k in range(orders)]
    return [
        (carrier, (*bundle, last))
        for carrier, bundle in smaller
        for last in range(bundle[-1] + 1, orders)
        if all((carrier, part) in feasible for part in combinations((*bundle, last), size - 1))
    ]


def milp_cost(trips: Trips, route: int, bundle: tuple[int, ...]) -> float:
    """The cost of one bundle by the MILP."""
    routes, orders = trips.routes, trips.orders
    stops = [place for k in bundle for place in (orders.pickups[k], orders.dropoffs[k])]
    places = np.array([routes.origins[route], routes.destinations[route], *stops])
    times = trips.travel.minutes(places[:, None], places[None, :], routes.speeds[route])
    limits = routes.baselines[route], routes.tolerances[route], routes.capacities[route]
    return float(routes.values_of_time[route] * max(least_detour(times, *limits), 0))


def compare(seed: int) -> str:
    """One row of the table, for the 100 x 100 market of this seed."""
    trips = City.open(ScenarioSettings(carriers=100, orders=100)).trips(Moment(seed, 0, 0, "never"))
    market = route_market(trips, M)
    start = time.process_time()
    for _ in range(50):
        route_market(trips, M)
    fast = (time.process_time() - start) / 50

    rng, costs = np.random.default_rng(seed), costs_of(market)
    slow, routed = [], 0
    for size in range(1, M + 1):
        level = candidates(market, size)
        sample = rng.permutation(len(level))[: SAMPLE if size < 4 else SAMPLE // 15]
        start = time.process_time()
        for at in sample:
            if not np.isclose(
                milp_cost(trips, *level[at]), costs.get(level[at], np.inf), atol=1e-5
            ):
                raise AssertionError(f"The MILP and the kernel differ on {level[at]}.")
        slow.append((time.process_time() - start) / max(len(sample), 1) * len(level))
        routed += len(level)
    if routed != feasible_bundles(trips, M).candidates:
        raise AssertionError("The baseline and the kernel route different candidates.")
    cells = f"{routed:,} | {len(costs):,} | {sum(slow):,.0f} | {1000 * fast:.2f}"
    return f"| {seed} | {cells} | {sum(slow) / fast:,.0f}x |"


def windows() -> list[str]:
    """Rows of the table of windows. The cases take turns, and each keeps its best time."""
    cases: dict[str, dict[str, Any]] = {
        "none": {},
        "wide enough to bind nothing": {"horizon": 60, "order_window": 999, "carrier_window": 999},
        **{
            f"{width} minutes, opening over {horizon}": {
                "horizon": horizon,
                "order_window": width,
                "carrier_window": 30,
            }
            for horizon, width in ((60, 60), (60, 30), (60, 10), (240, 30), (480, 30))
        },
    }
    cases["30 minutes over 60, service of 1, loads 0.5 to 1.5"] = cases[
        "30 minutes, opening over 60"
    ] | {"service_time": 1, "load_spread": 0.5, "detour_tolerance": 11}
    markets = {
        name: [
            City.open(ScenarioSettings(carriers=100, orders=100, **keys)).trips(
                Moment(seed, 0, 0, "never")
            )
            for seed in range(3)
        ]
        for name, keys in cases.items()
    }
    kept = {name: sum(len(route_market(t, M).costs) for t in markets[name]) for name in cases}
    best = dict.fromkeys(cases, np.inf)
    for _ in range(20):
        for name, each in markets.items():
            start = time.process_time()
            for trips in each:
                route_market(trips, M)
            best[name] = min(best[name], time.process_time() - start)
    plain = best["none"] / kept["none"]
    return [
        f"| {name} | {kept[name] / 3:,.0f} | {1000 * best[name] / 3:.2f} "
        f"| {1e6 * best[name] / kept[name]:.2f} | {best[name] / kept[name] / plain:.1f}x |"
        for name in cases
    ]


def run(shared: Path | None) -> str:
    """Markdown tables. No outside data is needed."""
    return "\n".join(
        [
            "| 100 x 100, M = 5, seed | candidates | feasible | MILP, sampled (s) | kernel (ms) "
            "| speed-up |",
            "| --- | ---: | ---: | ---: | ---: | ---: |",
            *map(compare, range(3)),
            "",
            "| 100 x 100, M = 5, orders' windows | bundles | kernel (ms) | for each bundle (µs) "
            "| against none |",
            "| --- | ---: | ---: | ---: | ---: |",
            *windows(),
        ]
    )
