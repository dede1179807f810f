"""The tour behind a bundle's cost: the route that the carrier takes, and the order of its stops."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.scenarios.routing import schedules, space, tours
from crowdbid.scenarios.routing.trips import Trips

_ROUNDING = 2 * tours.SLACK
"""The times here come from NumPy, and may differ from the kernels' own in their last digits."""


class Tour(NamedTuple):
    """`turns`, of shape (orders, 2), numbers each order's pickup and drop-off from 1."""

    route: int
    turns: Ints


def tour(trips: Trips, carrier: int, bundle: Ints, cost: float) -> Tour | None:
    """A quickest tour of the orders at these positions, on the carrier's route with this cost.

    The kernels keep no paths, which would slow them. So each stop in turn is made the only one
    that can come next, until one leaves the tour as quick as before. Windows and loads thus hold
    exactly as they did for the cost. It is None if the kernels run out of space.
    """
    routes = trips.routes
    own = range(*routes.starts[carrier : carrier + 2])
    problems = [_Problem(trips, at, bundle) for at in own if routes.max_orders[at] >= len(bundle)]
    # Not simply the cheapest: Algorithm A1 denies a route a bundle that has an infeasible subset.
    problem = min(problems, key=lambda each: abs(each.cost - cost))
    stops = range(tours.FIRST_PICKUP, tours.FIRST_PICKUP + 2 * len(bundle))
    turns: dict[int, int] = {}
    last = tours.ORIGIN
    while len(turns) < len(stops):
        # Pickups are even, and each drop-off waits for the pickup just before it.
        ready = [s for s in stops if s not in turns and (s % 2 == 0 or s - 1 in turns)]
        following = next((stop for stop in ready if problem.force(last, stop)), None)
        if following is None:
            return None
        turns[following] = len(turns) + 1
        last = following
    return Tour(problem.route, np.array([turns[stop] for stop in stops]).reshape(-1, 2))


class _Problem:
    """Problem (A1) for one route and bundle, with stops numbered as in `tours.py`."""

    def __init__(self, trips: Trips, route: int, bundle: Ints) -> None:
        routes, orders = trips.routes, trips.orders.take(bundle)
        stops = np.column_stack([orders.pickups, orders.dropoffs]).ravel()
        places = np.r_[routes.origins[route], routes.destinations[route], stops]
        self.route, self._size, self._capacity = route, len(bundle), routes.capacities[route]
        self._times = trips.travel.minutes(places[:, None], places, routes.speeds[route])
        self._terms: Floats | None = None
        if trips.timed:
            ends = np.zeros((tours.FIRST_PICKUP, tours.TERMS))
            leaves, arrives = routes.windows()[route]
            ends[tours.ORIGIN, tours.EARLIEST] = leaves
            ends[tours.DESTINATION, tours.LATEST] = arrives
            self._terms = np.vstack([ends, orders.terms().reshape(-1, tours.TERMS)])
        baseline = routes.baselines[route]
        least = self._least(self._times, baseline + routes.tolerances[route] + _ROUNDING)
        self.cost, self._limit = np.inf, -np.inf
        if least < np.inf:
            self.cost = routes.values_of_time[route] * max(least - baseline, 0)
            self._limit = least + _ROUNDING

    def force(self, last: int, stop: int) -> bool:
        """Let only this stop follow the last, if a quickest tour does that."""
        times = self._times.copy()
        times[last, np.arange(len(times)) != stop] = np.inf
        if self._least(times, self._limit) == np.inf:
            return False
        self._times = times
        return True

    def _least(self, times: Floats, limit: float) -> float:
        size = self._size
        # With legs forbidden, the times obey no triangle inequality.
        problem = tours.TourProblem(times, size, float(self._capacity), float(limit), metric=False)
        if self._terms is None:
            return tours.least_time(problem, space.states(size), space.progress())
        sequences = (2 * size) ** (2 * size)  # No two labels have the same sequence of stops.
        labels = space.labels(size, sequences)
        return schedules.least_duration(problem, self._terms, labels, space.progress())
