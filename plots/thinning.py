"""Fewer marks for the same picture."""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats, Ints

MOST = 2000
"""Up to this many points are all drawn."""

_CELLS = 150


def thin(x: Floats, y: Floats) -> tuple[Ints, Ints]:
    """The indices of the points to draw, and how many points each stands for.

    Of many points, one stays in each occupied cell of a grid finer than a marker, and so do the
    extremes of x, y and y - x. No point is dropped unless another is drawn on top of its place.
    """
    if len(x) <= MOST:
        return np.arange(len(x)), np.ones(len(x), dtype=np.int64)
    across, up = (
        ((each - each.min()) / (np.ptp(each) or 1) * _CELLS).astype(int) for each in (x, y)
    )
    cells = across * (_CELLS + 1) + up
    extremes = np.unique([pick(each) for each in (x, y, y - x) for pick in (np.argmin, np.argmax)])
    cells[extremes] = -1 - np.arange(len(extremes))
    _, first, counts = np.unique(cells, return_index=True, return_counts=True)
    return np.sort(first), counts[first.argsort()]
