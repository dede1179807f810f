"""Problem (A1) by trying every tour, and Algorithm A1 as the paper words it."""

import math
from dataclasses import replace
from itertools import accumulate, combinations, pairwise

import numpy as np

from crowdbid.arrays import offsets_of
from crowdbid.scenarios.routing.legs import NOWHERE, PLANE, ROUNDED, SPHERE, TABLE
from crowdbid.scenarios.routing.trips import Orders, Routes, Travel, Trips


def tours(waiting, aboard, capacity, loads):
    """Every order of stops that picks up before it delivers and stays within the capacity."""
    if not waiting and not aboard:
        yield ()
    for stop in waiting:
        if loads[stop] + sum(loads[drop - 1] for drop in aboard) <= capacity + 1e-9:
            for rest in tours(waiting - {stop}, aboard | {stop + 1}, capacity, loads):
                yield (stop, *rest)
    for stop in aboard:
        for rest in tours(waiting, aboard - {stop}, capacity, loads):
            yield (stop, *rest)


def drive(path, times, terms, departure):
    """The duration of a path for one departure, or infinity if it misses a window."""
    now = departure
    for v, w in pairwise(path):
        now = max(now + terms[v][2] + times[v][w], terms[w][0])
        if now > terms[w][1] + 1e-9:
            return math.inf
    return now - departure


def duration(path, times, terms):
    """The least duration. Some best departure meets an end of some window without waiting."""
    offsets = [0, *accumulate(terms[v][2] + times[v][w] for v, w in pairwise(path))]
    ends = {end - at for v, at in zip(path, offsets, strict=True) for end in terms[v][:2]}
    starts = [start for start in ends | {0} if math.isfinite(start) and start >= terms[0][0]]
    return min(drive(path, times, terms, start) for start in starts)


def least_detour(times, baseline, tolerance, capacity, terms=None):
    """Stops are origin, destination, then each order's pickup and drop-off.

    A stop's terms are its earliest and latest time, its service time and its load.
    """
    times, terms = times.tolist(), None if terms is None else terms.tolist()
    loads = [each[3] for each in terms] if terms else [1] * len(times)
    least = math.inf
    for tour in tours(set(range(2, len(times), 2)), set(), capacity, loads):
        travel = sum(times[v][w] for v, w in pairwise((0, *tour, 1)))
        if travel < least:
            least = min(least, duration((0, *tour, 1), times, terms) if terms else travel)
    return least - baseline if least - baseline <= tolerance + 1e-9 else math.inf


def problem(trips, route, bundle):
    """The arguments of `least_detour` for one route and bundle."""
    routes, orders = trips.routes, trips.orders
    stops = [place for k in bundle for place in (orders.pickups[k], orders.dropoffs[k])]
    places = np.array([routes.origins[route], routes.destinations[route], *stops])
    times = trips.travel.minutes(places[:, None], places[None, :], routes.speeds[route])
    plain = times, routes.baselines[route], routes.tolerances[route], routes.capacities[route]
    if not orders.needs and routes.shifts is None:
        return plain
    leave, arrive = (-math.inf, math.inf) if routes.shifts is None else routes.shifts[route]
    terms = [[leave, math.inf, 0, 0], [-math.inf, arrive, 0, 0]]
    for k in bundle:
        need = {name: column[k] for name, column in orders.needs.items()}
        for role, sign in ("pickup", 1), ("dropoff", -1):
            window = need.get(f"{role}_earliest", -math.inf), need.get(f"{role}_latest", math.inf)
            service = need.get(f"{role}_service_time", need.get("service_time", 0))
            terms.append([*window, service, sign * need.get("load", 1)])
    return *plain, np.array(terms)


