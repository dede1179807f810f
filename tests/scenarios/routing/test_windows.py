"""Windows, service times and loads: the kernel against every tour, the MILP and sums by hand."""

import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from crowdbid import InputError
from crowdbid.scenarios import limits, synthetic_market
from crowdbid.scenarios.drawn import DrawnMarket
from crowdbid.scenarios.routing import milp
from crowdbid.scenarios.routing.bundles import route_market
from crowdbid.scenarios.routing.legs import TABLE
from crowdbid.scenarios.routing.trips import Orders, Routes, Travel, Trips
from reference.routing import (
    algorithm_a1,
    costs_of,
    least_detour,
    problem,
    random_trips,
    timed_trips,
)
from reference.sources import content, draws, refusal

INF = np.inf


def close(costs):
    return pytest.approx(costs, abs=1e-6)


def slow(seeds):
    return [pytest.param(seed, marks=pytest.mark.slow) for seed in seeds]


def one_route(times, stops, shift=(-INF, INF), capacity=9, **needs):
    """A carrier from place 0 to place 1, with no baseline, whose cost is its tour's duration."""
    fees, one = np.ones(len(stops)), np.ones(1)
    needs = {name: np.array(values, dtype=float) for name, values in needs.items()}
    orders = Orders(tuple("abcde"[: len(stops)]), *np.array(stops).T, fees, fees, {}, needs)
    ends = np.arange(2), np.array([0]), np.array([1])
    limit = capacity * one, np.array([5]), one, 0 * one, 999 * one, one
    routes = Routes(("x",), *ends, *limit, np.array([shift], dtype=float))
    return Trips(Travel(TABLE, np.array(times, dtype=float)), orders, routes)


LINE = abs(np.array([0, 10, 2, 7])[:, None] - [0, 10, 2, 7])


@pytest.mark.parametrize(
    ("terms", "minutes"),
    [
        ({"service_time": [1.5]}, 13),
        ({"pickup_earliest": [500]}, 10),  # it leaves late, and does not wait
        ({"pickup_latest": [20], "dropoff_earliest": [40]}, 25),  # leaves at 18, arrives at 43
        ({"pickup_earliest": [500], "shift": (0, 508)}, 10),
        ({"pickup_earliest": [500], "shift": (0, 507.9)}, None),
        ({"pickup_latest": [11.9], "shift": (10, INF)}, None),
        ({"pickup_earliest": [0], "dropoff_latest": [6], "service_time": [1]}, 12),
        ({"pickup_earliest": [0], "dropoff_latest": [6], "service_time": [1.1]}, None),
        ({"load": [2.5], "capacity": 2.5}, 10),
        ({"load": [1000]}, None),
    ],
)
def test_one_order_by_hand(terms, minutes):
    trips = one_route(LINE, [(2, 3)], **terms)
    assert route_market(trips).costs.tolist() == [minutes] * (minutes is not None)
    assert milp.least_detour(*problem(trips, 0, (0,))) == (minutes or INF)


def test_orders_at_the_same_places_differ_by_their_terms():
    needs = {"pickup_earliest": [0, 0, 6, 0], "pickup_latest": [0, 0, 6, 0]}
    trips = one_route(LINE, [(2, 3)] * 4, capacity=0.3, load=[0.1, 0.2, 0.1, 0.3], **needs)
    pairs = {"".join(key[1]): cost for key, cost in costs_of(route_market(trips, 2)).items()}
    assert pairs == {"a": 10, "b": 10, "c": 10, "d": 10, "ab": 10, "ac": 16, "bc": 16}


@pytest.mark.parametrize("seed", [*range(60), *slow(range(60, 150))])
def test_the_kernel_equals_every_tour(seed):
    trips = timed_trips(seed, orders=4, size=3)
    assert costs_of(route_market(trips)) == close(algorithm_a1(trips))


@pytest.mark.parametrize("seed", [*range(80), *slow(range(80, 200))])
def test_the_shortest_tour_is_found_among_earlier_and_later_ones(seed):
    """Early pickups and late drop-offs force waits, so a state has labels that none beats."""
    rng = np.random.default_rng(seed)
    count = 3 + (seed % 40 == 39)
    times = rng.integers(0, 9, (2 * count + 2,) * 2) * (1 - np.eye(2 * count + 2))
    opens = rng.integers(0, 12, count)
    trips = one_route(
        times,
        np.arange(2, len(times)).reshape(-1, 2),
        pickup_earliest=opens,
        pickup_latest=opens + rng.integers(5, 25, count),
        dropoff_earliest=rng.integers(10, 45, count),
        dropoff_latest=rng.integers(45, 55, count),
    )
    assert costs_of(route_market(trips)) == close(algorithm_a1(trips))


