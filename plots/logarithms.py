"""Log axes that a user sets, before a figure is drawn on them or after."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogFormatter, LogLocator, NullFormatter

UNSEEN = "Values of 0 or less cannot show on a log axis."


@contextmanager
def set_aside(panels: Sequence[Axes]) -> Iterator[None]:
    """Make log axes linear while a figure is drawn, since figures set limits at or below 0."""
    logs = [(each, name, axis.get_transform().base) for each, name, axis in _logs(panels)]
    for axes, name, _ in logs:
        axes.set(**{f"{name}scale": "linear"})
    yield
    for axes, name, base in logs:
        if getattr(axes, f"get_{name}scale")() != "log":
            getattr(axes, f"set_{name}scale")("log", base=base)


def mend(panels: Sequence[Axes]) -> bool:
    """Give each log axis positive limits and plain, sparse ticks. True if it must hide a value."""
    # Two axes that end alike compare like with like, so they must also begin alike.
    twins = [each for each in panels if each.get_xlim()[1] == each.get_ylim()[1]]
    for axes, name, axis in _logs(panels):
        low, high = sorted(axis.get_view_interval())
        if low <= 0 < high:
            shared = getattr(axes, f"get_shared_{name}_axes")().get_siblings(axes)
            names = "xy" if axes in twins else name
            values = np.concatenate([_values(each, one) for each in shared for one in names])
            least = values[values > 0].min(initial=high / 2)
            margin = (high / least) ** 0.04
            getattr(axes, f"set_{name}lim")(low := least / margin, high := high * margin)
        if isinstance(axis.get_major_formatter(), LogFormatter) and low > 0:
            base, span = axis.get_transform().base, high / low
            if base == 10 and span < 1000:
                axis.set_major_locator(_Spaced(subs=(1, 2, 5) if span < 30 else (1, 3)))
            if low > 1e-4 and high < 1e6:
                axis.set_major_formatter(FuncFormatter(_plain))
            axis.set_minor_formatter(NullFormatter())
    return any((_values(axes, name) <= 0).any() for axes, name, _ in _logs(panels))


class _Spaced(LogLocator):
    """Ticks within a decade or two, less those for whose labels the axis is too short."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        step = (high / low) ** (0.75 / max(axis.get_tick_space(), 1)) if low > 0 else 1
        kept: list[float] = []
        for tick in super().__call__():
            if low <= tick <= high and (not kept or tick >= kept[-1] * step):
                kept.append(tick)
        return np.array(kept)


def _logs(panels: Sequence[Axes]) -> list[tuple[Axes, str, Any]]:
    both = [(axes, name, getattr(axes, f"{name}axis")) for axes in panels for name in "xy"]
    return [each for each in both if each[2].get_scale() == "log"]


def _values(axes: Axes, name: str) -> Any:
    """Where along one axis the panel's marks are or, if it has none, its lines and bars."""
    lines = [line for line in axes.lines if line.get_transform() == axes.transData]
    marked = [line for line in lines if line.get_marker() not in ("None", "none", "", "|", "_")]
    points = [np.zeros((0, 2)), *(line.get_xydata() for line in marked or lines)]
    return np.vstack(points)[:, "xy".index(name)]


def _plain(value: float, _: Any) -> str:
    return f"{value:,.6g}"
