"""The reports among which a role's types choose: any prices, or the amounts of one way of lying."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.regret.equilibrium.game import Game, Role
from crowdbid.regret.equilibrium.lines import Line, best_of, best_on_line
from crowdbid.regret.equilibrium.sample import RivalSample
from crowdbid.regret.equilibrium.tuning import TUNING

_SHADES = np.array([0.1, 0.2, 0.35, 0.5, 0.7, 0.9])
"""The shares of its margins that a type keeps in the far starts of a best reply."""


@dataclass(frozen=True)
class Way:
    """A way of lying, by the bids on the pool's rows at some amounts.

    `asks` has shape (amounts, rows), in ticks, with infinity for no bid. If `continuous`, they are
    those of the two ends of a range, between which bids are linear in the amount, and 0 is the
    truth. Otherwise there are no other amounts, and the first is the truth.
    """

    amounts: Floats
    asks: Floats
    continuous: bool


class Choices(ABC):
    """What one role's types may report.

    Attributes:
        singly: Whether each price may move alone.
    """

    singly = False

    def __init__(self, game: Game, role: Role) -> None:
        self.role = role
        self.values, self.ceilings = game.truthful[role.rows], game.ceilings[role.rows]
        self.floors = np.where(self.values > 0, TUNING.floor * self.values + 1, self.values)

    @abstractmethod
    def line(self, importance: Floats) -> Line | None:
        """The line on which all of a type's prices move, led by its most important row."""

    @abstractmethod
    def bounded(self, report: Floats) -> Floats:
        """A report near this one that is allowed, and that gives up no bid which could pay."""

    @abstractmethod
    def high(self, lowest: Floats) -> Floats:
        """The high start, given the lowest threshold of each row."""

    @abstractmethod
    def best_reply(self, sample: RivalSample, report: Floats, rng: np.random.Generator) -> Floats:
        """Each type's best report against the sample. On a tie, it keeps the one that it has."""

    def blend(self, old: Floats, new: Floats, share: float) -> Floats:
        """The report this share of the way from one to another."""
        return new if share == 1 else old + share * (new - old)

    def amounts(self, report: Floats) -> Floats:
        """Each bidder's amount, or NaN if there is no way."""
        return np.full(len(self.role.bidders), np.nan)

    def _shaded(self, lowest: Floats) -> Floats:
        return self.values - (1 - TUNING.high_start) * np.maximum(self.values - lowest, 0)


def choices_of(game: Game, role: Role, way: Way | None) -> Choices:
    """The choices of a role under a way, or under none."""
    if way is None:
        return AnyPrices(game, role)
    return AnyAmount(game, role, way) if way.continuous else FewAmounts(game, role, way)


class AnyPrices(Choices):
    """Any price for each bundle, or no bid."""

    singly = True

    def line(self, importance: Floats) -> Line:
        return Line(self.role.leading(importance), np.ones(len(self.values)))

    def bounded(self, report: Floats) -> Floats:
        return np.clip(report, self.floors, self.ceilings)

    def high(self, lowest: Floats) -> Floats:
        return self._shaded(lowest)

    def best_reply(self, sample: RivalSample, report: Floats, rng: np.random.Generator) -> Floats:
        """Coordinate ascent to a local optimum, from the report and from three far starts.

        Those are no bid at all, the truth less a common markup, and the truth less a share of each
        margin. A part of the sample is enough to tell which of them leads furthest.
        """
        role, nothing = self.role, np.full(len(report), -np.inf)
        if role.sizes.max() == 1:
            return best_of(sample, np.array([sample.sweep(report, rng), self.values]))[0]
        scout = sample.first(max(sample.draws // TUNING.scouting, 1))
        margins = np.maximum(self.values - scout.thresholds.min(axis=1)[role.bundle_of], 0)
        largest = margins[role.leading(margins)][role.owners]
        starts = [nothing]
        for kept in largest, margins:
            starts.append(best_of(scout, self.values - _SHADES[:, None] * kept)[0])
        far, _ = best_of(sample, np.array([self._climb(scout, each, rng) for each in starts]))
        ends = [self._climb(sample, each, rng) for each in (report, far)]
        return best_of(sample, np.array([*ends, self.values]))[0]

    def _climb(self, sample: RivalSample, report: Floats, rng: np.random.Generator) -> Floats:
        for _ in range(TUNING.sweeps):
            report = sample.sweep(report, rng)
        return report


class AnyAmount(Choices):
    """An amount from a range. A report is the truth, less the amount times each row's `_slopes`."""

    def __init__(self, game: Game, role: Role, way: Way) -> None:
        super().__init__(game, role)
        self._least, self._most = way.amounts
        self._slopes = (way.asks[1] - game.pool.cost_ticks)[role.rows] / self._most
        self._steepest = role.leading(self._slopes)

    def amounts(self, report: Floats) -> Floats:
        slopes = self._slopes[self._steepest]
        return (self.values - report)[self._steepest] / np.where(slopes > 0, slopes, np.inf)

    def line(self, importance: Floats) -> Line:
        leads = self.role.leading(np.where(self._slopes > 0, importance, -np.inf))
        slopes, values = self._slopes[leads], self.values[leads]
        direction = self._slopes / np.where(slopes > 0, slopes, np.inf)[self.role.owners]
        return Line(leads, direction, values - self._most * slopes, values - self._least * slopes)

    def bounded(self, report: Floats) -> Floats:
        last_bid = self._reaching(self.floors)
        return self._report(np.minimum(self.amounts(report), last_bid))

    def high(self, lowest: Floats) -> Floats:
        return self._report(self._reaching(self._shaded(lowest)))

    def best_reply(self, sample: RivalSample, report: Floats, rng: np.random.Generator) -> Floats:
        """A line is led by the best bundle, and then by the last to have a saving left."""
        for importance in self.values, self._amounts_at(0 * self.values):
            report = best_on_line(sample, report, self.line(importance), rng)
        return best_of(sample, np.array([report, self.values]))[0]

    def _amounts_at(self, report: Floats) -> Floats:
        """For each row, the amount at which it has this saving."""
        return (self.values - report) / np.where(self._slopes > 0, self._slopes, np.inf)

    def _reaching(self, report: Floats) -> Floats:
        """Each bidder's amount at which the last of its rows has fallen to this report."""
        return np.maximum.reduceat(self._amounts_at(report), self.role.starts[:-1])

    def _report(self, amounts: Floats) -> Floats:
        amounts = np.clip(amounts, self._least, self._most)[self.role.owners]
        return np.asarray(np.minimum(self.values - amounts * self._slopes, self.ceilings))


class FewAmounts(Choices):
    """One of a few amounts, with nothing between them."""

    def __init__(self, game: Game, role: Role, way: Way) -> None:
        super().__init__(game, role)
        self._amounts, self._reports = way.amounts, self.ceilings - way.asks[:, role.rows]

    def amounts(self, report: Floats) -> Floats:
        same = np.logical_and.reduceat(self._reports == report, self.role.starts[:-1], axis=1)
        return np.asarray(self._amounts[same.argmax(axis=0)])

    def blend(self, old: Floats, new: Floats, share: float) -> Floats:
        return new

    def line(self, importance: Floats) -> None:
        return None

    def bounded(self, report: Floats) -> Floats:
        return report

    def high(self, lowest: Floats) -> Floats:
        return np.array(self._reports[-1])

    def best_reply(self, sample: RivalSample, report: Floats, rng: np.random.Generator) -> Floats:
        return best_of(sample, np.vstack([report, self._reports]))[0]
