"""The optimal allocation by brute force, and by a fresh textbook model for each solve."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from reference.auctions import allocations


def chosen_allocation(rows):
    """The tie rule as stated: carriers, by priority, each take their first possible bid."""
    turns = sorted({(row.priority, row.carrier) for row in rows}, reverse=True)

    def rank(chosen):
        won = {row.carrier: row.index for row in chosen}
        picks = [-won.get(carrier, np.inf) for _, carrier in turns]
        return sum(row.saving for row in chosen), picks

    return max(allocations(rows), key=rank)


def incidence(bids):
    """The constraints of (A11): a row for each order and carrier, a column for each bid."""
    columns = np.arange(len(bids))
    rows = np.append(bids.bundles.items, len(bids.orders) + bids.owners)
    cells = rows, np.append(columns.repeat(bids.bundles.sizes), columns)
    shape = len(bids.orders) + len(bids.carriers), len(bids)
    # Older SciPy passes only 32-bit indices to HiGHS.
    return csr_array((np.ones(len(rows)), tuple(np.int32(cells))), shape=shape)


def textbook_scip(bids):
    """The winning rows, from a fresh SCIP model at default settings."""
    from pyscipopt import Model, quicksum

    model = Model()
    model.hideOutput()
    model.setMaximize()
    wins = [model.addVar(vtype="B", obj=saving) for saving in (bids.saving_ticks / 1e6).tolist()]
    matrix = incidence(bids)
    for members in np.split(matrix.indices, matrix.indptr[1:-1]):
        if len(members):
            model.addCons(quicksum(wins[k] for k in members) <= 1)
    model.optimize()
    if model.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    assert model.getStatus() == "optimal"
    return np.flatnonzero([model.getVal(win) > 0.5 for win in wins])


def textbook_highs(bids):
    """The winning rows, from a fresh HiGHS model with no relative gap."""
    result = milp(
        -bids.saving_ticks / 1e6,
        constraints=LinearConstraint(incidence(bids), ub=1),
        integrality=np.ones(len(bids)),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    assert result.status == 0
    return np.flatnonzero(result.x > 0.5)
