"""The core-selecting rule of Day and Cramton (2012), by constraint generation.

Let p[i] be winner i's premium over its bid, W the largest saving, and W(C) the largest that a
coalition C of carriers makes on its own. The coalition *blocks* if it could offer the platform and
its own members more than they now keep. So the premiums are in the core if, for every C,

    the sum of p[i] over the winners outside C  <=  W - W(C),    and every p[i] >= 0.

There are too many coalitions to list. Starting from VCG's premiums, the rule repeats two steps:

1. Lower each winner's savings by its premium, and solve for the winners. That finds the coalition
   that blocks by most, or shows that none does.
2. Add its constraint. Of the premiums with the largest total that meet all constraints so far,
   move to those nearest to the target.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.bids import Bids
from crowdbid.errors import InputError, suggest
from crowdbid.mechanisms.allocation.determination import WinnerDetermination
from crowdbid.mechanisms.allocation.interface import Allocation
from crowdbid.mechanisms.allocation.optimal import Optimum
from crowdbid.mechanisms.allocation.rivals import Awards, OptimalRivals
from crowdbid.mechanisms.payments.capped import UNKNOWN, CappedRule, added_savings, with_premiums
from crowdbid.mechanisms.payments.reasons import Reason, cut_from_vcg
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
        # An optimum of its own, so that replays cannot sway which coalitions the search meets. It
        # counts in ticks, since premiums need not share the savings' common divisor.
        optimum = Optimum(allocation.bids, self, in_ticks=True)
        vcg = added_savings(optimum)
        savings = optimum.bids.saving_ticks[optimum.winning_rows()]
        target = {"vcg": vcg, "fees": savings, "bid": np.zeros_like(vcg)}[self.nearest]
        return with_premiums(optimum, core_premiums(optimum.problem, vcg, target))

    def replayed_premiums(self, rivals: OptimalRivals, wins: Awards, added: Ints) -> Ints:
        """With at most one other winner that adds something, the core has one more constraint.

        The two share at most W - W_without_both, and the nearest point of that line gives each its
        target and half of what is left, as far as VCG's premiums allow.
        """
        others = added.copy()
        others[:, rivals.carrier] = 0
        counts = np.count_nonzero(others, axis=1)
        premiums = np.where(counts > 1, UNKNOWN, wins.added)
        pairs = (counts == 1).nonzero()[0]
        if not len(pairs):
            return premiums
        won, own, partners = wins.won[pairs], wins.added[pairs], others[pairs].argmax(axis=1)
        theirs = others[pairs, partners]
        shared = rivals.saving + own - rivals.savings_without(partners)
        if self.nearest == "fees":
            lead = rivals.fees[won] - wins.prices[pairs] - _savings_beside(rivals, won, partners)
        else:
            lead = own - theirs if self.nearest == "vcg" else np.zeros_like(own)
        premiums[pairs] = np.minimum(np.maximum((shared + lead) // 2, shared - theirs), own)
        return premiums

    def reasons(self, bids: Bids, outcome: Outcome) -> list[Reason]:
        why = "so that no group of carriers could offer the platform a better deal"
        return [cut_from_vcg(win, why) for win in self.wins(bids, outcome)]


def _savings_beside(rivals: OptimalRivals, won: Ints, others: Ints) -> Ints:
    """The saving of the bid that `others[k]` wins, if the carrier wins the bundle `won[k]`."""
    bids = rivals.problem.bids
    savings = np.zeros((len(rivals.bundles), len(bids.carriers)), np.int64)
    for bundle in set(won.tolist()):
        rows = rivals.winners_beside(bundle)
        savings[bundle, bids.owners[rows]] = bids.saving_ticks[rows]
    return savings[won, others]


def core_premiums(problem: WinnerDetermination, vcg: Ints, target: Ints) -> Ints:
    """What each winner is paid above its bid, rounded down so as to stay in the core.

    All three arrays are in ticks, with an entry for each winner. `problem` must count in ticks.
    """
    # With one premium or none, VCG's payments are in the core.
    if np.count_nonzero(vcg) <= 1:
        return vcg
    packing, premiums = problem.packing, vcg
    won = problem.bid_rows.searchsorted(problem.winning_rows())
    by_carrier = np.zeros(len(problem.bids.carriers), dtype=np.int64)
    nearest = None
    while True:
        by_carrier[packing.owners[won]] = premiums
        platform_keeps = problem.saving() - int(premiums.sum())
        offer = problem.solve(packing.values - by_carrier[packing.owners], platform_keeps)
        if offer.value <= platform_keeps:
            return premiums
        normals, limits = _constraints(packing, won, offer.columns)
        # Only after a time limit can an allocation beat the winners', and then there is no core.
        if min(limits) < 0 or premiums.min() < 0:
            problem.exact = False
            return premiums
        if nearest is None:
            nearest = _largest_nearest(vcg.tolist(), target.tolist())
        nearest.constrain(normals, limits)
        premiums = (nearest.numerators // nearest.denominator).astype(np.int64)


def _constraints(packing: Packing, won: Ints, blocking: Ints) -> tuple[list[list[int]], list[int]]:
    """The constraints `normal @ premiums <= limit` that a blocking packing gives.

    Each exchange alone gives a coalition: the winners that it pushes out may share at most the
    saving that it loses. These constraints add up to the whole packing's, and so are stronger.
    """
    coalition = set(packing.owners[blocking].tolist())
    winners = list(zip(won.tolist(), packing.owners[won].tolist(), strict=True))
    normals, limits = [], []
    for leaving, entering in _exchanges(packing, won, blocking):
        normals.append([int(j in leaving and carrier not in coalition) for j, carrier in winners])
        limits.append(int(packing.values[leaving].sum() - packing.values[entering].sum()))
    return normals, limits


def _exchanges(packing: Packing, old: Ints, new: Ints) -> list[tuple[list[int], list[int]]]:
    """The way from one packing to another, in parts that share no row: (leaving, entering)."""
    before = set(old.tolist())
    parts = map(set, packing.parts(sorted(before.symmetric_difference(new.tolist()))))
    return [(sorted(part & before), sorted(part - before)) for part in parts]


def _largest_nearest(vcg: list[int], target: list[int]) -> Projection:
    """A projection that maximises the total first, and then comes nearest to `target`.

    Moving the target far enough along (1, ..., 1) does both at once. The distance needed is the
    total's Lagrange multiplier, which Cramer's rule and Hadamard's inequality keep under `far`.
    """
    count = len(vcg)
    far = (sum(map(max, vcg, target)) + 1) * count**count
    return Projection([premium + far for premium in target], vcg)
