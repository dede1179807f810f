"""Branching on a pair of rows (Ryan and Foster 1981), chosen by looking ahead.

Either one chosen column covers both rows, or none does. A row paired with itself asks whether it
is covered at all.

A pair's *share* is the total of the columns that cover both its rows. The branch "together" moves
it to 1, and "apart" to 0. A branch's *drop* is how far that lowers the bound. A few pivots on each
branch estimate the drops (strong branching), and the pair with the largest product of drops wins.
Drops for each unit of share moved (pseudocosts) are remembered, to pick the pairs worth trying.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crowdbid.mechanisms.solver import simplex
from crowdbid.mechanisms.solver.relaxation import Relaxation

PAIRS_LISTED = 50
"""The candidates: so many pairs whose shares are nearest to one half."""
PAIRS_TRIED = 8
"""The look-ahead tries at most so many. Up to half the places are kept for untried pairs."""
PATIENCE = 4
"""The look-ahead ends after this many pairs in a row that are no better."""
PIVOTS_PER_TRY = 25
SINGLE_ROW_HEAD_START = 0.2
"""A row paired with itself moves more columns, so its share counts as this much nearer to 1/2."""
LEAST_DROP = 1e-3
"""Added to each drop in the product, so that one of 0 does not hide the other."""
LARGEST_DROP = 4
"""A drop is remembered as at most so many times the room, so that no outlier rules the mean."""
Pair = tuple[int, int]


class Drops(NamedTuple):
    """An amount for each branch of a pair."""

    together: float
    apart: float

    def score(self, room: float) -> float:
        """The product of the drops as shares of `room`, the drop that ends a branch."""
        together = min(self.together / room, 1.0) + LEAST_DROP
        apart = min(self.apart / room, 1.0) + LEAST_DROP
        return together * apart


class Branching:
    """Remembers, from one solve to the next, how far each pair has lowered bounds."""

    def __init__(self) -> None:
        self._rates: dict[Pair, Drops] = {}  # By the packing's rows, which all nodes share.

    def copy(self) -> Branching:
        """The same memory, to learn on apart."""
        other = Branching()
        other._rates = self._rates.copy()
        return other

    def split(self, lp: Relaxation, cutoff: int) -> list[Relaxation]:
        """Programs that share a solved program's packings, the more promising one last."""
        shares = _fractional_pairs(lp)
        if not shares:
            return _split_whole(lp)
        lp.expect(PAIRS_TRIED * PIVOTS_PER_TRY)
        room, ids = float(lp.bound - cutoff + 1), lp.row_ids.tolist()
        keys = {pair: (ids[pair[0]], ids[pair[1]]) for pair in shares}

        def expected(pair: Pair) -> float:
            rates, share = self._rates[keys[pair]], shares[pair]
            return Drops(rates.together * (1 - share), rates.apart * share).score(room)

        known = sorted((p for p in shares if keys[p] in self._rates), key=expected, reverse=True)
        untried = [p for p in shares if keys[p] not in self._rates]
        pairs = known[: max(PAIRS_TRIED // 2, PAIRS_TRIED - len(untried))] + untried

        best: list[Relaxation] = []
        best_score, best_at = 0.0, 0
        for at, pair in enumerate(pairs[:PAIRS_TRIED]):
            together, apart = _children(lp, pair)
            drops = Drops(_drop(together, cutoff), _drop(apart, cutoff))
            self._remember(keys[pair], drops, shares[pair], room)
            score = drops.score(room)
            if not best or score > best_score:
                best = [apart, together] if drops.together <= drops.apart else [together, apart]
                best_score, best_at = score, at
            if max(drops) >= room or at - best_at >= PATIENCE:
                break
        return best

    def _remember(self, key: Pair, drops: Drops, share: float, room: float) -> None:
        """Move a pair's rates halfway to those just seen."""
        most = LARGEST_DROP * room
        seen = Drops(min(drops.together, most) / (1 - share), min(drops.apart, most) / share)
        old = self._rates.get(key, seen)
        self._rates[key] = Drops((old.together + seen.together) / 2, (old.apart + seen.apart) / 2)


def _fractional_pairs(lp: Relaxation) -> dict[Pair, float]:
    """The candidate pairs with their shares, the nearest to one half first."""
    height, columns = lp.program.height, lp.program.columns
    fractional = lp.fractional()
    basic, x = lp.basis.columns[fractional], lp.basis.x[fractional]

    # A table with a line of rows for each fractional column. Cuts and padding read `height` or
    # more, and come last in their line.
    begins = columns.starts[basic, None].astype(np.int64)
    ends = columns.starts[basic + 1, None].astype(np.int64)
    cells = begins + np.arange((ends - begins).max(initial=0))
    rows = np.where(cells < ends, columns.places.take(cells, mode="clip"), height).astype(int)
    longest = (rows < height).sum(axis=1).max(initial=0)
    rows = rows[:, :longest]

    # Each column's pairs, as (columns, longest, longest), numbered first * height + second.
    first, second = rows[:, :, None], rows[:, None, :]
    is_pair = (first <= second) & (second < height)
    numbers, which = np.unique((first * height + second)[is_pair], return_inverse=True)
    shares = np.bincount(which, x.repeat(is_pair.sum(axis=(1, 2))))

    split = (shares > simplex.FRACTIONAL) & (shares < 1 - simplex.FRACTIONAL)
    shares = shares[split]
    firsts, seconds = np.divmod(numbers[split], height)
    distance = np.abs(shares - 0.5) - SINGLE_ROW_HEAD_START * (firsts == seconds)
    nearest = np.argsort(distance, kind="stable")[:PAIRS_LISTED]
    return {(int(firsts[k]), int(seconds[k])): float(shares[k]) for k in nearest}


def _split_whole(lp: Relaxation) -> list[Relaxation]:
    """Split a program whose solution is whole, but whose rounded duals do not quite prove it best.

    Only huge values lead here. If no row has a choice left, that solution is the only one.
    """
    live, x = lp.basis.upper > 0, lp.solution()
    uses = np.bincount(lp.program.columns.take(live.nonzero()[0]).places)
    contested = uses[: lp.program.height] > 1
    if not contested.any():
        return []
    # The first contested row either keeps the variable that holds it, or loses it.
    members = lp.members(int(contested.argmax()))
    holder = np.arange(len(x)) == np.where(members & live, x, -1.0).argmax()
    replaced, kept = lp.copy(), lp.copy()
    replaced.ban(holder)
    kept.ban(members & ~holder)
    return [kept, replaced]


def _children(lp: Relaxation, pair: Pair) -> tuple[Relaxation, Relaxation]:
    """The branches together and apart. Together also bans the slacks, so the rows are covered."""
    first, second = map(lp.members, pair)
    both = first & second & (lp.column_ids >= 0)
    together, apart = lp.copy(), lp.copy()
    together.ban((first | second) & ~both)
    apart.ban(both)
    return together, apart


def _drop(child: Relaxation, cutoff: int) -> float:
    """How far the child's bound lies under its parent's, after a few pivots."""
    before = child.bound
    if child.pivot(cutoff, PIVOTS_PER_TRY) == simplex.INFEASIBLE:
        return float(before - cutoff + 1)
    return float(max(before - child.bound, 0))
