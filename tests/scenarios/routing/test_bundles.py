"""The dynamic program, the MILP and Algorithm A1, against brute force and each other."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from crowdbid import InputError, Market
from crowdbid.scenarios import limits, read_market, synthetic_market
from crowdbid.scenarios.drawn import DrawnMarket
from crowdbid.scenarios.routing import milp
from crowdbid.scenarios.routing.bundles import route_market
from reference.routing import algorithm_a1, costs_of, least_detour, problem, random_trips
from reference.sources import content, draws, refusal, write

CARRIERS = "carrier,origin,destination,value_of_time,detour_tolerance,max_orders,capacity\n"


def close(costs):
    return pytest.approx(costs, abs=1e-6)


@pytest.mark.parametrize("seed", range(100))
def test_the_kernel_equals_a_literal_algorithm_a1_over_every_tour(seed):
    trips, cap = random_trips(seed), (None, 2, 3)[seed % 3]
    assert costs_of(route_market(trips, cap)) == close(algorithm_a1(trips, cap))


def test_bundles_of_five_equal_brute_force():
    trips = random_trips(5, carriers=1)
    count = len(trips.routes.origins)
    loose = {"tolerances": np.full(count, 60.0), "max_orders": np.full(count, 5)}
    trips = replace(trips, routes=replace(trips.routes, capacities=np.full(count, 2), **loose))
    market = route_market(trips)
    assert market.bundles.sizes.max() == 5
    assert costs_of(market) == close(algorithm_a1(trips))


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 70))]
)
def test_the_dynamic_program_equals_the_milp(seed):
    trips = random_trips(seed, orders=3 + seed // 60, carriers=1)
    assert costs_of(route_market(trips)) == close(algorithm_a1(trips, oracle=milp.least_detour))


@pytest.mark.parametrize("seed", range(30))
def test_the_milp_equals_brute_force_also_where_apriori_would_not_look(seed):
    arguments = problem(random_trips(seed), 0, (0, 1))
    assert milp.least_detour(*arguments) == close(least_detour(*arguments))


def test_the_milp_has_no_subtour_among_stops_at_one_place():
    # As printed, the two pickups could loop, and the two drop-offs, at no time at all.
    line = np.array([0, 0, 5, 0, 5, 0])
    assert milp.least_detour(abs(line[:, None] - line) * 1.0, 0, 20, 2) == 10


def test_the_milp_does_not_deliver_first_at_one_place():
    # The pickup is cheap to leave and dear to reach; the drop-off, no time away, is the reverse.
    times = np.array([[0, 9, 5, 1], [9, 0, 9, 9], [9, 1, 0, 0], [9, 5, 0, 0]], dtype=float)
    assert milp.least_detour(times, 0, 20, 1) == 10


def test_a_way_round_that_beats_the_direct_time_needs_no_waiting():
    times = np.full((6, 6), 50.0)
    times[[0, 2, 4, 5, 3], [2, 4, 5, 3, 1]] = 1
    assert milp.least_detour(times, 0, 6, 2) == 5


def test_a_feasible_pair_with_an_infeasible_order_is_left_out(tmp_path):
    legs = "o,a,1\na,b,1\nb,c,1\nc,e,1\ne,d,1\no,d,4\nb,d,1\no,c,50\nd,o,4\n"
    write(
        tmp_path,
        orders="order,pickup,dropoff,fee\n1,a,b,9\n2,c,e,9\n",
        carriers=CARRIERS + "x,o,d,1,2,2,2\n",
        travel_times="from,to,minutes\n" + legs,
    )
    # Order 1 is a short cut, so it costs nothing. Both would take 5 minutes, but 2 alone takes 52.
    assert costs_of(read_market(tmp_path)) == {("x", ("1",)): 0}


def test_rows_are_in_canonical_order_and_survive_a_full_buffer():
    settings = {"routes": 2, "detour_tolerance": 14, "max_bundle": 3}
    market = synthetic_market(160, 90, **settings)
    assert len(market.costs) > 1 << 16
    rebuilt = Market.from_arrays(
        orders=market.orders,
        carriers=market.carriers,
        fees=market.fees,
        owners=market.owners,
        bundles=market.bundles,
        costs=market.costs,
    )
    assert (rebuilt.bundles.items == market.bundles.items).all()
    assert (rebuilt.costs == market.costs).all()
    few = synthetic_market(20, 90, **settings)
    assert (few.costs == market.costs[: market.starts[20]]).all()


@pytest.mark.parametrize("seed", range(15))
def test_claimed_costs_are_algorithm_a1_on_the_claimed_routes(seed):
    trips = random_trips(seed)
    draw, true = DrawnMarket.of(trips, None), trips.routes
    routes = replace(
        true, tolerances=true.tolerances * 0.6, capacities=np.minimum(true.capacities, 1 + seed % 2)
    )
    claimed = draw.claimed_costs(tolerance=0.6, capacity=1 + seed % 2, max_orders=3)
    assert costs_of(draw.market, claimed) == close(algorithm_a1(replace(trips, routes=routes), 3))
    assert (claimed >= draw.market.costs).all()
    assert draw.claimed_costs() is draw.market.costs


@pytest.mark.parametrize("claim", [{"tolerance": 1.5}, {"capacity": 0}, {"max_orders": 0}])
def test_impossible_claims_are_refused(claim):
    with pytest.raises(InputError, match="A claimed"):
        draws()(0).claimed_costs(**claim)


def test_a_source_without_routes_has_no_claims():
    draw = draws("uniform")(0)
    assert not draw.routed
    assert draw.layout is None
    with pytest.raises(InputError, match="no routes"):
        draw.claimed_costs(tolerance=0.5)


def test_the_cap_keeps_the_smaller_bundles_as_they_are():
    whole, capped = (synthetic_market(40, 60, max_bundle=cap) for cap in (None, 2))
    assert whole.bundles.sizes.max() > 2
    assert content(capped) == content(whole.select(whole.bundles.sizes <= 2))


def one_address(folder, orders, size):
    return write(
        folder,
        orders="order,pickup,dropoff,fee\n" + "".join(f"{k},a,b,9\n" for k in range(orders)),
        carriers=CARRIERS + f"x,a,b,1,2,{size},{size}\n",
        travel_times="from,to,minutes\na,b,1\nb,a,1\n",
    )


@pytest.mark.slow
def test_200_orders_at_one_address_are_refused_with_a_cap_that_works(tmp_path):
    assert "bidding.max_bundle to 3" in refusal(one_address(tmp_path, 200, 5), max_bundle=5)
    assert len(read_market(tmp_path, max_bundle=3).costs) == 200 + 19_900 + 1_313_400


@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [
        ("MAX_LEVEL", 100, "candidate bundles of 3"),
        ("MAX_STEPS", 1000, "past 1,000 steps"),
        ("MAX_ROUTE_STEPS", 1000, "1,000 steps on one route"),
        ("MAX_BIDS", 100, "100 feasible bundles"),
        ("MAX_ROUTED_BUNDLE", 3, "over 3 orders"),
    ],
)
def test_each_limit_names_itself_and_a_setting(tmp_path, monkeypatch, limit, value, cause):
    monkeypatch.setattr(limits, limit, value)
    message = refusal(one_address(tmp_path, 10, 5))
    assert cause in message
    assert "bidding.max_bundle" in message


def test_steps_count_alike_with_windows_that_bind_nothing(tmp_path, monkeypatch):
    source = one_address(tmp_path, 6, 4)

    def least_limit(**settings):
        """The least power of 2 of steps that is enough."""
        for power in range(1, 30):
            monkeypatch.setattr(limits, "MAX_ROUTE_STEPS", 2**power)
            with suppress(InputError):
                read_market(source, max_bundle=4, **settings)
                return power
        pytest.fail("no limit was enough")

    assert least_limit(service_time=0.01) == pytest.approx(least_limit(), abs=1)
