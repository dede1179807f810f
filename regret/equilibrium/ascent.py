"""Small steps up each type's smoothed utility, for all types at once.

Each line gives the slope of mean utility, and the slope of the chance of winning. The second stands
in for the curvature, as it does in a first-price auction's first-order condition, so their ratio is
a Newton step.
"""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.regret.equilibrium.game import Game, Role
from crowdbid.regret.equilibrium.lines import Ladder, Lines
from crowdbid.regret.equilibrium.replies import bounded
from crowdbid.regret.equilibrium.trials import Draw, Trials, sample
from crowdbid.seeds import stream

_MEMORY = 0.9
_LADDER_PARTS = 4


class Ascent:
    """Moves `profile` in place."""

    def __init__(self, game: Game, profile: Floats) -> None:
        self._game, self.profile, self._drawn = game, profile, 0
        self._wins, self._draws = np.zeros((2, len(game.strengths)))
        self._crowded = np.zeros(len(game.strengths), dtype=np.bool_)
        blocks = [(role, block) for role in game.roles for block in role.blocks]
        for _, block in blocks:
            self._crowded[block.types] = block.crowd
        self._ladders = {block for role, block in blocks if Ladder.suits(game, role, block)}
        # A ladder's cells are narrow, and a step that is long beside them would overshoot.
        self._parts = _LADDER_PARTS if self._ladders else 1
        # The running mean of the chance of winning and of its slope, along the line of each row,
        # and after those along each type's common line.
        self._means = np.zeros((2, len(profile) + len(self._wins)))
        self._weight = np.zeros(len(profile) + len(self._wins))

    def step(self, roles: list[Role], draws: int, width: float, rate: float) -> None:
        """Move these roles by `rate` of a Newton step. `width` scales the gap between reports."""
        draws = max(draws // self._parts, 1)
        for _ in range(self._parts):
            rivals = self.profile.copy()
            for role in roles:
                self._step(role, rivals, draws, width, rate / self._parts)
            self._drawn += draws

    def _step(self, role: Role, rivals: Floats, draws: int, width: float, rate: float) -> None:
        game, rng = self._game, stream(self._game.seed, "lines", role.name, self._drawn)
        # A gap that varies keeps bids from gathering at the points tried.
        gap = width * self._reach(role) * rng.uniform(0.85, 1.15)
        lines = [
            Ladder(game, block, rivals, gap)
            if block in self._ladders
            else Lines(game, block, rivals, gap, rng)
            for block in role.blocks
        ]
        reports, watched = [each.reports for each in lines], [each.watched for each in lines]
        # All steps share one sequence of draws, in which each makes up for what the last missed.
        # In a crowd, a type's own absence is a hole in its rivals' bids, just where the slope is
        # taken. Letting it meet its twin fills the hole.
        utilities, chances = Trials(game, role, reports, watched).means(
            Draw(seat, served | self._crowded)
            for seat, served in sample(game, role, rivals, ("steps",), draws, self._drawn)
        )
        for each, earned, won in zip(lines, utilities, chances, strict=True):
            self._move(each, earned, won, rate, draws)
            self._wins[each.block.types] += draws * won[:, -2]
            self._draws[each.block.types] += draws

    def fill_in(self, role: Role) -> None:
        """Give a type that seldom won the saving share of the most similar types that did.

        No sample can tell its reports apart, so it would otherwise keep the bids of its start.
        """
        game, profile = self._game, self.profile
        types = role.types[game.strengths[role.types] > 0]
        seldom = self._wins[types] < 0.015 * self._draws[types]
        active = types[~seldom]
        if len(active) < 10:
            return
        reported = np.zeros(len(self._wins))
        np.maximum.at(reported, game.pool.owners, profile)
        for idle in types[seldom].tolist():
            similar = active[np.argsort(np.abs(game.strengths[active] - game.strengths[idle]))[:9]]
            share, rows = (
                np.median(reported[similar] / game.strengths[similar]),
                game.pool.rows(idle),
            )
            shaded = np.minimum(share * game.truthful[rows], game.ceilings[rows])
            moved = (profile[rows] > 0) & (shaded > 0)
            profile[rows] = np.where(moved, shaded, profile[rows])

    def _reach(self, role: Role) -> float:
        """The change of saving over which a typical chance of winning changes by its own size."""
        lines = [
            block.rows[:, 0] if block.rows.shape[1] == 1 else len(self.profile) + block.types
            for block in role.blocks
        ]
        chance, density = self._means[:, np.concatenate(lines)].sum(axis=1)
        most = max(float(self._game.strengths[role.types].max()) / 3, 1e-4)
        # Among a crowd of like types utility is smooth, and a wider gap only lowers the noise.
        widest = 2 * most if self._crowded[role.types].all() else most
        return float(np.clip(chance / density, most / 30, widest)) if density > 0 else most

    def _move(self, lines: Lines, earned: Floats, won: Floats, rate: float, draws: int) -> None:
        game, at, block, gap = self._game, lines.keys, lines.block, lines.gap
        seen = np.stack([won[:, 1::3], np.abs(lines.slopes(won))])
        # Earlier steps give the curvature. This step's errs with its slope, and would bias it.
        chance, density = np.where(self._weight[at] > 0, self._means[:, at], seen)
        self._weight[at] = _MEMORY ** (1 / self._parts) * self._weight[at] + 1
        self._means[:, at] += (seen - self._means[:, at]) / self._weight[at]
        scale = np.maximum(game.strengths[block.types, None], gap)
        # The last term, a part of one win, keeps a single rare win from throwing a bid far.
        curvature = np.maximum(density, chance / scale) + 0.3 / (gap * draws * self._parts)
        moves = np.clip(rate * lines.slopes(earned) / curvature, -2 * gap, 2 * gap)
        now = self.profile[block.rows]
        moved = bounded(game, block, lines.moved(moves, rate)[:, None])[:, 0]
        self.profile[block.rows] = np.where(now > 0, moved, now)
