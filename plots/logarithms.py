"""Log axes that a user sets, before a figure is drawn on them or after."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogFormatter, LogLocator, NullFormatter

from crowdbid.arrays import Floats
from crowdbid.plots.axis import Direction, directions

UNSEEN = "Values of 0 or less cannot show on a log axis."

_MARGIN = 0.04
"""The blank at each end of an axis, as a share of its length."""

_PLAIN_RANGE = (1e-4, 1e6)
"""Between these, a tick reads better in digits than as a power."""

_NOT_A_MARK = ("None", "none", "", "|", "_")
"""The markers of plain lines, and the caps of error bars."""


@contextmanager
def set_aside(panels: Sequence[Axes]) -> Iterator[None]:
    """Make log axes linear while a figure is drawn, since figures set limits at or below 0."""
    bases = {each: each.axis.get_transform().base for each in _logarithmic(panels)}
    for each in bases:
        each.set_scale("linear")
    yield
    for each, base in bases.items():
        if each.axis.get_scale() != "log":
            each.set_scale("log", base=base)


def mend(panels: Sequence[Axes]) -> bool:
    """Give each log axis positive limits and plain, sparse ticks. True if it must hide a value."""
    # Two axes that end alike compare like with like, so they must also begin alike.
    like_with_like = [axes for axes in panels if axes.get_xlim()[1] == axes.get_ylim()[1]]
    for each in _logarithmic(panels):
        low, high = each.limits()
        if low <= 0 < high:
            served = each.sharers()
            if each.axes in like_with_like:
                served = directions([sharer.axes for sharer in served])
            values = np.concatenate([_values(one) for one in served])
            least = values[values > 0].min(initial=high / 2)
            margin = (high / least) ** _MARGIN
            each.set_limits(least / margin, high * margin)
        _plain_ticks(each)
    return any((_values(each) <= 0).any() for each in _logarithmic(panels))


def _plain_ticks(direction: Direction) -> None:
    """Replace matplotlib's own ticks, which are too few or too crowded on a short log axis."""
    axis = direction.axis
    low, high = direction.limits()
    if low <= 0 or not isinstance(axis.get_major_formatter(), LogFormatter):
        return
    if axis.get_transform().base == 10 and high / low < 1000:
        # Under three decades, the powers of 10 alone are too few.
        multiples = (1, 2, 5) if high / low < 30 else (1, 3)
        axis.set_major_locator(_SpacedLocator(subs=multiples))
    if _PLAIN_RANGE[0] < low and high < _PLAIN_RANGE[1]:
        axis.set_major_formatter(FuncFormatter(_in_digits))
    axis.set_minor_formatter(NullFormatter())


class _SpacedLocator(LogLocator):
    """Ticks within a decade or two, less those for whose labels the axis is too short."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        # matplotlib's estimate of the room for labels is generous, so 3/4 of it will do.
        least_share = 0.75 / max(axis.get_tick_space(), 1)
        least_ratio = (high / low) ** least_share if low > 0 else 1
        kept: list[float] = []
        for tick in super().__call__():
            if low <= tick <= high and (not kept or tick >= kept[-1] * least_ratio):
                kept.append(tick)
        return np.array(kept)


def _logarithmic(panels: Sequence[Axes]) -> list[Direction]:
    return [each for each in directions(panels) if each.axis.get_scale() == "log"]


def _values(direction: Direction) -> Floats:
    """Where along one axis the panel's marks are or, if it has none, its lines and bars."""
    axes = direction.axes
    lines = [line for line in axes.lines if line.get_transform() == axes.transData]
    marked = [line for line in lines if line.get_marker() not in _NOT_A_MARK]
    points = np.vstack([np.zeros((0, 2)), *(line.get_xydata() for line in marked or lines)])
    return points[:, 0] if direction.name == "x" else points[:, 1]


def _in_digits(value: float, _position: Any) -> str:
    return f"{value:,.6g}"
