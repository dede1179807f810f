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

import numpy as np
from pyscipopt import Model, quicksum

from crowdbid.arrays import Floats
from crowdbid.errors import CrowdbidError
from crowdbid.scenarios.routing.tours import EARLIEST, LATEST, LOAD, SERVICE, SLACK


def least_detour(
    times: Floats, baseline: float, tolerance: float, capacity: float, terms: Floats | None = None
) -> float:
    """The least detour of one bundle on one route, in minutes, or infinity if it is infeasible.

    `times` is square, and infinite for an unreachable pair. It and `terms`, of shape (stops, 4),
    follow the stops as `tours.py` numbers them.
    """
    stops, limit = range(len(times)), baseline + tolerance + SLACK
    if terms is None:
        terms = np.tile([-np.inf, np.inf, 0, 0], (len(times), 1))
        terms[2::2, LOAD], terms[3::2, LOAD] = 1, -1
    pickups, service, loads = stops[2::2], terms[:, SERVICE], terms[:, LOAD]
    capacity = min(capacity, loads[2::2].sum())
    # Some best tour lies within its own length of the times that the windows name.
    named = terms[:, :SERVICE][np.isfinite(terms[:, :SERVICE])].tolist() or [0.0]
    span = max(named) - min(named) + 2 * limit
    opens, closes = np.clip(terms[:, :SERVICE] - min(named) + limit, 0, span).T
    arcs = [
        (v, w)
        for v in stops
        for w in stops
        if v != w and v != 1 and w != 0 and (v, w) != (0, 1) and np.isfinite(times[v, w])
    ]
    least = times.copy()
    for via in stops[2:]:
        least = np.minimum(least, least[:, via, None] + least[via])

    model = Model()
    model.hideOutput()
    x = {arc: model.addVar(vtype="B") for arc in arcs}  # (A1m)
    y = [model.addVar(lb=opens[v], ub=closes[v]) for v in stops]  # (A1f), (A1n)
    z = [model.addVar(ub=capacity if v else 0) for v in stops]  # (A1j), (A1k), (A1o)
    model.setObjective(y[1] - y[0])
    model.addCons(y[1] - y[0] <= limit)  # (A1g)
    # This holds anyway, but gives the relaxation the bound of (A1a).
    model.addCons(y[1] - y[0] >= quicksum(times[arc] * x[arc] for arc in arcs) + service.sum())
    rank = [model.addVar(ub=len(stops) - 1) for _ in stops]
    for stop in stops:
        for side, unused in (0, 1), (1, 0):  # (A1b) and (A1e); (A1c) and (A1d)
            if stop != unused:
                model.addCons(quicksum(x[arc] for arc in arcs if arc[side] == stop) == 1)
    for (v, w), used in x.items():
        step, most = service[v] + times[v, w], capacity + abs(loads[w])
        model.addCons(y[w] >= y[v] + step - (limit + step) * (1 - used))  # (A1h)
        model.addCons(z[w] >= z[v] + loads[w] - most * (1 - used))  # (A1l)
        model.addCons(z[w] <= z[v] + loads[w] + most * (1 - used))
        model.addCons(rank[w] >= rank[v] + 1 - len(stops) * (1 - used))
    for pickup in pickups:
        step = service[pickup] + min(least[pickup, pickup + 1], limit + 1)
        model.addCons(y[pickup] + step <= y[pickup + 1])  # (A1i)
        model.addCons(rank[pickup] + 1 <= rank[pickup + 1])

    model.optimizeNogil()
    status = model.getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    if status == "infeasible":
        return np.inf
    if status != "optimal":
        raise CrowdbidError(f"SCIP ended problem (A1) with the status {status!r}.")
    # SCIP's tolerances can admit a tour that is a hair too long, so its time is added up again.
    after = dict(arc for arc in arcs if model.getVal(x[arc]) > 0.5)
    stop, busy, end, start = 0, 0.0, terms[0, EARLIEST], np.inf
    while stop != 1:
        step, stop = service[stop] + times[stop, after[stop]], after[stop]
        busy, end = busy + step, max(end + step, terms[stop, EARLIEST])
        start = min(start, terms[stop, LATEST] - busy)
        if end > terms[stop, LATEST] + SLACK:
            return np.inf
    total = float(max(busy, end - start))
    return total - baseline if total <= limit else np.inf
