"""A swept key along an axis: its name in words, and where its values stand."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from crowdbid.arrays import Floats
from crowdbid.experiments.results.display import value_text
from crowdbid.plots.selection import Stored
from crowdbid.plots.style import current_style, literal, named, worded

_NAMES = {
    "bidding.max_bundle": "Cap M on a bundle's orders",
    "bidding.max_bids": "Cap N on a carrier's bids",
}

_MOST_LOG_VALUES, _LOG_RATIO = 12, 20
"""A few positive values, of which the largest is so many times the least, get a log scale."""

_BEYOND = 0.3
"""How far beyond the last number "no limit" stands, as a share of the numbers' span."""

_LETTER_WIDTH, _LABEL_LETTERS = 0.055, 22
"""The inches that a letter of a tick takes, and the most letters in a line of one."""


class SweptAxis:
    """Numbers stand at their true values, and "no limit" apart beyond them. Texts stand evenly.

    Args:
        values: The key's values, numbers ascending.
        narrow: Whether the panel shares its row, and so has room for half as many labels.

    Attributes:
        log: Whether the scale is logarithmic.
        depth: The inches of height that upright labels take.
    """

    def __init__(self, values: list[Any], narrow: bool) -> None:
        numbers = [each for each in values if type(each) in (int, float) and math.isfinite(each)]
        self._has_no_limit = len(numbers) > 1 and values == [*numbers, math.inf]
        numeric = self._has_no_limit or values == numbers
        self.log = (
            numeric
            and len(values) <= _MOST_LOG_VALUES
            and 0 < _LOG_RATIO * numbers[0] <= numbers[-1]
        )
        if numeric:
            self._places = self._places_of(numbers)
            self._ticks = self._spaced_ticks(least_gap=0.2 if narrow else 0.1)
        else:
            self._places = np.arange(len(values), dtype=float)
            self._ticks = list(range(len(values)))
        self._labels = [tick(values[at]) for at in self._ticks]
        letters_across = 16 if narrow else 36
        self._upright = not numeric and len("".join(self._labels)) > letters_across
        self.depth = 0.0
        if self._upright:
            self.depth = _LETTER_WIDTH * min(max(map(len, self._labels)), _LABEL_LETTERS)

    def _places_of(self, numbers: list[float]) -> Floats:
        if not self._has_no_limit:
            return np.array(numbers, dtype=float)
        low, high = numbers[0], numbers[-1]
        beyond = high * (high / low) ** _BEYOND if self.log else high + _BEYOND * (high - low)
        return np.array([*numbers, beyond], dtype=float)

    def _spaced_ticks(self, least_gap: float) -> list[int]:
        """The values to label, at least this share of the axis apart.

        If some would touch, it gives none, and matplotlib's round ticks serve. Those cannot show
        "no limit", so an axis with that keeps as many labels as fit.
        """
        seen = np.log(self._places) if self.log else self._places
        gap = least_gap * np.ptp(seen) - 1e-9  # Rounding must not drop one of evenly spaced values.
        ticks = [0]
        for at in range(1, len(seen)):
            if seen[at] - seen[ticks[-1]] >= gap:
                ticks.append(at)
        return ticks if len(ticks) == len(seen) or self._has_no_limit else []

    def draw(self, axes: Axes, means: Floats, arms: Floats, marks: dict[str, Any]) -> None:
        """One series, with intervals that reach down and up by `arms`, of shape (2, values).

        No line leads to "no limit", since the way there has no scale.
        """
        parts = [slice(None, -1), slice(-1, None)] if self._has_no_limit else [slice(None)]
        for part in parts:
            axes.errorbar(self._places[part], means[part], arms[:, part], elinewidth=0.7, **marks)

    def set_ticks(self, axes: Axes) -> None:
        """Set the scale and the ticks."""
        if self.log:
            axes.set_xscale("log")
            axes.minorticks_off()
        if self._labels:
            texts = [literal(each, _LABEL_LETTERS) for each in self._labels]
            axes.set_xticks(self._places[self._ticks], texts, rotation=90 if self._upright else 0)


def tick(value: Any) -> str:
    """A swept value as an axis shows it."""
    return "∞" if value == math.inf else named(value_text(value))


def key_name(results: Stored, key: str) -> str:
    """A swept key in the user's words, or else in ours."""
    return named(key) if key in current_style().labels else worded(_in_words(results, key))


def _in_words(results: Stored, key: str) -> str:
    parts, groups = key.split("."), results.manifest["experiment"]["population"]
    names = [named(group.get("label") or group["strategy"]) for group in groups]
    words = parts[-1].replace("_", " ").capitalize()
    if len(parts) == 3 and parts[0] == "population":
        varies = {"population", f"population.{parts[1]}", f"population.{parts[1]}.strategy"}
        if varies & set(results.keys):  # The group has no one name.
            return f"{words} of group {parts[1]}"
        name = names[int(parts[1])]
        return (
            f"Share of carriers that play {name}" if parts[2] == "share" else f"{words} of {name}"
        )
    if len(parts) == 3 and parts[0] == "mechanisms":
        name = named(results.mechanisms[int(parts[1])])
        unit = " (share of the fees)" if parts[2] == "reserve" else ""
        return f"{words} of {name}{unit}"
    if parts[0] == "day" and len(parts) == 2:
        return f"{'Interval between auctions' if parts[1] == 'interval' else words} (minutes)"
    if key == "shares":
        return f"Shares of {', '.join(names)}"
    return _NAMES.get(key, words if parts[0] == "scenario" or len(parts) == 1 else key)
