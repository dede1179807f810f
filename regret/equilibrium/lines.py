"""Lines along which reports move, and the trial prices on them, which lie where thresholds do."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.regret.equilibrium.sample import RivalSample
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

    def at(self, sample: RivalSample, report: Floats, positions: Floats) -> Floats:
        """The (K, rows) reports at (K, bidders) positions, with no bid below 0."""
        owners, is_lead = sample.role.owners, np.zeros(len(report), dtype=np.bool_)
        is_lead[self.leads[self.moving]] = True
        positions = np.clip(positions, self.lowest, self.highest)
        # To or from no bid, there is no distance for the other rows to follow.
        now = report[self.leads]
        with np.errstate(invalid="ignore"):
            shifts = np.where(np.isfinite(positions - now), positions - now, 0.0)
        moved = np.where(is_lead, positions[:, owners], report + shifts[:, owners] * self.direction)
        return np.minimum(moved, sample.ceilings)


def best_of(sample: RivalSample, reports: Floats) -> tuple[Floats, Floats]:
    """Of (K, rows) reports, each bidder's first best, and its utility."""
    utilities = sample.earnings(reports).utilities
    chosen = np.nanargmax(utilities, axis=0)[sample.role.owners]
    return reports[chosen, np.arange(len(chosen))], np.nanmax(utilities, axis=0)


def best_on_line(
    sample: RivalSample, report: Floats, line: Line, rng: np.random.Generator
) -> Floats:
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
    no_bid, least = np.full_like(low, -np.inf), np.ones_like(low)
    positions = np.vstack([thresholds[:, ranks].T + 1, even + 1, no_bid, least, ceilings])

    def best(current: Floats, positions: Floats) -> Floats:
        trials = np.where(line.moving[role.owners], line.at(sample, report, positions), np.nan)
        return best_of(sample, np.vstack([current, trials]))[0]

    bundles = role.bundle_of[line.leads]
    found = best(report, positions[:, bundles])
    low, step = low[bundles], step[bundles]
    nearest = np.rint((np.maximum(found[line.leads], 0) - low) / step)
    around = np.arange(1 - TUNING.zoom, TUNING.zoom)[:, None]
    return best(found, low + step * (nearest + around) + 1)
