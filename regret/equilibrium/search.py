"""The way from one start to a profile: steps that shrink, with a few pauses for a rough check."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.regret.equilibrium import ascent, budget
from crowdbid.regret.equilibrium.checkpoints import Arrays
from crowdbid.regret.equilibrium.choices import Choices
from crowdbid.regret.equilibrium.game import Game
from crowdbid.regret.equilibrium.grid import lowest_thresholds
from crowdbid.regret.equilibrium.replies import Replies, best_replies, sample_of
from crowdbid.regret.equilibrium.settings import Start
from crowdbid.regret.equilibrium.tuning import TUNING
from crowdbid.seeds import stream


class Stop(NamedTuple):
    """The means over types that a check found after so many steps, in ticks."""

    step: int
    draws: int
    interim_gain: float
    interim_gain_ci: float
    searched_gain: float
    utility: float

    @classmethod
    def of(cls, step: int, replies: Replies) -> Stop:
        """The summary of a check."""
        searched = float(replies.searched.mean())
        return cls(step, replies.draws, *replies.gain, searched, replies.utility.mean)


class Pace(NamedTuple):
    """The part of a Newton step that is taken, the cells of its grid, and its draws."""

    rate: float
    cells: float
    draws: int


@dataclass
class Walk:
    """The state of a search between two steps.

    Attributes:
        profile: The present bids.
        mean: The mean of the profiles since the averaging began.
        histories: What each role's steps carry over.
        moving: Whether each role takes steps.
        step: The steps taken.
        drawn: The draws that they used.
        stops: The rough checks so far.
    """

    profile: Floats
    mean: Floats
    histories: list[ascent.History]
    moving: list[bool]
    step: int = 0
    drawn: int = 0
    stops: list[Stop] = field(default_factory=list)

    def arrays(self) -> Arrays:
        """All of it, for a checkpoint."""
        arrays = {key: value for key, value in vars(self).items() if key != "histories"}
        for at, history in enumerate(self.histories):
            arrays |= {f"{key}-{at}": value for key, value in history._asdict().items()}
        return arrays

    @classmethod
    def of(cls, arrays: Arrays) -> Walk:
        """The inverse of `arrays`."""
        moving = arrays["moving"].tolist()
        return cls(
            profile=arrays["profile"],
            mean=arrays["mean"],
            histories=[
                ascent.History(*(arrays[f"{key}-{at}"] for key in ascent.History._fields))
                for at in range(len(moving))
            ],
            moving=moving,
            step=int(arrays["step"]),
            drawn=int(arrays["drawn"]),
            stops=[Stop(*each) for each in arrays["stops"].tolist()],
        )


class Search:
    """The steps of one game. A step's draws depend on its number alone."""

    def __init__(self, game: Game, choices: Sequence[Choices], steps: int, draws: int) -> None:
        self._game, self._choices, self._steps = game, choices, steps
        self.rough_draws = max(draws // TUNING.rough, budget.MIN_DRAWS // 2)
        first, last = (each * draws**0.5 for each in TUNING.draws_per_root)
        if budget.has_lone_bids_in_a_small_auction(game) and not game.whole_pool:
            last = max(last, min(TUNING.fewest_shared_draws, draws // 2))
        self._draws = first, last
        has_lookalikes = any(map(game.lookalikes, game.bidding))
        fewest = TUNING.lookalike_cells if has_lookalikes else TUNING.first_cells
        last_cells = max(TUNING.cells_per_root * draws ** (1 / 3), fewest)
        self._cells = TUNING.first_cells, last_cells
        self._settled = int(steps * (1 - TUNING.averaged))
        self.pauses = {self._settled * part // TUNING.pauses for part in range(TUNING.pauses + 1)}

    def begin(self, start: Start) -> Walk:
        """The state before the first step."""
        game, profile = self._game, self._game.truthful.copy()
        for each in self._choices if start == "high" else ():
            role = each.role
            sample = sample_of(game, role, game.truthful, ("high",), self.rough_draws)
            weakest = role.by_bundle(np.minimum, each.values)
            lowest = lowest_thresholds(np.sort(sample.thresholds, axis=1), weakest)
            profile[role.rows] = each.high(lowest[role.bundle_of])
        histories = [ascent.History.empty(each) for each in self._choices]
        return Walk(profile, profile.copy(), histories, [True] * len(histories))

    def is_over(self, walk: Walk) -> bool:
        """Whether all steps are taken, or no role has anything left to gain."""
        return walk.step == self._steps or not any(walk.moving)

    def advance(self, walk: Walk) -> None:
        """Take the next step. After the last, the profile is the mean of the last ones."""
        if walk.step in self.pauses:
            self._pause(walk)
            if not any(walk.moving):
                return
        self._step(walk, self.pace(walk.step), averaged=walk.step - self._settled + 1)
        if walk.step == self._steps:
            walk.profile = walk.mean.copy()

    def pace(self, step: int) -> Pace:
        """Steps shrink as their grids and their samples grow, until the averaging begins."""
        progress = min(step / max(self._settled, 1), 1)
        draws = 1 << round(np.log2(_between(self._draws, progress)))
        return Pace(_between(TUNING.rates, progress), _between(self._cells, progress), draws)

    def draws_from(self, step: int) -> tuple[int, int]:
        """The draws of the steps, and of the pauses, that are left after so many steps."""
        steps = sum(self.pace(each).draws for each in range(step, self._steps))
        return steps, self.rough_draws * sum(step <= each < self._steps for each in self.pauses)

    def refined(self, walk: Walk, moving: list[bool]) -> Floats:
        """Where a finished walk leads if these roles go on for some steps, on a finer grid."""
        walk = replace(deepcopy(walk), mean=walk.profile.copy(), moving=moving)
        cells, count = TUNING.refining_cells * self._cells[1], TUNING.refining_steps
        pace = Pace(TUNING.refining_rate, cells, self.pace(self._steps).draws)
        for number in range(count):
            self._step(walk, pace, averaged=number - count // 2 + 1)
        return walk.mean

    def _step(self, walk: Walk, pace: Pace, averaged: int) -> None:
        """`averaged` counts the profiles in the mean, this one included, once that is 1 or more."""
        game, rivals = self._game, walk.profile.copy()
        rng = stream(game.seed, "step", walk.step)
        cells = round(pace.cells * (1 + TUNING.cell_jitter * rng.uniform(-1, 1)))
        # All steps share one Sobol sequence, in which each fills the last one's gaps. A block of
        # it is even only if it begins at a multiple of its length.
        skip = math.ceil(walk.drawn / pace.draws) * pace.draws
        for at in np.flatnonzero(walk.moving).tolist():
            choices, rows = self._choices[at], self._choices[at].role.rows
            sample = sample_of(game, choices.role, rivals, ("steps",), pace.draws, skip)
            report, walk.histories[at] = ascent.step(
                choices, sample, rivals[rows], walk.histories[at], cells, pace.rate, rng
            )
            walk.profile[rows] = report
            walk.mean[rows] = choices.blend(walk.mean[rows], report, 1 / max(averaged, 1))
        walk.step, walk.drawn = walk.step + 1, skip + pace.draws

    def _pause(self, walk: Walk) -> None:
        """A role rests until the next pause if no type of it can gain.

        If the truth is a best reply for all its types, as under VCG, it rests there. Small steps
        would only ever come near.
        """
        label = "pause", walk.step
        replies = best_replies(self._game, self._choices, walk.profile, label, self.rough_draws)
        walk.stops.append(Stop.of(walk.step, replies))
        for at, choices in enumerate(self._choices):
            role = choices.role
            gains = replies.searched[role.bidders]
            beyond_truth = gains - replies.truth_gains[role.bidders]
            walk.moving[at] = bool(min(gains.max(), beyond_truth.max()) > TUNING.slack_ticks)
            if not walk.moving[at] and gains.max() > TUNING.slack_ticks:
                walk.profile[role.rows] = walk.mean[role.rows] = choices.values


def _between(ends: tuple[float, float], share: float) -> float:
    """The value this share of the way from one end to the other, in equal ratios."""
    return float(ends[0] * (ends[1] / ends[0]) ** share)
