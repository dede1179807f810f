"""Labels beside the marks of curves, placed so that they cover neither marks nor each other.

Where there is room depends on a panel's size and limits, which a user may change. So the labels
are placed each time that the panel is drawn. In turn, each takes the cheapest of the places on
some rings around its mark. Lengths are in points.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.text import Annotation

from crowdbid.arrays import Floats

_MARK_RADIUS = 4.0
_PADDING = 1.0
"""The blank around a label."""

_SHADE = 0.75
"""A label has its curve's colour, darkened so that small text is legible in a pale one."""

_ONE_PLACE = 3.0
"""Marks that are nearer than this look like one, so a run of them gets one label."""

_RINGS = np.array([6.0, 11, 17, 24, 32, 42])
_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False) + np.pi / 4
"""The distances from a mark to its label's edge, and the directions, from the upper right on."""

_COST_OF_COVERING, _COST_OF_CROSSING = 1000, 25
"""Beside a cost of 1 for each point of distance. To cover a label or a mark, or to leave the panel,
is the last resort. A label rather moves far off than lie on a line, or lead across another."""

_SAMPLES = np.linspace(0, 1, 25)[:, None]
"""Where along a straight line it is tested against a box."""


class _Curve(NamedTuple):
    """`points` has shape (marks, 2), in data. Each mark has a text and a label, or none do."""

    points: Floats
    texts: Sequence[str]
    labels: list[Annotation]


class ValueLabels(Artist):
    """The labels of one panel. It draws nothing itself, and moves them before they are drawn."""

    def __init__(self, axes: Axes) -> None:
        super().__init__()
        self._panel = axes
        self._curves: list[_Curve] = []
        self.set(zorder=0, in_layout=False)
        axes.add_artist(self)

    def add(self, points: Floats, texts: Sequence[str], colour: str) -> None:
        """A curve to keep clear of, with a text for each mark or for none. "" is no label."""
        leader = {"arrowstyle": "-", "color": colour, "linewidth": 0.4, "shrinkA": 0, "shrinkB": 3}
        look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small", "zorder": 6}
        look |= {"textcoords": "offset points", "arrowprops": leader, "in_layout": False}
        look["color"] = tuple(_SHADE * np.array(to_rgb(colour)))
        look["bbox"] = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": _PADDING / 2}
        labels = [
            self._panel.annotate(text, tuple(point), (0, 0), usetex=False, **look)
            for point, text in zip(points, texts, strict=False)
        ]
        self._curves.append(_Curve(points, texts, labels))

    def draw(self, renderer: Any) -> None:
        pixels = renderer.points_to_pixels(1)
        curves = [self._panel.transData.transform(each.points) / pixels for each in self._curves]
        marks = np.vstack(curves)
        taken = np.hstack([marks - _MARK_RADIUS, marks + _MARK_RADIUS])
        legs = [_along(*ends) for curve in curves for ends in pairwise(curve)]
        lines = np.vstack([np.empty((0, 2)), *legs])
        panel = self._panel.bbox.extents / pixels
        for curve, places in zip(self._curves, curves, strict=True):
            _join_runs(curve, places)
            for label, mark in zip(curve.labels, places, strict=False):
                if label.get_visible():
                    half = _size(label, renderer) / pixels / 2 + _PADDING
                    centre = _best_place(mark, half, taken, lines, panel)
                    label.xyann = tuple(centre - mark)
                    taken = np.vstack([taken, np.r_[centre - half, centre + half]])
                    lines = np.vstack([lines, _along(mark, centre)])


def _join_runs(curve: _Curve, places: Floats) -> None:
    """Show only the first label of consecutive marks in one place, as "first to last"."""
    runs: list[list[int]] = []
    for at, text in enumerate(curve.texts):
        curve.labels[at].set_visible(False)
        if not (text and np.isfinite(places[at]).all()):
            continue
        if runs and np.hypot(*(places[runs[-1][0] : at + 1] - places[at]).T).max() < _ONE_PLACE:
            runs[-1].append(at)
        else:
            runs.append([at])
    for run in runs:
        texts = [curve.texts[at] for at in run]
        joined = ", ".join(texts) if len(run) < 3 else f"{texts[0]} to {texts[-1]}"
        curve.labels[run[0]].set(text=joined, visible=True)


def _size(label: Annotation, renderer: Any) -> Floats:
    """The width and height of the text alone, in pixels. An annotation's own include its line."""
    font = label.get_fontproperties()
    width, _, _ = renderer.get_text_width_height_descent(label.get_text(), font, ismath=False)
    return np.array([width, renderer.points_to_pixels(font.get_size_in_points())])


def _best_place(mark: Floats, half: Floats, taken: Floats, lines: Floats, panel: Floats) -> Floats:
    """The centre for a label that reaches `half` (2,) to each side.

    A box is (left, bottom, right, top). `taken` has the boxes of marks and labels, and `lines` has
    points along the curves and the labels' lines.
    """
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    distances = _RINGS.repeat(len(directions))
    directions = np.tile(directions, (len(_RINGS), 1))
    edges = mark + directions * distances[:, None]
    centres = edges + half * directions / np.abs(directions).max(axis=1, keepdims=True)
    low, high = centres - half, centres + half

    covered = _overlaps(low, high, taken[:, :2], taken[:, 2:]).sum(axis=1)
    outside = ((low < panel[:2]) | (high > panel[2:])).any(axis=1)
    on_line = _overlaps(low, high, lines, lines).any(axis=1)
    # The label's own line begins inside its own mark, and any that touch that.
    others = taken[~_overlaps(mark[None], mark[None], taken[:, :2], taken[:, 2:])[0]]
    leaders = np.vstack([_along(mark, edge) for edge in edges])
    crosses = _overlaps(leaders, leaders, others[:, :2], others[:, 2:])
    crossed = crosses.reshape(len(edges), len(_SAMPLES), len(others)).any(axis=1).sum(axis=1)
    costs = _COST_OF_COVERING * (covered + outside) + _COST_OF_CROSSING * (crossed + on_line)
    return np.asarray(centres[np.argmin(costs + distances)])


def _overlaps(low: Floats, high: Floats, other_low: Floats, other_high: Floats) -> Any:
    """For each box and each other box, by their corners, whether the two overlap."""
    return ((low[:, None] < other_high) & (high[:, None] > other_low)).all(axis=2)


def _along(start: Floats, end: Floats) -> Floats:
    return start + _SAMPLES * (end - start)
