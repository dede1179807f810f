"""Fewer marks for the same picture."""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats, Ints

MOST_MARKS = 2000
"""Up to this many points are all drawn."""

_CELLS = 150
"""Along each side of the grid. In a panel of 3 inches, a cell is narrower than a marker."""


def thin(x: Floats, y: Floats) -> tuple[Ints, Ints]:
    """The indices of the points to draw, ascending, and how many points each stands for.

    Of many points, one stays in each occupied cell of a grid finer than a marker, and so do the
    extremes of x, y and y - x. No point is dropped unless another is drawn on top of its place.
    """
    if len(x) <= MOST_MARKS:
        return np.arange(len(x)), np.ones(len(x), dtype=np.int64)
    cells = _cell_along(x) * (_CELLS + 1) + _cell_along(y)
    extremes = np.unique([pick(each) for each in (x, y, y - x) for pick in (np.argmin, np.argmax)])
    # Each extreme gets a cell of its own, with a negative number that no other has.
    cells[extremes] = -1 - np.arange(len(extremes))
    _, first_in_cell, counts = np.unique(cells, return_index=True, return_counts=True)
    order = first_in_cell.argsort()
    return first_in_cell[order], counts[order]


def _cell_along(values: Floats) -> Ints:
    """Each value's cell, from 0 for the least to `_CELLS` for the largest."""
    span = np.ptp(values) or 1
    return np.asarray((values - values.min()) / span * _CELLS).astype(np.int64)
