"""How far a profile is from an equilibrium: each type's best reply, valued on fresh draws."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from crowdbid.arrays import Floats, Ints
from crowdbid.money import TICKS
from crowdbid.regret.equilibrium.game import Block, Game, Label, Role
from crowdbid.regret.equilibrium.trials import Draw, Trials, sample
from crowdbid.seeds import stream

BATCHES = 8
"""Independent parts of a fresh sample. Their spread gives the intervals."""

LINES = 12
"""The most bundles of one type whose prices one step or sweep varies singly."""

FLOOR = 1e-3
"""The least reported saving, as a share of the true one. Were it one tick, all would tie there."""


class Estimate(NamedTuple):
    """A mean over draws, and half the width of its 95% interval."""

    mean: float
    ci: float

    @classmethod
    def of(cls, batches: Floats) -> Estimate:
        """From the means of independent batches."""
        error = batches.std(ddof=1) / len(batches) ** 0.5
        return cls(float(batches.mean()), float(stdtrit(len(batches) - 1, 0.975) * error))


@dataclass(frozen=True, eq=False)
class Replies:
    """The best reply found for each type, as a profile, and what it adds.

    `hoped` is each type's gain on the sample that chose its reply, which overstates it. `gains`
    and the profile's own `utilities` are on fresh draws, with shape (batches, types).
    """

    profile: Floats
    hoped: Floats
    gains: Floats
    utilities: Floats
    draws: int

    @property
    def gain(self) -> Estimate:
        """The mean over types of the gain on fresh draws: a lower bound on the interim gain."""
        return Estimate.of(self.gains.mean(axis=1))

    @property
    def largest(self) -> Estimate:
        """The gain on fresh draws of the type that hoped for most."""
        return Estimate.of(self.gains[:, self.hoped.argmax()])

    @property
    def utility(self) -> Estimate:
        """The mean over types of the profile's utility."""
        return Estimate.of(self.utilities.mean(axis=1))

    def within(self, tolerance: float) -> bool:
        """Whether the mean gain, up to the top of its interval, is within this share of utility.

        A small sample chooses poor replies, which gain little afresh. That must not pass for
        convergence, so what the replies hoped for may be at most twice as much.
        """
        allowed = tolerance * max(self.utility.mean, 0) + 2 / TICKS
        return sum(self.gain) <= allowed and float(self.hoped.mean()) <= 2 * allowed


