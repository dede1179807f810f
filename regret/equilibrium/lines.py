"""Three reports along each line on which a type's report can move, and the slopes that they give.

A line moves one of a type's prices, or all together. Positions on it count in cells, and the
reports stand at whole cells, so types with one bundle share their replays.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import Legendre

from crowdbid.arrays import Floats
from crowdbid.regret.equilibrium.game import Block, Game, Role
from crowdbid.regret.equilibrium.replies import FLOOR, bounded, chosen_columns, repriced
from crowdbid.regret.equilibrium.trials import ANY

_AROUND: Floats = np.array([-1.0, 0.0, 1.0])
_TICK = 1e-6
"""Reports lie this much above a cell's edge, since ties with a rival's bid are dear to settle."""


class Lines:
    """Single prices in even cells of about `gap`, and last all prices together.

    `keys` names each line: by its row, or by its type's number after all rows.
    """

    _offsets: Floats

    def __init__(
        self, game: Game, block: Block, profile: Floats, gap: float, rng: np.random.Generator
    ) -> None:
        self.block, self.gap, self._own = block, gap, profile[block.rows]
        base = np.minimum(self._own + _TICK, game.ceilings[block.rows])
        self._columns = chosen_columns(game, block, rng)
        rows = self.keys = np.take_along_axis(block.rows, self._columns, axis=1)
        fees = np.maximum(game.ceilings[rows], _TICK)
        cells = np.maximum(np.ceil(fees / gap), 2)
        self._gaps = fees / cells
        around = self._around(np.maximum(profile[rows], 0) / self._gaps, cells)
        savings = np.maximum(around, FLOOR) * self._gaps[..., None] + _TICK
        savings = np.minimum(savings, game.ceilings[rows][..., None])
        self.reports, watched = repriced(base, self._columns, savings), game.bundle_of[rows]
        if base.shape[1] > 1:
            together = bounded(game, block, base[:, None] + gap * _AROUND[:, None])
            self.reports = np.hstack([self.reports, together])
            one = np.ones((len(base), 1), dtype=np.int64)
            watched = np.hstack([watched, ANY * one])
            self.keys = np.hstack([rows, len(profile) + block.types[:, None]])
            self._gaps = np.hstack([self._gaps, gap * one])
            self._offsets = np.hstack([self._offsets, 0 * one])
        self.watched = np.repeat(watched, 3, axis=1)

    def _around(self, now: Floats, cells: Floats | int) -> Floats:
        """The three edges nearest to each position, in a last axis."""
        middle: Floats = np.clip(np.rint(now), 1, cells - 1)
        self._offsets = now - middle
        return middle[..., None] + _AROUND

    def slopes(self, values: Floats) -> Floats:
        """The slope at the present report of the parabola through each line's three values."""
        low, middle, high = values[:, 0::3], values[:, 1::3], values[:, 2::3]
        slopes: Floats = (high - low) / 2 + self._offsets * (high - 2 * middle + low)
        return slopes / self._gaps

    def moved(self, moves: Floats, rate: float) -> Floats:
        """The (types, bundles) reports after these moves along the lines."""
        change, singly = np.zeros(self._own.shape), self._columns.shape[1]
        np.put_along_axis(change, self._columns, moves[:, :singly], axis=1)
        moved: Floats = self._own + change + moves[:, singly:].sum(axis=1, keepdims=True)
        return moved


class Ladder(Lines):
    """The line of a crowd with one bundle, on which its rivals bid too.

    The chance of winning then changes where those bids lie, and utility has a kink at each end of
    them. So the cells span just those bids, and are narrower at the low end if they gather there.
    A cell stands for `gap` of true saving, which keeps steps even where bids rise slowly.
    """

    @staticmethod
    def suits(game: Game, role: Role, block: Block) -> bool:
        """Whether the block is such a crowd."""
        if not block.crowd or block.rows.shape[1] > 1:
            return False
        bidders = np.count_nonzero(game.bundle_of == game.bundle_of[block.rows[0, 0]])
        return role.seats > 1 or bool(bidders > len(block.types))

    def __init__(self, game: Game, block: Block, profile: Floats, gap: float) -> None:
        rows = self.keys = block.rows
        self.block, self._own, self._true = block, profile[rows], game.truthful[rows]
        span = max(np.ptp(np.maximum(self._true, 0)), self._true.max() / 10, 1e-4)
        self._cells = max(round(0.9 * span / gap), 3)
        self.gap = span / self._cells
        self._gaps = np.full(rows.shape, self.gap)
        bids = np.maximum(profile[game.bundle_of == game.bundle_of[rows[0, 0]]], 0)
        self._width = max(np.ptp(bids), span / 10)
        self._low = max(bids.max() - self._width, 0)
        below = (np.quantile(bids, 0.7) - self._low) / self._width
        self._power = np.clip(np.log(max(below, 1e-3)) / np.log(0.7), 1, 3)
        shares = np.maximum(self._own - self._low, 0) / self._width
        self._now = self._cells * shares ** (1 / self._power)
        savings = self._at(self._around(self._now, self._cells)) + _TICK
        self.reports = np.minimum(savings, game.ceilings[rows][..., None]).reshape(-1, 3, 1)
        self.watched = np.repeat(game.bundle_of[rows], 3, axis=1)

    def _at(self, cells: Floats) -> Floats:
        shares = np.sign(cells) * np.abs(cells / self._cells) ** self._power
        savings: Floats = self._low + self._width * shares
        return savings

    def moved(self, moves: Floats, rate: float) -> Floats:
        """Large steps would drive types into clumps, which no slope breaks up. So the bids stay in
        the types' order, and are drawn towards a smooth curve, by ever less as steps shrink.
        """
        moved, bidding = self._at(self._now + moves / self.gap), self._own > 0
        bids, true = np.sort(moved[bidding]), self._true[bidding]
        if len(np.unique(true)) >= 10:
            bids += 30 * rate**2 * (Legendre.fit(true, bids, 3)(true) - bids)
        moved[bidding] = bids
        return moved
