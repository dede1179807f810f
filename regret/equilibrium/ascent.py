"""Small steps up each type's smoothed utility, for all types at once.

A line moves one of a type's prices, or all together. Three reports along it give the slope of mean
utility, and the slope of the chance of winning. The second stands in for the curvature, as it does
in a first-price auction's first-order condition, so their ratio is a Newton step.
"""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.regret.equilibrium.game import Block, Game, Label, Role
from crowdbid.regret.equilibrium.replies import FLOOR, bounded, chosen_columns, repriced
from crowdbid.regret.equilibrium.trials import ANY, Draw, Trials, sample
from crowdbid.seeds import stream

_AROUND = np.array([-1.0, 0.0, 1.0])
_MEMORY = 0.9
_CROWD = 25


class Ascent:
    """Moves `profile` in place."""

    def __init__(self, game: Game, profile: Floats) -> None:
        self._game, self.profile = game, profile
        self._wins, self._draws = np.zeros((2, len(game.strengths)))
        self._crowded = np.zeros(len(game.strengths), dtype=np.bool_)
        for block in (block for role in game.roles for block in role.blocks):
            menus = game.bundle_of[block.rows]
            _, menu, counts = np.unique(menus, axis=0, return_inverse=True, return_counts=True)
            self._crowded[block.types] = counts[menu.ravel()] >= _CROWD
        # The running mean of the chance of winning and of its slope, along the line of each row,
        # and after those along each type's common line.
        self._means = np.zeros((2, len(profile) + len(self._wins)))
        self._weight = np.zeros(len(profile) + len(self._wins))

    def step(self, roles: list[Role], label: Label, draws: int, width: float, rate: float) -> None:
        """Move these roles by `rate` of a Newton step. `width` scales the gap between reports."""
        game, rivals = self._game, self.profile.copy()
        for role in roles:
            rng = stream(game.seed, *label, role.name, "lines")
            # A gap that varies keeps bids from gathering at the points tried.
            gap = width * self._reach(role) * rng.uniform(0.85, 1.15)
            lines = [_Lines(game, block, rivals, gap, rng) for block in role.blocks]
            reports, watched = [each.reports for each in lines], [each.watched for each in lines]
            trials = Trials(game, role, reports, watched)
            # Among many types with the same bundles, a type's own absence is a hole in its rivals'
            # bids, just where the slope is taken. Letting it meet its twin fills the hole.
            utilities, chances = trials.means(
                Draw(seat, served | self._crowded)
                for seat, served in sample(game, role, rivals, label, draws)
            )
            for each, earned, won in zip(lines, utilities, chances, strict=True):
                self._move(each, earned, won, rate, gap, draws)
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

    def _move(
        self, lines: _Lines, earned: Floats, won: Floats, rate: float, gap: float, draws: int
    ) -> None:
        game, at, block = self._game, lines.keys, lines.block
        seen = np.stack([won[:, 1::3], np.abs(lines.slopes(won))])
        # Earlier steps give the curvature. This step's errs with its slope, and would bias it.
        chance, density = np.where(self._weight[at] > 0, self._means[:, at], seen)
        self._weight[at] = _MEMORY * self._weight[at] + 1
        self._means[:, at] += (seen - self._means[:, at]) / self._weight[at]
        scale = np.maximum(game.strengths[block.types, None], gap)
        # The last term, a part of one win, keeps a single rare win from throwing a bid far.
        curvature = np.maximum(density, chance / scale) + 0.3 / (gap * draws)
        moves = np.clip(rate * lines.slopes(earned) / curvature, -2 * gap, 2 * gap)
        change, singly = np.zeros(block.rows.shape), lines.columns.shape[1]
        np.put_along_axis(change, lines.columns, moves[:, :singly], axis=1)
        change += moves[:, singly:].sum(axis=1, keepdims=True)
        now = self.profile[block.rows]
        moved = bounded(game, block, (now + change)[:, None])[:, 0]
        self.profile[block.rows] = np.where(now > 0, moved, now)


class _Lines:
    """Three reports along each line of a block: single prices, and last all prices together.

    A single price is tried at multiples of the gap, so types with one bundle share their replays.
    """

    def __init__(
        self, game: Game, block: Block, profile: Floats, gap: float, rng: np.random.Generator
    ) -> None:
        # One tick more avoids ties with a twin, which are dear to settle.
        self.block, base = block, np.minimum(profile[block.rows] + 1e-6, game.ceilings[block.rows])
        self.columns = chosen_columns(game, block, rng)
        rows = self.keys = np.take_along_axis(block.rows, self.columns, axis=1)
        fees = np.maximum(game.ceilings[rows], 1e-6)
        cells = np.maximum(np.ceil(fees / gap), 2)
        self._gaps = fees / cells
        now = np.maximum(profile[rows], 0) / self._gaps
        middle = np.clip(np.rint(now), 1, cells - 1)
        self._offsets = now - middle
        savings = np.maximum(middle[..., None] + _AROUND, FLOOR) * self._gaps[..., None] + 1e-6
        self.reports = repriced(
            base, self.columns, np.minimum(savings, game.ceilings[rows][..., None])
        )
        watched = game.bundle_of[rows]
        if base.shape[1] > 1:
            together = bounded(game, block, base[:, None] + gap * _AROUND[:, None])
            self.reports = np.hstack([self.reports, together])
            one = np.ones((len(base), 1), dtype=np.int64)
            watched = np.hstack([watched, ANY * one])
            self.keys = np.hstack([rows, len(profile) + block.types[:, None]])
            self._gaps = np.hstack([self._gaps, gap * one])
            self._offsets = np.hstack([self._offsets, 0 * one])
        self.watched = np.repeat(watched, 3, axis=1)

    def slopes(self, values: Floats) -> Floats:
        """The slope at the present report of the parabola through each line's three values."""
        low, middle, high = values[:, 0::3], values[:, 1::3], values[:, 2::3]
        slopes: Floats = (high - low) / 2 + self._offsets * (high - 2 * middle + low)
        return slopes / self._gaps
