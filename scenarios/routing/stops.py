"""The tour behind a bundle's cost: the route that the carrier takes, and the order of its stops."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.scenarios import limits
from crowdbid.scenarios.routing import tours
from crowdbid.scenarios.routing.trips import Trips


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
    turns, last = np.zeros(2 * len(bundle) + 2, dtype=np.int64), 0
    for turn in range(1, len(turns) - 1):
        waiting = (s for s in range(2, len(turns)) if not turns[s] and (s % 2 == 0 or turns[s - 1]))
        stop = next((each for each in waiting if problem.force(last, each)), None)
        if stop is None:
            return None
        turns[stop], last = turn, stop
    return Tour(problem.route, turns[2:].reshape(-1, 2))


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
            self._terms = np.vstack([np.zeros((2, 4)), orders.terms().reshape(-1, 4)])
            self._terms[0, tours.EARLIEST], self._terms[1, tours.LATEST] = routes.windows()[route]
        baseline = routes.baselines[route]
        least = self._least(self._times, baseline + routes.tolerances[route] + 2 * tours.SLACK)
        self._limit = least + 2 * tours.SLACK if least < np.inf else -np.inf
        self.cost = np.inf
        if least < np.inf:
            self.cost = routes.values_of_time[route] * max(least - baseline, 0)

    def force(self, last: int, stop: int) -> bool:
        """Let only this stop follow the last, if a quickest tour does that."""
        times = self._times.copy()
        times[last, np.arange(len(times)) != stop] = np.inf
        if kept := self._least(times, self._limit) < np.inf:
            self._times = times
        return kept

    def _least(self, times: Floats, limit: float) -> float:
        size, tally = self._size, np.zeros(tours.SIZE + 1, dtype=np.int64)
        states = 3**size * size
        if self._terms is None:
            parcels, queue = int(min(self._capacity, size)), np.empty((states, 6), dtype=np.int32)
            best = np.full(states, np.inf)
            return tours.least_time(times, size, parcels, limit, False, best, queue, tally)
        # Each label is a different sequence of stops. Unwritten rows take no memory.
        labels = min((2 * size) ** (2 * size), limits.MAX_LABELS)
        room, newest = self._capacity * (1 + tours.SLACK), np.zeros(states, dtype=np.int32)
        space = newest, np.empty((labels, 6), dtype=np.int32), np.empty((labels, 4))
        return tours.least_duration(times, self._terms, size, room, limit, False, *space, tally)
