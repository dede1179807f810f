"""A bundle's tour, driven stop by stop, takes the time that its cost was made from."""

from itertools import accumulate, pairwise

import numpy as np
import pytest

from crowdbid.scenarios.routing.bundles import route_market
from crowdbid.scenarios.routing.stops import tour
from reference import routing


@pytest.mark.parametrize("make", [routing.random_trips, routing.timed_trips])
def test_a_tour_is_feasible_and_costs_what_the_market_says(make):
    sizes, later_routes = set(), 0
    for seed in range(15):
        trips = make(seed, orders=4)
        market, routes = route_market(trips), trips.routes
        for row, (carrier, cost) in enumerate(zip(market.owners, market.costs, strict=True)):
            bundle = np.array([market.orders.index(each) for each in market.bundle(row)])
            route, turns = tour(trips, carrier, bundle, cost)
            times, baseline, tolerance, capacity, *terms = routing.problem(trips, route, bundle)
            path = [0, *(2 + turns.ravel().argsort()), 1]
            assert routes.starts[carrier] <= route < routes.starts[carrier + 1]
            assert sorted(turns.ravel()) == [*range(1, len(path) - 1)]
            assert (turns[:, 0] < turns[:, 1]).all()
            loads = [terms[0][at, 3] if terms else (-1) ** at for at in path[1:-1]]
            assert max(accumulate(loads)) <= capacity + 1e-9
            minutes = sum(times[leg] for leg in pairwise(path))
            if terms:
                minutes = routing.duration(path, times.tolist(), terms[0].tolist())
            assert minutes <= baseline + tolerance + 1e-8
            driven = routes.values_of_time[route] * max(minutes - baseline, 0)
            assert driven == pytest.approx(cost, abs=1e-6)
            sizes.add(len(bundle))
            later_routes += route > routes.starts[carrier]
    assert sizes >= {1, 2, 3}
    assert later_routes > 5
