"""The bound of the linear relaxation, by column generation, for problems of any size.

The program starts with no column. In each round, its duals price every column of the packing, and
each group's most profitable ones enter. When none is profitable, the duals are optimal for all.
"""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.errors import CrowdbidError
from crowdbid.mechanisms.solver.packing import Packing

COLUMNS_PER_GROUP = 5
"""How many of a group's columns may enter the program at once."""
PIVOTS_PER_CALL = 1000
"""Ctrl-C cannot reach into a call of the LP solver."""
DUAL_TOLERANCE = 1e-9
"""As a share of the largest value. The solver's own 1e-6 would leave the bound looser."""


def relaxation_bound(packing: Packing) -> int:
    """A limit on the best packing's value, computed in whole units from the relaxation's duals.

    At any prices for items, no packing is worth more than all the prices plus each group's best
    profit. So the solver's tolerances can loosen the limit a little, but cannot make it wrong.
    """
    from pyscipopt import LP, SCIP_LPPARAM  # type: ignore[attr-defined]

    if not len(packing.values):
        return 0
    lp = LP(sense="maximize")
    lp.setIntParam(SCIP_LPPARAM.LPITLIM, PIVOTS_PER_CALL)
    lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, DUAL_TOLERANCE)
    height, scale = packing.height, int(packing.values.max())
    lp.addRows([[] for _ in range(height)], [-lp.infinity()] * height, [1.0] * height)
    waiting = np.ones(len(packing.values), dtype=np.bool_)
    duals = np.zeros(height, dtype=np.int64)
    while True:
        gains = packing.values - np.add.reduceat(duals[packing.rows], packing.offsets[:-1])
        entering = _best_of_each(np.flatnonzero(waiting & (gains > 0)), gains, packing.owners)
        if not len(entering):
            break
        waiting[entering] = False
        covers = (packing.rows[packing.offsets[j] : packing.offsets[j + 1]] for j in entering)
        entries = [[(row, 1.0) for row in rows.tolist()] for rows in covers]
        lp.addCols(entries, (packing.values[entering] / scale).tolist())
        lp.solve(dual=False)
        while not lp.isOptimal():
            if lp.getNIterations() < PIVOTS_PER_CALL:
                raise CrowdbidError("SCIP's LP solver failed on the relaxation.")
            lp.solve(dual=False)
        duals = np.rint(np.maximum(lp.getDual(), 0.0) * scale).astype(np.int64)
    # What a group adds to its own dual: its best gain, or by going without, minus that dual.
    profits = -duals[packing.items :]
    np.maximum.at(profits, packing.owners, gains)
    return int(duals.sum() + profits.sum())


def _best_of_each(columns: Ints, gains: Ints, owners: Ints) -> Ints:
    """Of these columns, those of each group with the largest gains."""
    ranked = columns[np.lexsort((-gains[columns], owners[columns]))]
    # A column's rank is how far it stands behind its group's first.
    ranks = np.arange(len(ranked)) - np.searchsorted(owners[ranked], owners[ranked])
    return np.asarray(ranked[ranks < COLUMNS_PER_GROUP])
