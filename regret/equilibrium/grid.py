"""The prices at which a step looks, and the slope of utility that they give."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.regret.equilibrium.sample import RivalSample
from crowdbid.regret.equilibrium.tuning import TUNING

_CELLS = 3
"""In a stencil. With two, the slope is biased wherever the chance of winning bends."""


def lowest_thresholds(thresholds: Floats, lowest_bids: Floats) -> Floats:
    """For each bundle, the saving at which competition begins. `thresholds` is sorted by draw.

    A sample seldom holds the weakest rivals all at once, so the bundle's lowest bid counts too.
    """
    tail = thresholds[:, int(TUNING.tail_share * (thresholds.shape[1] - 1))]
    outlier = tail - TUNING.tail_reach * (thresholds[:, -1] - tail)
    return np.maximum(np.maximum(np.minimum(thresholds[:, 0], lowest_bids), outlier), 0)


class Stencil(NamedTuple):
    """Four neighbouring points of a grid around each of n positions.

    Attributes:
        savings: The points, shape (4, n).
        positions: The present savings.
        cells: Which of the three cells holds each position.
        spans: The range of its bundle's thresholds.
        heights: How far it lies above the lowest of those.
        rooted: Whether its slope within the span is taken along the root of that height.
    """

    savings: Floats
    positions: Floats
    cells: Ints
    spans: Floats
    heights: Floats
    rooted: Mask

    @property
    def widths(self) -> Floats:
        """The mean width of the cells."""
        return np.asarray(np.maximum((self.savings[-1] - self.savings[0]) / _CELLS, 1))

    def is_flat(self, values: Floats) -> Mask:
        """Whether (4, n) values are equal at both ends of the cell that holds each position."""
        return np.asarray(np.diff(values, axis=0)[self.cells, np.arange(len(self.cells))] == 0)

    def slopes(self, values: Floats) -> Floats:
        """The slope at each position of the cubic through (4, n) values.

        No cubic in the height h can follow values that rise from h = 0 like a root. One in
        x = sqrt(span h) can, and its slope is then divided by dh/dx = 2 x / span.
        """
        slopes = _cubic_slopes(self.savings, values, self.positions)
        at = self.rooted & (self.heights >= 0) & (self.heights <= self.spans)
        spans, lowest = self.spans[at], (self.positions - self.heights)[at]
        points = np.sqrt(spans * np.maximum(self.savings[:, at] - lowest, 0))
        positions = np.sqrt(spans * self.heights[at])
        least = np.maximum(TUNING.least_root * (points[1] - points[0]), 1)
        stretch = 2 * np.maximum(positions, least) / spans
        slopes[at] = _cubic_slopes(points, values[:, at], positions) / stretch
        return slopes


def _cubic_slopes(points: Floats, values: Floats, positions: Floats) -> Floats:
    """From Newton's form of the cubic through (4, n) points and values."""
    differences = []
    for order in range(1, _CELLS + 1):
        values = np.diff(values, axis=0) / np.maximum(points[order:] - points[:-order], 1)
        differences.append(values[0])
    first, second, third = differences
    a, b, c = positions - points[:_CELLS]
    return np.asarray(first + second * (a + b) + third * (a * b + a * c + b * c))


class Grid:
    """For each bundle, `cells` + 1 savings that span its thresholds, denser where they are.

    They are the quantiles of a mixture of the thresholds and of an even spread over that span. So
    the grid takes its scale from the thresholds, and a fee that does not bind has no effect on it.
    Utility has a kink at each end of the span, which no stencil straddles. Below and above the
    span, cells are even.
    """

    def __init__(self, sample: RivalSample, thresholds: Floats, report: Floats, cells: int) -> None:
        role, self._cells, self._sample = sample.role, max(cells, _CELLS), sample
        ceilings = role.by_bundle(np.maximum, sample.ceilings)
        thresholds = np.sort(np.minimum(thresholds, ceilings[:, None]), axis=1)
        low = lowest_thresholds(thresholds, role.by_bundle(np.minimum, np.maximum(report, 0)))

        # The highest threshold stands for those around it, so the span ends half a gap above it.
        top = thresholds[:, -1]
        next_lower = np.where(thresholds < top[:, None], thresholds, 0).max(axis=1)
        high = top + np.where(next_lower > 0, (top - next_lower) / 2, 0)
        margins = role.by_bundle(np.maximum, sample.values) - low
        high = np.minimum(np.maximum(high, low + TUNING.least_span * margins), ceilings)
        spans = np.maximum(high - low, 1)

        # Every bid passes a threshold of 0, and none passes the ceiling. Neither needs cells.
        shares = np.linspace(0, 1, self._cells + 1)
        first = np.maximum((thresholds <= 0).sum(axis=1, keepdims=True) - 1, 0)
        last = (thresholds[:, :-1] < ceilings[:, None]).sum(axis=1, keepdims=True)
        ranks = np.rint(first + shares * (last - first)).astype(np.int64)
        # From here on, a saving is a share of its bundle's span.
        quantiles = np.take_along_axis(thresholds, ranks, axis=1) - low[:, None]
        quantiles = np.maximum(quantiles, 0) / spans[:, None]
        quantiles[:, [0, -1]] = 0, 1
        quantiles += TUNING.least_width * (shares - quantiles)
        mixture = shares + TUNING.evenness * (quantiles - shares)
        wanted = shares**TUNING.grading
        points = [np.interp(wanted, *each) for each in zip(mixture, quantiles, strict=True)]
        self._points = low[:, None] + spans[:, None] * np.array(points)

    def around(self, rows: Ints, savings: Floats) -> Stencil:
        """The stencils of some rows at these savings."""
        points, savings = self._points[self._sample.role.bundle_of[rows]], np.maximum(savings, 0)
        low, high, ceilings = points[:, 0], points[:, -1], self._sample.ceilings[rows]
        steps = np.arange(_CELLS + 1)[:, None]

        cells = np.clip((points <= savings[:, None]).sum(axis=1) - 1, 0, self._cells - 1)
        first = np.clip(cells - 1, 0, self._cells - _CELLS)
        inside = points[np.arange(len(rows)), first + steps]

        # Outside, cells are counted from the span's end, up to the ceiling or down to 0.
        is_above = savings > high
        room = np.where(is_above, ceilings - high, low)
        width = np.maximum(np.minimum((high - low) / self._cells, room / _CELLS), 1)
        distance = np.where(is_above, savings - high, low - savings)
        nearest = np.maximum(np.minimum(np.floor(distance / width) - 1, room / width - _CELLS), 0)
        away = (nearest + steps) * width
        outside = np.where(is_above, high + away, low - away[::-1])

        trials = np.where(is_above | (savings < low), outside, inside)
        cells = (trials[1:-1] <= savings).sum(axis=0)
        # A tick more beats a threshold that lies on a point.
        trials = np.minimum(np.rint(np.maximum(trials, 0)) + 1, ceilings)
        rooted = np.zeros(len(rows), dtype=np.bool_)
        return Stencil(trials, savings, cells, high - low, savings - low, rooted)
