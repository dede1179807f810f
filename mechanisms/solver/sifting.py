"""A first basis for a wide relaxation, found on the few columns that are likely to matter.

A pivot costs in proportion to the columns that it touches, and early pivots touch nearly all.
So rough prices for the items pick a narrow program. Its optimal duals price every column, the best
of the others join it, and that repeats. The result is only a start, and affects no optimum.
"""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.mechanisms.solver.packing import Packing
from crowdbid.mechanisms.solver.relaxation import Expired, OutOfTime, Relaxation

COLUMNS_PER_ROW = 6
"""The size of the first narrow program."""
LEAST_WIDTH = 4000
LEAST_NARROWING = 3
"""Sifting is for programs with LEAST_WIDTH columns, and so many times the narrow program's."""
ROUNDS = 10
FIRST_PER_JOINING = 4
"""In each round, one column joins for so many of the first narrow program."""
SWEEPS = 60
"""How often the rough prices are adjusted."""
MOMENTUM = 0.7
"""The share of each change in a price that carries over to the next."""
LEAST_DEMAND = 0.01
"""Added to each demand, so that the price of an item that nobody wants falls by a finite step."""
LEAST_EXPONENT = -50
"""A smaller weight is as good as 0, and could underflow."""
HOT, COLD = 0.1, 0.005
"""The first and the last scale of the logit choice, as shares of the mean value."""


def sift(lp: Relaxation, packing: Packing, expired: Expired) -> None:
    """Move the whole problem's relaxation to a basis that is optimal or nearly so."""
    width, count = lp.program.width, COLUMNS_PER_ROW * len(lp.row_ids)
    if width < max(LEAST_WIDTH, LEAST_NARROWING * count):
        return
    kept = np.ones(len(lp.column_ids), dtype=np.bool_)
    kept[:width] = False  # The slacks always stay.
    gains = _rough_gains(packing, expired)
    kept[np.argpartition(-gains, count)[:count]] = True
    joining = count // FIRST_PER_JOINING
    for _ in range(ROUNDS):
        kept[lp.basis.columns] = True
        narrow = lp.narrowed(kept.nonzero()[0])
        narrow.solve(0, expired)
        lp.adopt(narrow, kept.nonzero()[0])
        gains = np.where(kept, -np.inf, lp.basis.reduced)
        if gains.max() <= 0:
            return
        kept[np.argpartition(-gains, joining)[:joining]] = True


def _rough_gains(packing: Packing, expired: Expired) -> Floats:
    """Estimates of the reduced costs, from prices at which each item is wanted about once.

    Each group spreads its demand over its columns by a logit choice, which is slowly sharpened:
    a column's share is in proportion to exp(gain / spread), where its gain is its value less its
    items' prices, and going without gains 0. Raising the prices of all a column's items by
    spread / size * log(demand) divides its weight by about that demand.
    """
    incidence = packing.cells.in_scipy(packing.height)[:, : packing.items].astype(float)
    mean_size = np.diff(incidence.indptr).mean()
    sizes = np.diff(packing.starts)
    starts, sizes = packing.starts[:-1][sizes > 0], sizes[sizes > 0]
    values = packing.values / packing.values.mean()
    prices = change = np.zeros(packing.items)
    for spread in np.geomspace(HOT, COLD, SWEEPS):
        if expired():
            raise OutOfTime
        gains = values - incidence @ prices
        # Gains are taken from each group's best, so that no exponential overflows.
        best = np.maximum(np.maximum.reduceat(gains, starts), 0)
        gains -= best.repeat(sizes)
        shares = np.exp(np.maximum(gains / spread, LEAST_EXPONENT))
        shares /= (np.add.reduceat(shares, starts) + np.exp(-best / spread)).repeat(sizes)
        demand = shares @ incidence
        change = MOMENTUM * change + spread / mean_size * np.log(demand + LEAST_DEMAND)
        prices = np.maximum(prices + change, 0)
    return np.asarray(gains)
