"""The best allocation, found without the solver that is under audit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crowdbid.regret.auditing.case import Case, Row

_MOST_BIDS, _MOST_ORDERS = 45, 20
"""Up to about these sizes, the dynamic program beats starting an integer program."""

_FEW_BIDS = 12
"""With so few bids it does so however many orders there are."""

_OBJECTIVE_SCALE = 1e6
"""The largest saving as HiGHS sees it: far above its absolute tolerances, whatever the currency."""


class WinningRows(NamedTuple):
    """Rows that share no carrier and no order, and their total saving in ticks."""

    saving: int
    rows: tuple[Row, ...]


def best_allocation(case: Case) -> WinningRows:
    """The packing with the largest saving at true costs."""
    fees = dict(case.fees)
    savings = {row: sum(fees[order] for order in row.bundle) - row.cost for row in case.rows}
    savings = {row: saving for row, saving in savings.items() if saving > 0}
    small = len(savings) <= _MOST_BIDS and len(fees) <= _MOST_ORDERS
    if small or len(savings) <= _FEW_BIDS:
        return _by_dynamic_program(case, savings)
    return _by_highs(savings)


def _by_dynamic_program(case: Case, savings: dict[Row, int]) -> WinningRows:
    """Take the carriers in turn, and keep the best packing for each set of orders that is taken.

    A set is a bit mask. It holds only the orders that a later carrier wants, so packings that
    differ in other orders compete for one entry. After the last carrier, one entry is left.
    """
    bit = {order: 1 << at for at, order in enumerate(dict(case.fees))}
    masks = {row: sum(bit[order] for order in row.bundle) for row in savings}
    best, later = {0: WinningRows(0, ())}, list(savings)
    for carrier in case.carriers:
        own = [(row, masks[row], savings[row]) for row in later if row.carrier == carrier]
        later = [row for row in later if row.carrier != carrier]
        wanted = 0
        for row in later:
            wanted |= masks[row]
        before, best = best, {}
        for taken, (total, rows) in before.items():
            options = [(taken, total, rows)]
            for row, mask, saving in own:
                if not taken & mask:
                    options.append((taken | mask, total + saving, (*rows, row)))
            for orders, saved, chosen in options:
                entry = orders & wanted
                if entry not in best or saved > best[entry].saving:
                    best[entry] = WinningRows(saved, chosen)
    return best[0]


def _by_highs(savings: dict[Row, int]) -> WinningRows:
    """Maximise savings . x over binary x, such that each carrier and each order is used once.

    The total is summed from the rows, so the solver's tolerance cannot invent a shortfall.
    """
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import csc_array

    constraints: dict[tuple[str, str], int] = {}
    cells = []
    for column, row in enumerate(savings):
        for used in [("carrier", row.carrier), *(("order", order) for order in row.bundle)]:
            cells.append((constraints.setdefault(used, len(constraints)), column))
    uses = csc_array((np.ones(len(cells)), np.array(cells, dtype=np.int32).T))
    values = np.array(list(savings.values())) / max(savings.values())
    solved = milp(
        -_OBJECTIVE_SCALE * values,
        constraints=LinearConstraint(uses, ub=1),
        integrality=1,
        options={"mip_rel_gap": 0, "presolve": False},
    )
    if not solved.success:
        raise RuntimeError(f"HiGHS found no best allocation: {solved.message}")
    rows = tuple(row for row, share in zip(savings, solved.x, strict=True) if share > 0.5)
    return WinningRows(sum(savings[row] for row in rows), rows)