@pytest.mark.parametrize("seed", [*range(2), *slow(range(2, 30))])
def test_the_kernel_equals_the_milp(seed):
    trips = timed_trips(seed, orders=3, carriers=1)
    assert costs_of(route_market(trips)) == close(algorithm_a1(trips, oracle=milp.least_detour))


@pytest.mark.parametrize("seed", [*range(10), *slow(range(10, 60))])
def test_the_milp_equals_every_tour(seed):
    arguments = problem(timed_trips(seed), 0, (0, 1))
    assert milp.least_detour(*arguments) == close(least_detour(*arguments))


@pytest.mark.slow
def test_other_threads_run_during_a_solve(monkeypatch):
    beats, solves, done = [], [], threading.Event()

    class Timed(milp.Model):
        def optimizeNogil(self):
            before = len(beats)
            super().optimizeNogil()
            solves.append(len(beats) - before)

    def beat():
        while not done.wait(0.001):
            beats.append(time.monotonic())

    monkeypatch.setattr(milp, "Model", Timed)
    (thread := threading.Thread(target=beat)).start()
    try:
        milp.least_detour(np.random.default_rng(0).random((8, 8)), 0, 9, 2)
    finally:
        done.set()
        thread.join()
    assert solves[0] > 3


@pytest.mark.parametrize("seed", range(25))
def test_wide_windows_and_unit_loads_change_nothing(seed):
    trips = random_trips(seed, orders=7, size=5)
    rng = np.random.default_rng(seed)
    needs = {"pickup_earliest": -rng.random(7), "dropoff_latest": 999 + rng.random(7)}
    orders = replace(trips.orders, needs=needs | {"load": np.ones(7)})
    assert content(route_market(replace(trips, orders=orders))) == content(route_market(trips))


def test_the_city_s_windows_nest_and_leave_the_other_draws_alone():
    def city(width):
        windows = {"horizon": 60, "order_window": width, "carrier_window": width} if width else {}
        return synthetic_market(30, 40, detour_tolerance=10, **windows)

    assert content(city(1000)) == content(city(None))
    tight, loose, free = (costs_of(city(width)) for width in (15, 40, None))
    assert set() < tight.keys() < loose.keys() < free.keys()
    assert all(tight[key] >= loose[key] >= free[key] for key in tight)
    known = city(15).details
    assert known["dropoff_latest"] - known["pickup_earliest"] == close(15 + known["direct_time"])
    assert 0 < known["pickup_earliest"].min() < 10 < 50 < known["pickup_earliest"].max() < 60


def test_the_city_s_service_times_and_loads():
    same = {"value_of_time": 1, "value_of_time_spread": 0, "max_bundle": 1}
    plain, served = (
        costs_of(synthetic_market(9, 30, **same, **more)) for more in ({}, {"service_time": 1})
    )
    assert served == close({key: plain[key] + 2 for key in served} or None)
    heavy = synthetic_market(30, 30, load=2, load_spread=0.5, capacity=2.5)
    loads = heavy.details["load"]
    assert 2 < loads[heavy.bundles.items].max() <= 2.5 < loads.max() < 3
    assert content(synthetic_market(9, 30, load=0.5, capacity=1)) == content(
        synthetic_market(9, 30, capacity=2)
    )
    assert not len(synthetic_market(9, 30, capacity=0.5).costs)
    assert "no effect without windows" in refusal("synthetic", horizon=60)


@pytest.mark.parametrize("seed", range(10))
def test_claims_are_algorithm_a1_on_the_claimed_routes(seed):
    trips = timed_trips(seed, orders=4, size=2)
    draw, true = DrawnMarket.of(trips, None), trips.routes
    shifts = [
        (a + (b - a - t) / 4, b - (b - a - t) / 4) if 0 < b - a - t < INF else (a, b)
        for (a, b), t in zip(true.shifts, true.baselines, strict=True)
    ]
    routes = replace(true, shifts=np.array(shifts), capacities=np.minimum(true.capacities, 2))
    claimed = costs_of(draw.market, draw.claimed_costs(window=0.5, capacity=2))
    assert claimed == close(algorithm_a1(replace(trips, routes=routes)))


def test_a_claimed_capacity_counts_load():
    draw = DrawnMarket.of(one_route(LINE, [(2, 3)] * 2, load=[3, 5]), None)
    assert draw.claimed_costs(capacity=8).tolist() == [10, 10, 10]
    assert draw.claimed_costs(capacity=5).tolist() == [10, 10, 20]
    assert draw.claimed_costs(capacity=4).tolist() == [10, INF, INF]


def test_no_window_cannot_be_narrowed():
    with pytest.raises(InputError, match="carrier_window"):
        draws()(0).claimed_costs(window=0.5)


def test_too_many_partial_tours_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_LABELS", 20)
    with pytest.raises(InputError, match="max_bundle to 2"):
        route_market(one_route(LINE, [(2, 3)] * 3, load=[1, 1, 1]))
