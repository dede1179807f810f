"""The best allocation, found without the solver that is under audit."""

from __future__ import annotations

import numpy as np

from crowdbid.regret.auditing.case import Case, Row

_MOST_ENUMERATED = 45
"""Enumeration beats starting an integer program up to about so many bids."""


def best_allocation(case: Case) -> tuple[int, tuple[Row, ...]]:
    """The largest total saving at true costs, and its rows."""
    fees = dict(case.fees)
    savings = {
        row: saving
        for row in case.rows
        if (saving := sum(map(fees.__getitem__, row.bundle)) - row.cost) > 0
    }
    few = len(savings) <= _MOST_ENUMERATED and len(fees) <= 20
    return _enumerated(case, savings) if few or len(savings) <= 12 else _by_highs(savings)


def _enumerated(case: Case, savings: dict[Row, int]) -> tuple[int, tuple[Row, ...]]:
    """Allocations that leave the same orders to the remaining carriers compete for one entry."""
    bit = {order: 1 << at for at, order in enumerate(dict(case.fees))}
    bids = [(row, sum(map(bit.__getitem__, row.bundle)), saving) for row, saving in savings.items()]
    best: dict[int, tuple[int, tuple[Row, ...]]] = {0: (0, ())}
    for carrier in case.carriers:
        own = [bid for bid in bids if bid[0].carrier == carrier]
        bids, wanted = [bid for bid in bids if bid[0].carrier != carrier], 0
        for _, orders, _ in bids:
            wanted |= orders
        before, best = best, {}
        for taken, (total, rows) in before.items():
            options = [(taken, total, rows)]
            options += [(taken | s, total + v, (*rows, row)) for row, s, v in own if not taken & s]
            for orders, saved, chosen in options:
                if saved > best.get(orders & wanted, (-1,))[0]:
                    best[orders & wanted] = saved, chosen
    return best[0]


def _by_highs(savings: dict[Row, int]) -> tuple[int, tuple[Row, ...]]:
    """The total is summed from the rows, so the solver's tolerance cannot invent a shortfall."""
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import csc_array

    places: dict[object, int] = {}
    cells = [
        (places.setdefault(key, len(places)), at)
        for at, row in enumerate(savings)
        for key in ((row.carrier,), *row.bundle)
    ]
    uses = csc_array((np.ones(len(cells)), np.array(cells, dtype=np.int32).T))
    values = np.array(list(savings.values())) / max(savings.values())
    solved = milp(
        -1e6 * values,
        constraints=LinearConstraint(uses, ub=1),
        integrality=1,
        options={"mip_rel_gap": 0, "presolve": False},
    )
    if not solved.success:
        raise RuntimeError(f"HiGHS found no best allocation: {solved.message}")
    rows = tuple(row for row, share in zip(savings, solved.x, strict=True) if share > 0.5)
    return sum(map(savings.__getitem__, rows)), rows
