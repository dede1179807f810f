"""A first basis for a wide relaxation, found on the few columns that are likely to matter.

A pivot costs in proportion to the columns that it touches, and early pivots touch nearly all.
"""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.mechanisms.solver.packing import Packing
from crowdbid.mechanisms.solver.relaxation import Expired, OutOfTime, Relaxation

COLUMNS_PER_ROW = 6
LEAST_WIDTH = 4000
ROUNDS = 10
SWEEPS = 60
MOMENTUM = 0.7
HOT, COLD = 0.1, 0.005
"""The first and the last scale of the logit choice, as shares of the mean value."""


def sift(lp: Relaxation, packing: Packing, expired: Expired) -> None:
    """Move the whole problem's relaxation to a basis that is optimal or nearly so."""
    width, count = lp.program.width, COLUMNS_PER_ROW * len(lp.row_ids)
    if width < max(LEAST_WIDTH, 3 * count):
        return
    kept = np.ones(len(lp.column_ids), dtype=np.bool_)
    kept[:width] = False
    gains = _rough_gains(packing, expired)
    kept[np.argpartition(-gains, count)[:count]] = True
    for _ in range(ROUNDS):
        kept[lp.basis.columns] = True
        narrow = lp.narrowed(kept.nonzero()[0])
        narrow.solve(0, expired)
        lp.adopt(narrow, kept.nonzero()[0])
        gains = np.where(kept, -np.inf, lp.basis.reduced)
        if gains.max() <= 0:
            return
        kept[np.argpartition(-gains, count // 4)[: count // 4]] = True


def _rough_gains(packing: Packing, expired: Expired) -> Floats:
    """Estimates of the reduced costs, from prices at which each item is wanted about once.

    Each group spreads its demand over its columns by a logit choice, which is slowly sharpened.
    """
    items = packing.cells.in_scipy(packing.height)[:, : packing.items]
    items = items.astype(float)
    sizes = np.diff(packing.starts)
    starts, sizes = packing.starts[:-1][sizes > 0], sizes[sizes > 0]
    values, longest = packing.values / packing.values.mean(), np.diff(items.indptr).mean()
    prices = change = np.zeros(packing.items)
    for spread in np.geomspace(HOT, COLD, SWEEPS):
        if expired():
            raise OutOfTime
        gains = values - items @ prices
        best = np.maximum(np.maximum.reduceat(gains, starts), 0)
        gains -= best.repeat(sizes)
        shares = np.exp(np.maximum(gains / spread, -50))
        shares /= (np.add.reduceat(shares, starts) + np.exp(-best / spread)).repeat(sizes)
        change = MOMENTUM * change + spread / longest * np.log(shares @ items + 0.01)
        prices = np.maximum(prices + change, 0)
    return np.asarray(gains)