def algorithm_a1(trips, max_bundle=None, oracle=least_detour):
    """The cost of each feasible (carrier, order ids)."""
    routes, costs = trips.routes, {}
    for index, carrier in enumerate(routes.carriers):
        for route in range(routes.starts[index], routes.starts[index + 1]):
            feasible = {()}
            for size in range(1, min(routes.max_orders[route], max_bundle or 99) + 1):
                for bundle in combinations(range(len(trips.orders.ids)), size):
                    if not feasible.issuperset(combinations(bundle, size - 1)):
                        continue
                    detour = oracle(*problem(trips, route, bundle))
                    if detour < math.inf:
                        feasible.add(bundle)
                        key = carrier, tuple(trips.orders.ids[k] for k in bundle)
                        cost = routes.values_of_time[route] * max(detour, 0)
                        costs[key] = min(cost, costs.get(key, math.inf))
    return costs


def costs_of(market, costs=None):
    """A market's finite costs in the form of `algorithm_a1`."""
    return {
        (market.carriers[market.owners[row]], market.bundle(row)): cost
        for row, cost in enumerate(market.costs if costs is None else costs)
        if cost < math.inf
    }


def random_trips(seed, orders=5, carriers=2, size=4):
    """Few places, so that stops coincide. Tables are asymmetric, not metric, and have gaps."""
    rng = np.random.default_rng(seed)
    kind, places = (PLANE, TABLE, ROUNDED, TABLE, SPHERE)[seed % 5], int(rng.integers(2, 9))
    data = rng.integers(0, 4, (places, 2)).astype(float)
    if kind == TABLE:
        data = rng.choice([0, 1, 1, 2, 3, 9, np.inf], (places, places)) * 1.0
        np.fill_diagonal(data, 0)
    if kind == SPHERE:
        data = np.column_stack([data, np.full(places, 6371.0)])
        data /= np.linalg.norm(data, axis=1)[:, None]
    travel = Travel(kind, data)
    counts = rng.integers(1, 4, carriers)
    total = counts.sum()
    origins, ends = rng.integers(0, places, total), rng.integers(NOWHERE, places, total)
    speeds = rng.choice([0.5, 1.0], total)
    direct = np.nan_to_num(travel.minutes(origins, ends, speeds), posinf=5)
    routes = Routes(
        carriers=tuple(f"c{k}" for k in range(carriers)),
        starts=offsets_of(counts),
        origins=origins,
        destinations=ends,
        capacities=rng.integers(1, 4, total) * 1.0,
        max_orders=rng.integers(2, size + 1, total),
        speeds=speeds,
        baselines=direct + rng.choice([0, 0, 3], total),
        tolerances=rng.integers(0, 14, total).astype(float),
        values_of_time=np.repeat(rng.uniform(0.2, 2, carriers), counts),
    )
    fees = np.full(orders, 10.0)
    stops = rng.integers(0, places, (2, orders))
    return Trips(travel, Orders(tuple(f"o{k}" for k in range(orders)), *stops, fees, fees), routes)


def timed_trips(seed, **sizes):
    """`random_trips` with windows from none to a single instant, service times and loads."""
    trips, rng = random_trips(seed, **sizes), np.random.default_rng([seed, 1])
    orders, routes = len(trips.orders.ids), len(trips.routes.origins)

    def windows(count, first, last, widths):
        opens = rng.integers(first, last, count) * 1.0
        closes = opens + rng.choice([*widths, np.inf], count)
        return np.where(rng.random(count) < 0.25, -np.inf, opens), closes

    needs = {"service_time": rng.choice([0, 0, 0.5, 1], orders)}
    needs["load"] = rng.choice([0, 0.1, 0.2, 0.7, 1.3], orders)
    needs["pickup_earliest"], needs["pickup_latest"] = windows(orders, 0, 15, [0, 2, 6, 20])
    needs["dropoff_earliest"], needs["dropoff_latest"] = windows(orders, 12, 30, [0, 4, 10, 30])
    looser = replace(
        trips.routes,
        tolerances=trips.routes.tolerances + 20,
        capacities=rng.choice([0.3, 1, 1.5, 4], routes),
        shifts=np.column_stack(windows(routes, -9, 4, [30, 45])),
    )
    return replace(trips, orders=replace(trips.orders, needs=needs), routes=looser)
