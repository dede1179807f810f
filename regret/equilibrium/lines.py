"""Lines along which reports move, and the trial prices on them, which lie where thresholds do."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.regret.equilibrium.sample import Sample
from crowdbid.regret.equilibrium.tuning import TUNING


class Line(NamedTuple):
    """A line through each bidder's report. A position on it is the saving of one leading row.

    Attributes:
        leads: Each bidder's leading row.
        direction: How far each row moves while its bidder's leading row moves by 1. It is 0
            throughout for a bidder that stays where it is.
        lowest, highest: The ends of each bidder's line, or one value for all.
    """

    leads: Ints
    direction: Floats
    lowest: Floats | float = -np.inf
    highest: Floats | float = np.inf

    @property
    def moving(self) -> Mask:
        """Whether each bidder has a line."""
        return self.direction[self.leads] > 0

    def at(self, sample: Sample, report: Floats, positions: Floats) -> Floats:
        """The (K, rows) reports at (K, bidders) positions, with no bid below 0."""
        owners, is_lead = sample.role.owners, np.zeros(len(report), dtype=np.bool_)
        is_lead[self.leads[self.moving]] = True
        positions = np.clip(positions, self.lowest, self.highest)
        # A withheld lead has no position to move from, so it alone moves.
        now = report[self.leads]
        with np.errstate(invalid="ignore"):
            shifts = np.where(np.isfinite(positions - now), positions - now, 0.0)
        moved = np.where(is_lead, positions[:, owners], report + shifts[:, owners] * self.direction)
        return np.minimum(moved, sample.ceilings)


def best_of(sample: Sample, reports: Floats) -> tuple[Floats, Floats]:
    """Of (K, rows) reports, each bidder's first best, and its utility."""
    utilities = sample.earnings(reports).utilities
    chosen = np.nanargmax(utilities, axis=0)[sample.role.owners]
    return reports[chosen, np.arange(len(chosen))], np.nanmax(utilities, axis=0)


def best_on_line(sample: Sample, report: Floats, line: Line, rng: np.random.Generator) -> Floats:
    """Each bidder's best report on its line, if that earns more than the one that it has.

    The first look is just above some thresholds, where utility jumps, and at even steps over their
    range. The second is finer, around the best of those. Positions depend on the bundle alone, so
    that bidders with one bundle share their replays.
    """
    role, count = sample.role, round(TUNING.trials_per_root * sample.draws ** (1 / 3))
    ceilings = role.by_bundle(np.maximum, sample.ceilings)
    thresholds = np.sort(np.minimum(sample.thresholds, ceilings[:, None]), axis=1)
    ranks = ((np.arange(count) + rng.random()) * sample.draws / count).astype(np.int64)
    # Even steps begin at 0 unless the thresholds lie far from it, where the fee does not bind.
    high = np.maximum(thresholds[:, -1], role.by_bundle(np.maximum, sample.values))
    high = np.where(high > 0, high, ceilings)
    low = np.maximum(thresholds[:, 0] - (high - thresholds[:, 0]), 0)
    step = np.maximum(np.ceil((high - low) / count / TUNING.zoom), 1)
    even = low + TUNING.zoom * step * np.arange(count + 1)[:, None]
    positions = np.vstack([thresholds[:, ranks].T + 1, even + 1, 0 * low, 0 * low + 1, ceilings])

    def best(current: Floats, positions: Floats) -> Floats:
        trials = np.where(line.moving[role.owners], line.at(sample, report, positions), np.nan)
        return best_of(sample, np.vstack([current, trials]))[0]

    bundles = role.bundle_of[line.leads]
    found = best(report, positions[:, bundles])
    low, step = low[bundles], step[bundles]
    nearest = np.rint((np.maximum(found[line.leads], 0) - low) / step)
    around = np.arange(1 - TUNING.zoom, TUNING.zoom)[:, None]
    return best(found, low + step * (nearest + around) + 1)


def lowest_thresholds(thresholds: Floats, lowest_bids: Floats) -> Floats:
    """For each bundle, the saving at which competition begins. `thresholds` is sorted by draw.

    A sample seldom holds the weakest rivals all at once, so the bundle's lowest bid counts too.
    """
    tail = thresholds[:, int(TUNING.tail_share * (thresholds.shape[1] - 1))]
    outlier = tail - TUNING.tail_reach * (thresholds[:, -1] - tail)
    return np.maximum(np.maximum(np.minimum(thresholds[:, 0], lowest_bids), outlier), 0)


