"""One axis of a panel, and what happens when several plots share it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from crowdbid.errors import InputError
from crowdbid.plots import drawn

_MARGIN = 0.05
"""The blank beyond data for which an axis is widened, as a share of its length."""


class Direction(NamedTuple):
    """The x or the y of a panel. matplotlib has a method for each, and these serve both."""

    axes: Axes
    name: Literal["x", "y"]

    @property
    def axis(self) -> Any:
        return self.axes.xaxis if self.name == "x" else self.axes.yaxis

    def limits(self) -> tuple[float, float]:
        """The lower and the upper end, whichever way the axis runs."""
        low, high = sorted(self.axis.get_view_interval())
        return low, high

    def set_limits(self, low: float, high: float) -> None:
        """Fix the ends. The axis keeps running the way that it does."""
        ends = (high, low) if self.axis.get_inverted() else (low, high)
        self.axes.set(**{f"{self.name}lim": ends})

    def set_scale(self, scale: str, **options: Any) -> None:
        setter = self.axes.set_xscale if self.name == "x" else self.axes.set_yscale
        setter(scale, **options)

    def sharers(self) -> list[Direction]:
        """This direction of every panel that shares it, this panel included."""
        axes = self.axes
        shared = axes.get_shared_x_axes() if self.name == "x" else axes.get_shared_y_axes()
        return [Direction(each, self.name) for each in shared.get_siblings(axes)]


def directions(panels: Sequence[Axes]) -> list[Direction]:
    """The x and the y of each panel."""
    return [each for axes in panels for each in (Direction(axes, "x"), Direction(axes, "y"))]


@contextmanager
def sharing(panels: Sequence[Axes]) -> Iterator[None]:
    """Draw on these panels, and let no limits cut off what another plot or panel shows.

    A figure function sets limits for its own data. Where an axis also serves other data, it is
    widened afterwards to hold them all.

    Raises:
        InputError: Two of our plots give one place on a shared axis different names.
    """
    earlier_limits, earlier_names = {}, {}
    for each in directions(panels):
        sharers = [sharer.axes for sharer in each.sharers()]
        if any(axes.has_data() for axes in sharers):
            earlier_limits[each] = each.limits()
        if any(drawn.is_ours(axes) for axes in sharers if axes not in panels):
            earlier_names[each] = _named_ticks(each)
    yield
    for each in directions(panels):
        for place, name in _named_ticks(each).items():
            if (earlier := earlier_names.get(each, {}).get(place, name)) != name:
                raise InputError(
                    f"These axes share their {each.name} axis with a plot that has {earlier!r} "
                    f"where this one has {name!r}. Make them with share{each.name}=False."
                )
        if each in earlier_limits or len(each.sharers()) > 1:
            _widen(each, earlier_limits.get(each, ()))


def _widen(direction: Direction, earlier_limits: Sequence[float]) -> None:
    """Make an axis hold these limits, and the data of all panels that share it."""
    ends = [*direction.limits(), *earlier_limits]
    low, high = min(ends), max(ends)
    data = np.concatenate([each.axis.get_data_interval() for each in direction.sharers()])
    data = data[np.isfinite(data)]  # An empty panel's interval runs from inf to -inf.
    log = direction.axis.get_scale() == "log"
    if log:  # It has no place for 0 or less.
        data, low = data[data > 0], low if low > 0 else direction.limits()[0]
    least, most = data.min(initial=low), data.max(initial=high)
    margin = _MARGIN * (most - least)
    rounding = 1e-9 * (most - least)
    if least < low - rounding:
        low = least * (least / most) ** _MARGIN if log else least - margin
    if most > high + rounding:
        high = most + margin
    if (low, high) != direction.limits():
        direction.set_limits(low, high)


def _named_ticks(direction: Direction) -> dict[float, str]:
    """The ticks that a figure function has placed and named, such as a row for each mechanism."""
    axis = direction.axis
    if not isinstance(axis.get_major_locator(), FixedLocator):
        return {}
    places = axis.get_majorticklocs()
    return dict(zip(places, axis.get_major_formatter().format_ticks(places), strict=True))
