"""The search for an equilibrium from each start, and the verdict on where it ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.regret.equilibrium.ascent import Ascent
from crowdbid.regret.equilibrium.ceilings import ceilings
from crowdbid.regret.equilibrium.game import Game, Role
from crowdbid.regret.equilibrium.outcomes import Outcomes, optimal_costs, outcomes
from crowdbid.regret.equilibrium.replies import (
    Estimate,
    Replies,
    best_replies,
    truth_is_best,
    value,
)
from crowdbid.regret.equilibrium.settings import EquilibriumSettings, Start

HIGH = 0.2
"""The share of its true saving that a type reports at the high start."""

_JUMPERS = 0.1
_APART, _BIDS_APART = 0.02, 0.1


@dataclass
class Ending:
    """Where one start led. `stops` has the rough checks on the way, by step.

    `check` is missing only if the ending is the same place as an earlier one that converged.
    """

    start: Start
    profile: Floats
    outcomes: Outcomes
    steps: int
    stops: dict[int, Replies] = field(default_factory=dict)
    check: Replies | None = None
    apart: bool = False


@dataclass(frozen=True)
class Solution:
    """The truthful profile, and the endings, of which the first is the one to report."""

    truthful: Ending
    endings: list[Ending]
    optimal_cost: Estimate | None


def solve(
    game: Game,
    settings: EquilibriumSettings,
    optimum: bool = True,
    tick: Callable[[float], None] = lambda share: None,
) -> Solution:
    """Search from each start, and check the endings on fresh draws. `tick` hears the progress."""
    game.measure_from(ceilings(game))
    draws = _draws(game, settings, game.in_bulk)
    # All mechanisms clear the same auctions, whatever their replays cost. A small auction's outcome
    # varies most from draw to draw, and costs least to clear.
    most = _draws(game, settings, True)
    auctions = max(most, min(most**2 // 8, 2048 if game.carriers < 8 else 256))
    honest = best_replies(game, game.truthful, ("truthful",), max(draws // 4, 32))
    truthful = Ending("truthful", game.truthful, outcomes(game, game.truthful, auctions), 0)
    truthful.check = honest
    starts, endings = list(dict.fromkeys(settings.starts)), list[Ending]()
    for number, start in enumerate(starts):

        def heard(share: float, number: int = number) -> None:
            tick((number + 0.1 + 0.7 * share) / len(starts))

        profile, steps, stops = _search(game, start, settings.steps, draws, honest, heard)
        if _honest(game, profile, honest):
            ending = Ending(start, profile, truthful.outcomes, steps, stops, honest)
        else:
            ending = Ending(start, profile, outcomes(game, profile, auctions), steps, stops)
        ending.apart = bool(endings) and _apart(game, endings[0], ending)
        if not ending.check and (ending.apart or not _any_converged(endings, settings.tolerance)):
            resting = [
                role
                for role in game.roles
                if _truthful(game, role, profile)
                and truth_is_best(game, role, profile, ("end",), max(draws // 8, 16))
            ]
            ending.check = best_replies(game, profile, ("check",), draws, resting)
        endings.append(ending)
    if not _any_converged(endings[:1], settings.tolerance):
        endings.sort(key=lambda each: not _any_converged([each], settings.tolerance))
        endings[0].apart, endings[-1].apart = False, any(each.apart for each in endings)
    least = Estimate.of(optimal_costs(game, auctions)) if optimum else None
    return Solution(truthful, endings, least)


def _any_converged(endings: list[Ending], tolerance: float) -> bool:
    return any(each.check and each.check.within(tolerance) for each in endings)


def _draws(game: Game, settings: EquilibriumSettings, in_bulk: bool) -> int:
    """Fewer if each report must be priced singly, and more if types can share their replays."""
    if settings.draws:
        return 1 << (settings.draws - 1).bit_length()
    if game.carriers == len(game.pool.carriers):
        return 32  # Draws differ only in how they break ties.
    if np.diff(game.pool.starts).max(initial=0) <= 1 and game.carriers < 8:
        return 1024 if in_bulk else 128
    return 512 if in_bulk else 32


def _search(
    game: Game,
    start: Start,
    steps: int,
    draws: int,
    honest: Replies,
    tick: Callable[[float], None],
) -> tuple[Floats, int, dict[int, Replies]]:
    """The profile that a start leads to, the steps taken, and the rough checks on the way.

    Steps shrink while their samples grow, and the result is the mean over the last third of them.
    """
    shaded = np.where(game.truthful > 0, HIGH * game.truthful, game.truthful)
    ascent = Ascent(game, game.truthful.copy() if start == "truthful" else shaded)
    profile, rough = ascent.profile, max(draws // 8, 16)
    each = draws // 16 if draws < 128 else max(draws // 32, 16)
    stops = {0: honest} if start == "truthful" else {}
    widths, rates = _schedule(game, draws)
    settling = 2 * steps // 3
    pauses = {settling * quarter // 4 for quarter in range(5)}
    moving, total = list[Role](), np.zeros(len(profile))
    for step in range(steps):
        if step in pauses:
            before = profile.copy()
            resting = [role for role in game.roles if _rests(game, role, profile, step, rough)]
            moving = [role for role in game.roles if role not in resting]
            if (not moving and np.array_equal(profile, before)) or _honest(game, profile, honest):
                return profile, step, stops
            if step not in stops:
                stops[step] = best_replies(game, profile, ("stop", step), rough, resting)
            if 0 < step < settling:
                _jump(game, profile, stops[step])
        width = _between(widths, step / steps)
        rate = _between(rates, min(step / max(settling, 1), 1))
        ascent.step(moving, each * (1 if step < steps / 2 else 2), width, rate)
        if step >= settling:
            total += profile
        tick((step + 1) / steps)
    for role in moving:
        for block in role.blocks:
            profile[block.rows] = total[block.rows] / (steps - settling)
        ascent.fill_in(role)
    return profile, steps, stops


def _schedule(game: Game, draws: int) -> tuple[tuple[float, float], tuple[float, float]]:
    """The first and last width of the gaps, and the first and last rate of the steps.

    A crowd's utility is smooth, so wide gaps only lower the noise. Elsewhere they blur single
    rivals' bids and leave prices too high, so they end as narrow as the sample allows.
    """
    if any(each.crowd and each.rows.shape[1] == 1 for role in game.roles for each in role.blocks):
        return (0.55, 0.28), (0.38, 0.06)
    return (0.55, 0.7 / draws ** (1 / 3)), (0.38, 0.04)


def _between(ends: tuple[float, float], share: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** share)


def _honest(game: Game, profile: Floats, honest: Replies) -> bool:
    """Whether the profile is the truth, from which no type was found to gain."""
    return np.array_equal(profile, game.truthful) and not honest.hoped.any()


def _rests(game: Game, role: Role, profile: Floats, step: int, draws: int) -> bool:
    """Whether the truth is best for the whole role in every draw, so that it needs no steps.

    The role then tells the truth, unless its bids do as well: they may be another equilibrium.
    """
    if not truth_is_best(game, role, profile, ("rest", step), draws):
        return False
    if not _truthful(game, role, profile):
        now, honest = value(game, role, profile, game.truthful, ("rest", step), draws)
        if (honest > now).any():
            for block in role.blocks:
                profile[block.rows] = game.truthful[block.rows]
    return True


def _truthful(game: Game, role: Role, profile: Floats) -> bool:
    return all((profile[block.rows] == game.truthful[block.rows]).all() for block in role.blocks)


def _jump(game: Game, profile: Floats, replies: Replies) -> None:
    """Let the types with the clearest gains take their best replies, which no slope may lead to.

    Only a few do, since types that all reply to each other's old bids go round in circles.
    """
    gains, errors = replies.gains.mean(axis=0), replies.gains.std(axis=0) / 2
    clear = (gains > errors) & (gains > 0.05 * replies.utilities.mean(axis=0))
    rows = (clear & (gains >= np.quantile(gains, 1 - _JUMPERS)))[game.pool.owners]
    profile[rows] = replies.profile[rows]


def _apart(game: Game, one: Ending, other: Ending) -> bool:
    """Whether spend, system cost or the winning bids differ by more than the search's precision."""
    ours, theirs = one.outcomes, other.outcomes
    if np.array_equal(ours.wins, theirs.wins) and np.array_equal(ours.spend, theirs.spend):
        return False  # Bids that change nothing, as under a posted price, are no other ending.
    saved = abs(game.pool.fees.sum() - ours.system_cost.mean())
    for gaps in (ours.spend - theirs.spend, ours.system_cost - theirs.system_cost):
        gap = Estimate.of(gaps)
        if abs(gap.mean) > max(gap.ci, _APART * saved):
            return True
    wins = ours.wins + theirs.wins
    moved = np.abs(np.maximum(one.profile, 0) - np.maximum(other.profile, 0))
    return bool(wins @ moved > _BIDS_APART * (wins @ np.abs(game.truthful)))
