"""Fewer marks for the same picture."""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats, Ints

MOST = 2000
"""Up to this many points are all drawn."""

_CELLS = 150


def thin(x: Floats, y: Floats) -> Ints:
    """The indices of the points to draw.

    Of many points, one stays in each occupied cell of a grid finer than a marker, and so do the
    extremes of x, y and y - x. No point is dropped unless another is drawn on top of its place.
    """
    if len(x) <= MOST:
        return np.arange(len(x))
    across, up = (
        ((each - each.min()) / (np.ptp(each) or 1) * _CELLS).astype(int) for each in (x, y)
    )
    first = np.unique(across * (_CELLS + 1) + up, return_index=True)[1]
    extremes = [pick(each) for each in (x, y, y - x) for pick in (np.argmin, np.argmax)]
    return np.union1d(first, extremes)
