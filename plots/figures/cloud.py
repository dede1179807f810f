"""A mark for each measurement, with a cross on each that is above its bound."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.plots.sheet import Plot
from crowdbid.plots.style import ALARM, Look, legend_key
from crowdbid.plots.thinning import MOST_MARKS, thin

_CROSS: dict[str, Any] = {"color": ALARM, "marker": "x", "markersize": 4.5, "markeredgewidth": 1.1}
_FEW_MARKS = 50
"""Fewer than this seldom overlap, so they are large and opaque."""


def draw_cloud(
    plot: Plot, axes: Axes, x: Floats, y: Floats, violates: Mask, look: Look, in_panel: int
) -> tuple[Ints, Ints]:
    """Draw these points, of `in_panel` in all. Gives those shown, and how many each stands for.

    Violations are thinned only among themselves, so that no other point stands in for one.
    """
    counts = np.zeros(len(x), dtype=np.int64)
    for part in (np.flatnonzero(violates), np.flatnonzero(~violates)):
        kept, count = thin(x[part], y[part])
        counts[part[kept]] = count
    shown = np.flatnonzero(counts)
    if len(shown) < len(x):
        plot.notes.append("Marks that would cover each other are drawn once.")
    axes.plot(x[shown], y[shown], linestyle="none", **_marks(look, in_panel))
    crossed = shown[violates[shown]]
    if len(crossed):
        axes.plot(x[crossed], y[crossed], linestyle="none", zorder=5, **_CROSS)
        plot.keys.append(legend_key("violation", **_CROSS))
    return shown, counts[shown]


def _marks(look: Look, in_panel: int) -> dict[str, Any]:
    """Only circles, which stand for exact figures, are filled. Hollow marks need to be larger."""
    filled, few, many = look.marker == "o", in_panel < _FEW_MARKS, in_panel > MOST_MARKS
    size = 2.4 if filled else 3.2
    if few:
        size *= 1.4
    elif many:
        size *= 0.75
    return {
        "marker": look.marker,
        "markersize": size,
        "markerfacecolor": look.colour if filled else "none",
        "markeredgecolor": look.colour,
        "markeredgewidth": 0.3 if filled else 0.5,
        "alpha": 1 if few else 0.7,
        "rasterized": many,  # As shapes, they would make a PDF slow to open.
    }
