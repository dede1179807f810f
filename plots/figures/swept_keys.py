"""A swept key along an axis: its name in words, and where its values stand."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from crowdbid.experiments import Results
from crowdbid.experiments.results.display import value_text
from crowdbid.plots.style import current, literal, named, worded

_NAMES = {
    "bidding.max_bundle": "Cap M on a bundle's orders",
    "bidding.max_bids": "Cap N on a carrier's bids",
}


class Axis:
    """Numbers stand at their true values, and "no limit" apart beyond them. Texts stand evenly."""

    def __init__(self, values: list[Any], narrow: bool) -> None:
        numbers = [each for each in values if type(each) in (int, float) and math.isfinite(each)]
        self._endless = len(numbers) > 1 and values == [*numbers, math.inf]
        scaled = self._endless or values == numbers
        self.log = bool(scaled and len(values) <= 12 and 0 < 20 * numbers[0] <= numbers[-1])
        self._at = np.array(numbers if scaled else range(len(values)), dtype=float)
        if self._endless:
            low, high = numbers[0], numbers[-1]
            beyond = high * (high / low) ** 0.3 if self.log else high + 0.3 * (high - low)
            self._at = np.append(self._at, beyond)
        seen = np.log(self._at) if self.log else self._at
        # A label that would touch its neighbour is left out.
        room, self._ticks = np.ptp(seen) * (0.2 if narrow else 0.1) * scaled, [0]
        for at in range(1, len(values)):
            if seen[at] - seen[self._ticks[-1]] >= room - 1e-9:
                self._ticks.append(at)
        if len(self._ticks) < len(values) and not self._endless:
            self._ticks = []
        self._labels = [tick(values[at]) for at in self._ticks]
        self._upright = not scaled and len("".join(self._labels)) > (16 if narrow else 36)
        self.depth = 0.055 * min(max(map(len, self._labels)), 22) if self._upright else 0.0
        """The inches that upright labels take."""

    def draw(self, axes: Axes, means: pd.Series, halves: pd.Series, marks: dict[str, Any]) -> None:
        """One series. No line leads to "no limit", since the way there has no scale."""
        count = len(self._at) - self._endless
        for part in (slice(count), slice(count, None))[: 1 + self._endless]:
            numbers = self._at[part], means.to_numpy(float)[part], halves.to_numpy(float)[part]
            axes.errorbar(*numbers, elinewidth=0.7, **marks)

    def mark(self, axes: Axes) -> None:
        """Set the scale and the ticks."""
        if self.log:
            axes.set_xscale("log")
            axes.minorticks_off()
        if self._labels:
            texts = [literal(each, 22) for each in self._labels]
            axes.set_xticks(self._at[self._ticks], texts, rotation=90 * self._upright)


def tick(value: Any) -> str:
    """A swept value as an axis shows it."""
    return "∞" if value == math.inf else named(value_text(value))


def key_name(results: Results, key: str) -> str:
    """A swept key in the user's words, or else in ours."""
    return named(key) if key in current().labels else worded(_in_words(results, key))


def _in_words(results: Results, key: str) -> str:
    parts, groups = key.split("."), results.manifest["experiment"]["population"]
    names = [named(group.get("label") or group["strategy"]) for group in groups]
    words = parts[-1].replace("_", " ").capitalize()
    if len(parts) == 3 and parts[0] == "population":
        varies = {"population", f"population.{parts[1]}", f"population.{parts[1]}.strategy"}
        if varies & set(results.keys):
            return f"{words} of group {parts[1]}"
        name = names[int(parts[1])]
        return (
            f"Share of carriers that play {name}" if parts[2] == "share" else f"{words} of {name}"
        )
    if len(parts) == 3 and parts[0] == "mechanisms":
        name = named(results.mechanisms[int(parts[1])])
        return f"{words} of {name}" + " (share of the fees)" * (parts[2] == "reserve")
    if key == "shares":
        return f"Shares of {', '.join(names)}"
    return _NAMES.get(key, words if parts[0] == "scenario" or len(parts) == 1 else key)