class Stencil(NamedTuple):
    """Three savings around each of some positions, shape (3, n), at neighbouring points of a grid.

    `offsets` has each position's distance from the middle one, in cells, and `spans` the range of
    its grid.
    """

    savings: Floats
    offsets: Floats
    spans: Floats

    @property
    def widths(self) -> Floats:
        """The mean width of the two cells."""
        return np.asarray(np.maximum((self.savings[2] - self.savings[0]) / 2, 1))

    def is_flat(self, values: Floats) -> Mask:
        """Whether (3, n) values are equal at both ends of the cell that holds each position."""
        return np.asarray(values[1] == np.where(self.offsets < 0, values[0], values[2]))

    def slopes(self, values: Floats) -> Floats:
        """The slope at each position of the parabola through (3, n) values, per tick."""
        low, middle, high = values
        per_cell = (high - low) / 2 + self.offsets * (high - 2 * middle + low)
        return np.asarray(per_cell / self.widths)


class Grid:
    """For each bundle, `cells` + 1 savings that span its thresholds, denser where they are.

    They are the quantiles of a mixture of the thresholds and of an even spread over that span.
    The grid takes its scale from the thresholds, so a fee that does not bind has no effect on it.
    Utility has a kink at each end of the span, which no stencil straddles. Beyond the ends, the
    grid goes on in even cells.
    """

    def __init__(self, sample: Sample, thresholds: Floats, report: Floats, cells: int) -> None:
        role, self._cells, self._sample = sample.role, cells, sample
        ceilings = role.by_bundle(np.maximum, sample.ceilings)
        thresholds = np.sort(np.minimum(thresholds, ceilings[:, None]), axis=1)
        low = lowest_thresholds(thresholds, role.by_bundle(np.minimum, np.maximum(report, 0)))

        # The highest threshold stands for those around it, so the span ends half a gap above it.
        top = thresholds[:, -1]
        next_lower = np.where(thresholds < top[:, None], thresholds, 0).max(axis=1)
        high = top + np.where(next_lower > 0, (top - next_lower) / 2, 0)
        margins = role.by_bundle(np.maximum, sample.values) - low
        self._spans = np.maximum(np.maximum(high - low, TUNING.least_span * margins), cells)

        # A threshold of 0 is no rival: any bid passes it, so it needs no cells.
        shares, last = np.linspace(0, 1, cells + 1), thresholds.shape[1] - 1
        first = np.maximum((thresholds <= 0).sum(axis=1, keepdims=True) - 1, 0)
        ranks = np.rint(first + shares * (last - first)).astype(np.int64)
        quantiles = np.take_along_axis(thresholds, ranks, axis=1)
        # From here on, a saving is a share of its bundle's span.
        quantiles = np.maximum(quantiles - low[:, None], 0) / self._spans[:, None]
        quantiles[:, [0, -1]] = 0, 1
        quantiles += TUNING.least_width * (shares - quantiles)
        mixture = shares + TUNING.evenness * (quantiles - shares)
        wanted = shares**TUNING.grading
        points = [np.interp(wanted, *each) for each in zip(mixture, quantiles, strict=True)]
        self._points = low[:, None] + self._spans[:, None] * np.array(points)
        self.low = low

    def around(self, rows: Ints, savings: Floats) -> Stencil:
        """The stencils of some rows at these savings."""
        bundles, cells = self._sample.role.bundle_of[rows], self._cells
        points, spans, each = self._points[bundles], self._spans[bundles], np.arange(len(rows))
        outer_width = spans / cells

        cell = np.clip((points <= savings[:, None]).sum(axis=1) - 1, 0, cells - 1)
        begin, end = points[each, cell], points[each, cell + 1]
        inside = np.clip(savings, points[:, 0], points[:, -1])
        positions = cell + (inside - begin) / (end - begin) + (savings - inside) / outer_width

        middles = np.clip(np.rint(positions), 1, cells - 1)
        middles = np.where(positions > cells, np.maximum(np.rint(positions), cells + 1), middles)
        middles = np.where(positions < 0, np.minimum(np.rint(positions), -1), middles)
        wanted = middles + np.array([[-1], [0], [1]])
        within = np.clip(wanted, 0, cells).astype(np.int64)
        trials = points[each, within] + (wanted - within) * outer_width
        # A tick more beats a threshold that lies on a point.
        trials = np.minimum(np.maximum(trials, 0) + 1, self._sample.ceilings[rows])
        return Stencil(trials, positions - middles, spans)
