"""Problem (A1) as the paper's mixed integer program, on SCIP: the reference for `routing.py`.

It departs from the printed model in two ways.

- Arrival times cannot order stops that are zero minutes apart, so (A1h) admits subtours and (A1i)
  a delivery before its pickup. Each stop therefore also has a rank in the tour.
- (A1i) holds a delivery back until the direct time after its pickup. Where a way round by other
  stops is quicker, that would make the carrier wait, against its tolerance but at no cost. The
  paper's text asks only for precedence, so (A1i) uses the least time over the bundle's stops.
  Under the triangle inequality, that is the direct time.
"""

from __future__ import annotations

import numpy as np
from pyscipopt import Model, quicksum

from crowdbid.arrays import Floats
from crowdbid.errors import CrowdbidError
from crowdbid.scenarios.routing.tours import SLACK


def least_detour(times: Floats, baseline: float, tolerance: float, capacity: int) -> float:
    """The least detour of one bundle on one route, in minutes, or infinity if it is infeasible.

    `times` is square, over stops numbered as in `routing.py`, and infinite for an unreachable pair.
    """
    stops, limit = range(len(times)), baseline + tolerance + SLACK
    pickups, capacity = stops[2::2], min(capacity, len(times))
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
    x = {arc: model.addVar(vtype="B", obj=times[arc]) for arc in arcs}  # (A1a), (A1m)
    y = [model.addVar(ub=limit if v else 0) for v in stops]  # (A1f), (A1g), (A1n)
    z = [model.addVar(vtype="I", ub=capacity if v else 0) for v in stops]  # (A1j), (A1k), (A1o)
    rank = [model.addVar(ub=len(stops) - 1) for _ in stops]
    for stop in stops:
        for side, unused in (0, 1), (1, 0):  # (A1b) and (A1e); (A1c) and (A1d)
            if stop != unused:
                model.addCons(quicksum(x[arc] for arc in arcs if arc[side] == stop) == 1)
    for (v, w), used in x.items():
        change = 0 if w == 1 else 1 if w in pickups else -1
        model.addCons(y[w] >= y[v] + times[v, w] - (limit + times[v, w]) * (1 - used))  # (A1h)
        model.addCons(z[w] >= z[v] + change - (capacity + 1) * (1 - used))  # (A1l)
        model.addCons(z[w] <= z[v] + change + (capacity + 1) * (1 - used))
        model.addCons(rank[w] >= rank[v] + 1 - len(stops) * (1 - used))
    for pickup in pickups:
        model.addCons(
            y[pickup] + min(least[pickup, pickup + 1], limit + 1) <= y[pickup + 1]
        )  # (A1i)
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
    total = float(sum(times[arc] for arc in arcs if model.getVal(x[arc]) > 0.5))
    return total - baseline if total <= limit else np.inf
