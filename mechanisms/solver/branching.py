"""Branching on a pair of rows (Ryan and Foster 1981), chosen by looking ahead.

Either one chosen column covers both rows, or none does. A row paired with itself asks whether it
is covered at all.
"""

from __future__ import annotations

import numpy as np

from crowdbid.mechanisms.solver import simplex
from crowdbid.mechanisms.solver.relaxation import Relaxation

PAIRS_LISTED = 50
PAIRS_TRIED = 8
PATIENCE = 4
"""The look-ahead ends after this many pairs in a row that are no better."""
PIVOTS_PER_TRY = 25
Pair = tuple[int, int]


class Branching:
    """Remembers, from one solve to the next, how far each pair has lowered bounds."""

    def __init__(self) -> None:
        self._rates: dict[Pair, tuple[float, float]] = {}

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

        def score(together: float, apart: float) -> float:
            return (min(together / room, 1.0) + 1e-3) * (min(apart / room, 1.0) + 1e-3)

        def expected(pair: Pair) -> float:
            together, apart = self._rates[keys[pair]]
            return score(together * (1 - shares[pair]), apart * shares[pair])

        known = sorted((p for p in shares if keys[p] in self._rates), key=expected, reverse=True)
        fresh = [p for p in shares if keys[p] not in self._rates]
        pairs = known[: max(PAIRS_TRIED // 2, PAIRS_TRIED - len(fresh))] + fresh

        best: list[Relaxation] = []
        best_score, best_at = 0.0, 0
        for at, pair in enumerate(pairs[:PAIRS_TRIED]):
            children = _children(lp, pair)
            together, apart = (_drop(child, cutoff) for child in children)
            rates = (
                min(together, 4 * room) / (1 - shares[pair]),
                min(apart, 4 * room) / shares[pair],
            )
            before = self._rates.get(keys[pair], rates)
            self._rates[keys[pair]] = (before[0] + rates[0]) / 2, (before[1] + rates[1]) / 2
            if not best or score(together, apart) > best_score:
                best = children[::-1] if together <= apart else children
                best_score, best_at = score(together, apart), at
            if max(together, apart) >= room or at - best_at >= PATIENCE:
                break
        return best


def _fractional_pairs(lp: Relaxation) -> dict[Pair, float]:
    """The total of the columns that cover both rows, for the pairs where it is nearest to 1/2."""
    fractional, uncut, columns = lp.fractional(), lp.program.height, lp.program.columns
    basic, x = lp.basis.columns[fractional], lp.basis.x[fractional]
    begins, ends = (columns.starts[basic + k, None].astype(np.int64) for k in (0, 1))
    cells = begins + np.arange((ends - begins).max(initial=0))
    rows = np.where(cells < ends, columns.places.take(cells, mode="clip"), uncut).astype(int)
    rows = rows[:, : (rows < uncut).sum(axis=1).max(initial=0)]
    first, second = rows[:, :, None], rows[:, None, :]
    real = (first <= second) & (second < uncut)
    keys, at = np.unique((first * uncut + second)[real], return_inverse=True)
    shares = np.bincount(at, x.repeat(real.sum(axis=(1, 2))))
    split = ((shares > 1e-5) & (shares < 1 - 1e-5)).nonzero()[0]
    # A row paired with itself moves more columns, so it gets a head start.
    distance = np.abs(shares[split] - 0.5) - 0.2 * (keys[split] % (uncut + 1) == 0)
    nearest = split[np.argsort(distance, kind="stable")[:PAIRS_LISTED]]
    return {divmod(int(keys[k]), uncut): float(shares[k]) for k in nearest}


def _split_whole(lp: Relaxation) -> list[Relaxation]:
    """Split a program whose solution is whole, but whose rounded duals do not quite prove it best.

    Only huge values lead here. If no row has a choice left, that solution is the only one.
    """
    live, x = lp.basis.upper > 0, lp.solution()
    uses = np.bincount(lp.program.columns.take(live.nonzero()[0]).places)
    contested = uses[: lp.program.height] > 1
    if not contested.any():
        return []
    members = lp.members(int(contested.argmax()))
    holder = np.arange(len(x)) == np.where(members & live, x, -1.0).argmax()
    replaced, kept = lp.copy(), lp.copy()
    replaced.ban(holder)
    kept.ban(members & ~holder)
    return [kept, replaced]


def _children(lp: Relaxation, pair: Pair) -> list[Relaxation]:
    first, second = map(lp.members, pair)
    both = first & second & (lp.column_ids >= 0)
    together, apart = lp.copy(), lp.copy()
    together.ban((first | second) & ~both)
    apart.ban(both)
    return [together, apart]


def _drop(child: Relaxation, cutoff: int) -> float:
    """How far the child's bound lies under its parent's, after a few pivots."""
    before = child.bound
    status = child.pivot(cutoff, PIVOTS_PER_TRY)
    return float(
        before - cutoff + 1 if status == simplex.INFEASIBLE else max(before - child.bound, 0)
    )
