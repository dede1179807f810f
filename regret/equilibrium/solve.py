"""The search for an equilibrium from each start, and the verdict on where it ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.regret.equilibrium import budget
from crowdbid.regret.equilibrium.ceilings import ceilings
from crowdbid.regret.equilibrium.checkpoints import Checkpoints
from crowdbid.regret.equilibrium.choices import Choices, Way, choices_of
from crowdbid.regret.equilibrium.game import Game, Role
from crowdbid.regret.equilibrium.outcomes import Outcomes, optimal_costs, outcomes
from crowdbid.regret.equilibrium.progress import Progress
from crowdbid.regret.equilibrium.replies import Estimate, Replies, best_replies, sample_of
from crowdbid.regret.equilibrium.search import Search, Stop, Walk
from crowdbid.regret.equilibrium.settings import EquilibriumSettings, Start
from crowdbid.regret.equilibrium.tuning import TUNING


@dataclass(frozen=True)
class Check:
    """A check, and what it says of the role that has most to gain.

    `low` and `high` are estimates of the largest gain of any role, as a share of its utility.
    """

    replies: Replies
    role: Role
    low: float
    high: float

    @classmethod
    def of(cls, game: Game, replies: Replies) -> Check:
        """Judge each role apart."""
        lows, highs = np.array([replies.gain_left(role) for role in game.bidding]).T
        return cls(replies, game.bidding[highs.argmax()], float(lows.max()), float(highs.max()))


@dataclass
class Ending:
    """Where one start led.

    `verdict` is missing only if the ending is the same place as an earlier one that converged.
    `spend_error` estimates how far its spend may lie from an equilibrium's, in money.
    """

    start: Start
    walk: Walk
    outcomes: Outcomes
    verdict: Check | None = None
    apart: bool = False
    spend_error: float = np.nan

    @property
    def profile(self) -> Floats:
        """The bids found."""
        return self.walk.profile

    def within(self, tolerance: float) -> bool:
        """Whether it has converged."""
        return self.verdict is not None and self.verdict.high <= tolerance


@dataclass(frozen=True)
class SolvedGame:
    """The truthful profile, and the endings, of which the first is the one to report."""

    truthful: Ending
    endings: list[Ending]
    optimal_cost: Estimate | None
    choices: list[Choices]


def solve(
    game: Game,
    settings: EquilibriumSettings,
    way: Way | None = None,
    *,
    optimum: bool = True,
    can_grow: bool = False,
    folder: Path | None = None,
    tick: Callable[[float], None] = lambda share: None,
) -> SolvedGame | None:
    """Search from each start, and judge the endings. `folder` is for checkpoints, and `tick`
    hears the share that is done.

    If the pool `can_grow`, and the first start does not converge, the result is None.
    """
    game.measure_from(ceilings(game))
    # Only a sample shows whether curves can stand for a user's function, as the budget assumes.
    for role in game.bidding:
        sample_of(game, role, game.truthful, ("probe",), budget.MIN_DRAWS)
    solver = _Solver(game, settings, way, folder, tick)
    endings = list[Ending]()
    for start in dict.fromkeys(settings.starts):
        ending = solver.ending(start)
        decides_pool = can_grow and not endings
        if decides_pool and solver.clearly_fails(ending):
            return None
        ending.apart = bool(endings) and _apart(game, endings[0], ending)
        if ending.apart or not any(each.within(settings.tolerance) for each in endings):
            solver.judge(ending)
        if decides_pool and not ending.within(settings.tolerance):
            return None
        endings.append(ending)

    if not endings[0].within(settings.tolerance):
        endings.sort(key=lambda each: not each.within(settings.tolerance))
        # `apart` marks the ending that is not reported, which the sort may have changed.
        ended_apart = any(each.apart for each in endings)
        endings[0].apart = False
        endings[-1].apart = ended_apart
    if not any(each.apart for each in endings):
        between_starts = float(np.ptp([each.outcomes.spend.mean() for each in endings]))
        endings[0].spend_error = max(endings[0].spend_error, between_starts)
    least = Estimate.of(optimal_costs(game, solver.auctions)) if optimum else None
    return SolvedGame(solver.truthful(), endings, least, solver.choices)


class _Solver:
    """The stages of `solve`."""

    def __init__(
        self,
        game: Game,
        settings: EquilibriumSettings,
        way: Way | None,
        folder: Path | None,
        tick: Callable[[float], None],
    ) -> None:
        self._game, self._settings = game, settings
        self.choices = [choices_of(game, role, way) for role in game.bidding]
        self.draws = budget.first_draws(game, settings.draws)
        self.auctions = budget.auctions(game, settings.draws)
        self._search = Search(game, self.choices, settings.steps, self.draws)
        self._truthful: Ending | None = None
        self._checkpoints, self._progress = Checkpoints(game, folder), Progress(game, tick)
        self._plan()
        game.worked = self._progress.did

    def _plan(self) -> None:
        """The steps from each start, one verdict with its error, and the figures of the truth."""
        progress, starts = self._progress, len(set(self._settings.starts))
        refining = TUNING.refining_steps * self._search.pace(self._settings.steps).draws
        progress.plan(starts * self._work_from(0) + (starts + 2) * self.auctions)
        progress.plan(refining * progress.step_draw)
        progress.plan((self.draws + self._truthful_draws) * progress.check_draw)

    def _work_from(self, step: int) -> float:
        steps, pauses = self._search.draws_from(step)
        return steps * self._progress.step_draw + pauses * self._progress.check_draw

    @property
    def _truthful_draws(self) -> int:
        return max(self.draws // TUNING.fresh, budget.MIN_DRAWS)

    def _verdict(self, name: str, profile: Floats, label: str, draws: int) -> Check:
        """A check of the profile that `name` stands for, from a checkpoint if there is one."""
        name = f"{name}-{label}-{draws}"
        if saved := self._checkpoints.load(name):
            self._progress.plan(-draws * self._progress.check_draw)
            return Check.of(self._game, Replies(**saved)._replace(draws=draws))
        replies = best_replies(self._game, self.choices, profile, (label,), draws)
        self._checkpoints.save(name, replies._asdict())
        return Check.of(self._game, replies)

    def truthful(self) -> Ending:
        """The truth as a profile. Its gains are seldom small, so a smaller sample shows them."""
        if self._truthful is None:
            truth = self._game.truthful
            verdict = self._verdict("truth", truth, "truthful", self._truthful_draws)
            costs = outcomes(self._game, truth, self.auctions)
            self._truthful = Ending("truthful", self._search.begin("truthful"), costs, verdict)
        return self._truthful

    def ending(self, start: Start) -> Ending:
        """Take the steps from a start, or those that a stopped search had left."""
        saved = self._checkpoints.load(start)
        walk = Walk.of(saved) if saved else self._search.begin(start)
        self._progress.plan(self._work_from(walk.step) - self._work_from(0))
        while not self._search.is_over(walk):
            self._search.advance(walk)
            if self._checkpoints.due or self._search.is_over(walk):
                self._checkpoints.save(start, walk.arrays())
        self._progress.plan(-self._work_from(walk.step))
        if np.array_equal(walk.profile, self._game.truthful):
            costs = self.truthful().outcomes
        else:
            costs = outcomes(self._game, walk.profile, self.auctions)
        return Ending(start, walk, costs)

    def clearly_fails(self, ending: Ending) -> bool:
        """Whether even a rough check's low estimate is over the tolerance."""
        rough = self._verdict(ending.start, ending.profile, "rough", self._search.rough_draws)
        return rough.low > self._settings.tolerance

    def judge(self, ending: Ending) -> None:
        """Give an ending its verdict, and the error of its spend."""
        walk, truthful = ending.walk, np.array_equal(ending.profile, self._game.truthful)
        verdict = self.truthful().verdict if truthful else None
        if verdict is None or verdict.high > 0:
            verdict = self._check(ending)
        walk.stops = [each for each in walk.stops if each.step != walk.step]
        walk.stops.append(Stop.of(walk.step, verdict.replies))
        ending.verdict, ending.spend_error = verdict, self._spend_error(ending, verdict.replies)

    def _spend_error(self, ending: Ending, replies: Replies) -> float:
        """A small gain does not show that the bids are right, since utility is flat near its peak.
        So see how far spend still moves if the search goes on.
        """
        gains = (replies.searched[role.bidders].max() for role in self._game.bidding)
        moving = [bool(gain > TUNING.slack_ticks) for gain in gains]
        if not any(moving):
            return 0.0
        count = budget.fresh(self.auctions)
        before, after = (
            outcomes(self._game, profile, count).spend
            for profile in (ending.profile, self._search.refined(ending.walk, moving))
        )
        moved = Estimate.of(after - before)
        return TUNING.shortfall * abs(moved.mean) + moved.ci

    def _check(self, ending: Ending) -> Check:
        """More draws narrow the gap between the estimates, if the tolerance lies in it."""
        game, draws, tolerance = self._game, self.draws, self._settings.tolerance
        for _ in range(1 + budget.MOST_RAISES):
            verdict = self._verdict(ending.start, ending.profile, "check", draws)
            draws *= budget.GROWTH
            undecided = verdict.low <= tolerance < verdict.high
            if self._settings.draws or not (undecided and budget.affords(game, draws)):
                break
        return verdict


def _apart(game: Game, one: Ending, other: Ending) -> bool:
    """Whether spend, system cost or the winning bids differ by more than the search's precision.

    The scale of money is the total saving or, if fees that do not bind inflate that, the spend.
    """
    ours, theirs = one.outcomes, other.outcomes
    if np.array_equal(ours.wins, theirs.wins) and np.array_equal(ours.spend, theirs.spend):
        return False  # Bids that change nothing, as under a posted price, are no other ending.
    saved = abs(game.pool.fees.sum() - ours.system_cost.mean())
    scale = min(saved, max(abs(ours.spend.mean()), abs(theirs.spend.mean())))
    for gaps in (ours.spend - theirs.spend, ours.system_cost - theirs.system_cost):
        gap = Estimate.of(gaps)
        if abs(gap.mean) > max(gap.ci, TUNING.spend_apart * scale):
            return True
    wins = ours.wins + theirs.wins
    moved = np.abs(np.maximum(one.profile, 0) - np.maximum(other.profile, 0))
    return bool(wins @ moved > TUNING.bids_apart * (wins @ np.abs(game.truthful)))