def best_replies(
    game: Game, profile: Floats, label: Label, draws: int, resting: Collection[Role] = ()
) -> Replies:
    """Choose a deviation for each type on `draws` auctions, and value it on as many others.

    A `resting` role has had nothing to gain in any draw so far, and gets an eighth of the draws.
    """
    replies, hoped = profile.copy(), np.zeros(len(game.strengths))
    values = np.zeros((2, BATCHES, len(hoped)))
    for role in (role for role in game.roles if role.blocks):
        count = max(draws // 8, BATCHES) if role in resting else draws
        search = _Search(game, role, replies, count, stream(game.seed, *label, role.name))
        search.run(list(sample(game, role, profile, (*label, "choose"), count)))
        hoped += search.gains
        values += value(game, role, profile, replies, label, count)
    return Replies(replies, hoped, values[1] - values[0], values[0], draws)


def truth_is_best(game: Game, role: Role, profile: Floats, label: Label, draws: int) -> bool:
    """Whether, in each of so many draws, no type of the role finds better than its true costs."""
    if not role.blocks:
        return True
    search = _Search(game, role, game.truthful, draws, stream(game.seed, *label, role.name))
    trials = Trials(game, role, [search.opening(block) for block in role.blocks])
    return all(
        (earned <= earned[:, :1]).all()
        for draw in sample(game, role, profile, label, draws)
        for earned in trials.means([draw])[0]
    )


def value(
    game: Game, role: Role, profile: Floats, other: Floats, label: Label, draws: int
) -> Floats:
    """The (2, batches, types) utilities of a role's reports in the profile and in the other.

    Rivals bid by the profile. Types of other roles get 0.
    """
    utilities = np.zeros((2, BATCHES, len(game.strengths)))
    reports = [np.stack([profile[block.rows], other[block.rows]], axis=1) for block in role.blocks]
    trials = Trials(game, role, reports)
    for batch in range(BATCHES):
        fresh = sample(game, role, profile, (*label, batch), draws // BATCHES)
        for block, means in zip(role.blocks, trials.means(fresh)[0], strict=True):
            utilities[:, batch, block.types] = means.T
    return utilities


def chosen_columns(game: Game, block: Block, rng: np.random.Generator) -> Ints:
    """The (types, at most LINES) columns to vary singly. Large savings come up most often."""
    order = np.argsort(-game.truthful[block.rows] * rng.random(block.rows.shape) ** 0.3, axis=1)
    return order[:, :LINES]


def repriced(base: Floats, columns: Ints, savings: Floats) -> Floats:
    """(types, lines x K, bundles) reports: `base`, with each line's column at its K `savings`."""
    types, lines, count = savings.shape
    reports = np.repeat(base[:, None], lines * count, axis=1)
    at = np.repeat(columns, count, axis=1)[..., None]
    np.put_along_axis(reports, at, savings.reshape(types, lines * count, 1), axis=2)
    return reports


def bounded(game: Game, block: Block, reports: Floats) -> Floats:
    """(types, K, bundles) reports with no negative bid, and no bid withheld that could pay."""
    truthful = game.truthful[block.rows][:, None]
    floor = np.where(truthful > 0, FLOOR * truthful + 1e-6, -np.inf)
    kept = np.where(reports > -np.inf, np.maximum(reports, floor), reports)
    return np.minimum(kept, game.ceilings[block.rows][:, None])


class _Search:
    """Coordinate ascent for all types of a role at once. It improves `replies` in place.

    A larger sample can tell finer differences apart, so it gets finer lines and more sweeps.
    """

    def __init__(
        self, game: Game, role: Role, replies: Floats, draws: int, rng: np.random.Generator
    ) -> None:
        self._game, self._role, self._replies, self._rng = game, role, replies, rng
        self.gains = np.zeros(len(game.strengths))
        self._knots = round(2.5 * draws ** (1 / 3))
        self._sweeps = max(draws.bit_length() - 6, 1)
        self._best: list[Floats] = []
        rows = np.concatenate([block.rows.ravel() for block in role.blocks])
        tops = np.zeros(len(game.bundles))
        np.maximum.at(tops, game.bundle_of[rows], np.maximum(game.truthful, replies)[rows])
        self._tops = np.where(tops[game.bundle_of] > 0, tops[game.bundle_of], game.ceilings)

    def run(self, draws: list[Draw]) -> None:
        """Find each type's best report against these draws."""
        self._draws = draws
        self._try([self.opening(block) for block in self._role.blocks])
        if any(block.rows.shape[1] > 1 for block in self._role.blocks):
            for _ in range(self._sweeps):
                self._sweep()

    def _try(self, reports: list[Floats]) -> list[Floats]:
        """Value the reports, and keep each type's best. The first ever tried is the incumbent."""
        utilities, _ = Trials(self._game, self._role, reports).means(self._draws)
        self._best = self._best or [each[:, 0].copy() for each in utilities]
        for block, own, earned, best in zip(
            self._role.blocks, reports, utilities, self._best, strict=True
        ):
            if earned.size:
                better = np.flatnonzero(earned.max(axis=1) > best)
                top = earned[better].argmax(axis=1)
                self._replies[block.rows[better]] = own[better, top]
                self.gains[block.types[better]] += earned[better, top] - best[better]
                best[better] = earned[better, top]
        return utilities

    def _span(self, rows: Ints, count: int) -> Floats:
        """For each row, savings from next to nothing up to the whole fee, in a last axis.

        They depend on the bundle alone, so types with one bundle share their replays.
        """
        tops, fees = self._tops[rows][..., None], self._game.ceilings[rows][..., None]
        below = np.append(FLOOR, (np.arange(count) + self._rng.random()) / count)
        above = np.array([1.05, 1.15, 1.4, 2, np.inf])
        savings: Floats = np.minimum(tops * np.append(below, above) + 1e-6, fees)
        return savings

    def opening(self, block: Block) -> Floats:
        """The report as it is, no bid, each bundle alone, and the truth with common markups."""
        game, size = self._game, block.rows.shape[1]
        truthful, nothing = game.truthful[block.rows], np.full(block.rows.shape, -np.inf)
        columns = chosen_columns(game, block, self._rng)
        rows = np.take_along_axis(block.rows, columns, axis=1)
        reports = [
            np.stack([self._replies[block.rows], nothing], axis=1),
            repriced(nothing, columns, self._span(rows, self._knots * (4 if size == 1 else 1))),
        ]
        if size > 1:
            shares = np.linspace(0, 1, self._knots, endpoint=False)[:, None] ** 1.5
            markups = shares * game.strengths[block.types, None, None]
            marked = np.hstack([truthful[:, None] - markups, truthful[:, None] * (1 - shares)])
            reports.append(bounded(game, block, marked))
        return np.hstack(reports)

    def _sweep(self) -> None:
        """Reprice each bundle and all together, and then join each type's best moves."""
        blocks = self._role.blocks
        bases = [self._replies[block.rows] for block in blocks]
        before = [best.copy() for best in self._best]
        lines = [self._lines(block, base) for block, base in zip(blocks, bases, strict=True)]
        utilities = self._try([reports for _, _, reports in lines])
        joined = []
        for base, old, (columns, savings, _), earned in zip(
            bases, before, lines, utilities, strict=True
        ):
            along = earned[:, : savings[0].size].reshape(savings.shape)
            moves = np.take_along_axis(savings, along.argmax(axis=2)[..., None], axis=2)[..., 0]
            worth, types = along.max(axis=2) - old[:, None], np.arange(len(base))
            report, steps = base.copy(), np.empty((len(base), columns.shape[1], base.shape[1]))
            for count, line in enumerate(np.argsort(-worth, axis=1).T):
                good = types[worth[types, line] > 0]
                report[good, columns[good, line[good]]] = moves[good, line[good]]
                steps[:, count] = report
            joined.append(steps[:, 1:])
        self._try(joined)

    def _lines(self, block: Block, base: Floats) -> tuple[Ints, Floats, Floats]:
        """The columns varied, their savings, and those reports followed by common shifts."""
        game, several = self._game, base.shape[1] > 1
        columns = chosen_columns(game, block, self._rng)[:, : LINES * several]
        rows = np.take_along_axis(block.rows, columns, axis=1)
        count = max(self._knots // 4, 2)
        sizes = 0.25 * 0.02 ** ((np.arange(count) + self._rng.random()) / count)
        shifts = np.append(sizes, -sizes) * game.strengths[block.types, None]
        now = np.take_along_axis(base, columns, axis=1)[..., None]
        near = np.clip(now + shifts[:, None], 0, game.ceilings[rows][..., None])
        withheld = np.full(now.shape, -np.inf)
        savings = np.concatenate([withheld, near, self._span(rows, self._knots // 2)], axis=2)
        together = bounded(game, block, base[:, None] + shifts[:, : 2 * count * several, None])
        return columns, savings, np.hstack([repriced(base, columns, savings), together])
