"""Problem (A1) as the paper's mixed integer program, on SCIP: the reference for `tours.py`.

It departs from the printed model in two ways.

- Arrival times cannot order stops that are zero minutes apart, so (A1h) admits subtours and (A1i)
  a delivery before its pickup. Each stop therefore also has a rank in the tour.
- (A1i) holds a delivery back until the direct time after its pickup. Where a way round by other
  stops is quicker, that would make the carrier wait, against its tolerance but at no cost. The
  paper's text asks only for precedence, so (A1i) uses the least time over the bundle's stops.
  Under the triangle inequality, that is the direct time.

Windows bound the times at which service starts, and leave the departure free. The objective is then
the arrival less the departure, which without windows is the travel time (A1a).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscipopt import Model, quicksum

from crowdbid.arrays import Floats
from crowdbid.errors import CrowdbidError
from crowdbid.scenarios.routing.tours import (
    DESTINATION,
    EARLIEST,
    FIRST_PICKUP,
    LATEST,
    LOAD,
    ORIGIN,
    SERVICE,
    SLACK,
)

Arc = tuple[int, int]


def least_detour(
    times: Floats, baseline: float, tolerance: float, capacity: float, terms: Floats | None = None
) -> float:
    """The least detour of one bundle on one route, in minutes, or infinity if it is infeasible.

    `times` is square, and infinite for an unreachable pair. It and `terms`, of shape (stops, 4),
    follow the stops as `tours.py` numbers them.
    """
    limit = baseline + tolerance + SLACK
    if terms is None:
        terms = _plain_terms(len(times))
    model, x = _build(times, terms, limit, capacity)
    model.optimizeNogil()
    status = model.getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    if status == "infeasible":
        return np.inf
    if status != "optimal":
        raise CrowdbidError(f"SCIP ended problem (A1) with the status {status!r}.")
    # SCIP's tolerances can admit a tour that is a hair too long, so its time is added up again.
    successors = dict(arc for arc, used in x.items() if model.getVal(used) > 0.5)
    total = _duration(successors, times, terms)
    return total - baseline if total <= limit else np.inf


def _plain_terms(stops: int) -> Floats:
    """No windows, no service, and a load of 1 for each order."""
    terms = np.tile([-np.inf, np.inf, 0, 0], (stops, 1))
    terms[FIRST_PICKUP::2, LOAD] = 1
    terms[FIRST_PICKUP + 1 :: 2, LOAD] = -1
    return terms


def _build(
    times: Floats, terms: Floats, limit: float, capacity: float
) -> tuple[Model, dict[Arc, Any]]:
    """The model, and its variables x.

    As in the paper, x[v, w] says whether the tour goes from v straight to w, y[v] is when service
    starts at v, and z[v] is the load on leaving v.
    """
    stops, service, loads = range(len(times)), terms[:, SERVICE], terms[:, LOAD]
    capacity = min(capacity, loads[FIRST_PICKUP::2].sum())
    opens, closes = _finite_windows(terms, limit)
    arcs = [
        (v, w)
        for v in stops
        for w in stops
        if v not in (w, DESTINATION)
        and w != ORIGIN
        and (v, w) != (ORIGIN, DESTINATION)
        and np.isfinite(times[v, w])
    ]
    least = times.copy()  # Floyd and Warshall's least times, by way of the bundle's stops.
    for via in stops[FIRST_PICKUP:]:
        least = np.minimum(least, least[:, via, None] + least[via])

    model = Model()
    model.hideOutput()
    x = {arc: model.addVar(vtype="B") for arc in arcs}  # (A1m)
    y = [model.addVar(lb=opens[v], ub=closes[v]) for v in stops]  # (A1f), (A1n)
    z = [model.addVar(ub=0 if v == ORIGIN else capacity) for v in stops]  # (A1j), (A1k), (A1o)
    duration = y[DESTINATION] - y[ORIGIN]
    model.setObjective(duration)
    model.addCons(duration <= limit)  # (A1g)
    # This holds anyway, but gives the relaxation the bound of (A1a).
    model.addCons(duration >= quicksum(times[arc] * x[arc] for arc in arcs) + service.sum())
    rank = [model.addVar(ub=len(stops) - 1) for _ in stops]
    for stop in stops:
        if stop != DESTINATION:
            model.addCons(quicksum(x[v, w] for v, w in arcs if v == stop) == 1)  # (A1b), (A1e)
        if stop != ORIGIN:
            model.addCons(quicksum(x[v, w] for v, w in arcs if w == stop) == 1)  # (A1c), (A1d)
    # On an arc that is not used, the factor of (1 - used) is large enough to lift each constraint.
    for (v, w), used in x.items():
        step, most = service[v] + times[v, w], capacity + abs(loads[w])
        model.addCons(y[w] >= y[v] + step - (limit + step) * (1 - used))  # (A1h)
        model.addCons(z[w] >= z[v] + loads[w] - most * (1 - used))  # (A1l)
        model.addCons(z[w] <= z[v] + loads[w] + most * (1 - used))
        model.addCons(rank[w] >= rank[v] + 1 - len(stops) * (1 - used))
    for pickup in stops[FIRST_PICKUP::2]:
        dropoff = pickup + 1
        # SCIP takes no infinite time, and any above the limit does as well.
        step = service[pickup] + min(least[pickup, dropoff], limit + 1)
        model.addCons(y[pickup] + step <= y[dropoff])  # (A1i)
        model.addCons(rank[pickup] + 1 <= rank[dropoff])
    return model, x


def _finite_windows(terms: Floats, limit: float) -> Floats:
    """The stops' windows, of shape (2, stops), on a clock that starts at 0 and ends.

    Some best tour lies within its own length of the times that the windows name.
    """
    windows = terms[:, [EARLIEST, LATEST]]
    named = windows[np.isfinite(windows)].tolist() or [0.0]
    span = max(named) - min(named) + 2 * limit
    return np.asarray(np.clip(windows - min(named) + limit, 0, span).T)


def _duration(successors: dict[int, int], times: Floats, terms: Floats) -> float:
    """The least minutes of a given tour, waiting included, or infinity if it misses a window."""
    stop, busy = ORIGIN, 0.0
    earliest_end, latest_start = terms[ORIGIN, EARLIEST], np.inf
    while stop != DESTINATION:
        step = terms[stop, SERVICE] + times[stop, successors[stop]]
        stop = successors[stop]
        busy += step
        earliest_end = max(earliest_end + step, terms[stop, EARLIEST])
        latest_start = min(latest_start, terms[stop, LATEST] - busy)
        if earliest_end > terms[stop, LATEST] + SLACK:
            return np.inf
    return float(max(busy, earliest_end - latest_start))
