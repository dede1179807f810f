"""The core-selecting rule of Day and Cramton (2012), by constraint generation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.errors import InputError, suggest
from crowdbid.mechanisms.allocation.interface import Allocation
from crowdbid.mechanisms.allocation.optimal import Optimum
from crowdbid.mechanisms.payments.capped import CappedRule, added_savings
from crowdbid.mechanisms.solver.packing import Packing
from crowdbid.mechanisms.solver.projection import Projection
from crowdbid.outcome import Outcome

TARGETS = ("vcg", "fees", "bid")


@dataclass(frozen=True, kw_only=True)
class Core(CappedRule):
    """The optimal allocation; of the core payments with the largest total, those nearest to VCG's
    (Day and Cramton 2012), to the fees or to the bids. No group of carriers could offer the
    platform a better deal. Efficient at the bids and individually rational, not strategy-proof.
    """

    nearest: str = "vcg"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nearest not in TARGETS:
            raise InputError(f"nearest is {self.nearest!r}. {suggest(str(self.nearest), TARGETS)}")

    def settle(self, allocation: Allocation) -> Outcome:
        # An optimum of its own, so that replays cannot sway which coalitions the search meets.
        return super().settle(Optimum(allocation.bids, self, in_ticks=True))

    def premiums(self, allocation: Allocation) -> Ints:
        assert isinstance(allocation, Optimum)
        vcg = added_savings(allocation)
        savings = allocation.bids.saving_ticks[allocation.winning_rows()]
        target = {"vcg": vcg, "fees": savings, "bid": 0 * vcg}[self.nearest]
        return core_premiums(allocation, vcg, target)


def core_premiums(optimum: Optimum, vcg: Ints, target: Ints) -> Ints:
    """What each winner is paid above its bid, in ticks, rounded down so as to stay in the core.

    A coalition blocks if it saves more on its own than the platform and its members now keep. So
    the winners outside it may share at most W less that saving. `optimum` must count in ticks.
    """
    packing, premiums = optimum.packing, vcg
    won = optimum.bid_rows.searchsorted(optimum.winning_rows())
    winners, nearest = packing.owners[won], None
    by_carrier = np.zeros(len(optimum.bids.carriers), dtype=np.int64)
    # With one premium or none, VCG's payments are in the core.
    while nearest or np.count_nonzero(premiums) > 1:
        by_carrier[winners] = premiums
        kept = optimum.saving() - int(premiums.sum())
        offer = optimum.solve(packing.values - by_carrier[packing.owners], kept)
        if offer.value <= kept:
            break
        inside = set(packing.owners[offer.columns].tolist())
        outside = [
            j if owner not in inside else -1
            for j, owner in zip(won.tolist(), winners.tolist(), strict=True)
        ]
        normals, limits = [], []
        for old, new in _exchanges(packing, won, offer.columns):
            normals.append([int(j in old) for j in outside])
            limits.append(int(packing.values[old].sum() - packing.values[new].sum()))
        # Only after a time limit can an allocation beat the winners', and then there is no core.
        if min(limits) < 0 or premiums.min() < 0:
            optimum.exact = False
            break
        nearest = nearest or _largest_nearest(vcg.tolist(), target.tolist())
        nearest.constrain(normals, limits)
        premiums = (nearest.numerators // nearest.denominator).astype(np.int64)
    return premiums


def _exchanges(packing: Packing, old: Ints, new: Ints) -> list[tuple[list[int], list[int]]]:
    """The way from one packing to another, in steps that share no row: (columns out, columns in).

    Each step alone gives a coalition, and their constraints are stronger than the whole way's.
    """
    before = set(old.tolist())
    steps: list[tuple[set[int], set[int]]] = []
    for column in sorted(before.symmetric_difference(new.tolist())):
        rows, columns = set(packing.cells.line(column).tolist()), {column}
        for step in [step for step in steps if step[0] & rows]:
            steps.remove(step)
            rows, columns = rows | step[0], columns | step[1]
        steps.append((rows, columns))
    return [(sorted(columns & before), sorted(columns - before)) for _, columns in steps]


def _largest_nearest(vcg: list[int], target: list[int]) -> Projection:
    """A projection that maximises the total first, and then comes nearest to `target`.

    Moving the target far enough along (1, ..., 1) does both at once. The distance needed is the
    total's Lagrange multiplier, which Cramer's rule and Hadamard's inequality keep under `far`.
    """
    count = len(vcg)
    far = (sum(map(max, vcg, target)) + 1) * count**count
    return Projection([premium + far for premium in target], vcg)
