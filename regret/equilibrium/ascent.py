"""Small steps up each type's mean utility, for all types at once.

Plain best replies go round in circles under first-price rules, since each just undercuts a rival.
So a type looks only at the slope of its utility over a cell of a grid, which blurs single rivals.

Under pay-as-bid, a bid of saving x that wins with chance G(x) earns U = G(x) (v - x). Then
U' / G' = (v - x) - G / G', which is 0 at the best bid and falls by about 1 for each unit above it.
So U' / G' is a Newton step, in money, at any scale. Under other rules it is still 0 where the slope
is, and has the slope's sign. Each type takes a shrinking part of that step, along the line of all
its prices and along that of each price alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.regret.equilibrium import lookalikes
from crowdbid.regret.equilibrium.choices import Choices
from crowdbid.regret.equilibrium.grid import Grid, Stencil
from crowdbid.regret.equilibrium.sample import Earnings, RivalSample
from crowdbid.regret.equilibrium.tuning import TUNING


class History(NamedTuple):
    """What a role's steps carry over.

    Attributes:
        thresholds: Those of the latest steps, shape (bundles, draws).
        together: For each bidder's line of all prices, running means of its chance of winning and
            of that chance's slope, shape (2, bidders). They are NaN at first.
        singly: The same for each row's own line, shape (2, rows).
    """

    thresholds: Floats
    together: Floats
    singly: Floats

    @classmethod
    def empty(cls, choices: Choices) -> History:
        """Before the first step."""
        role = choices.role
        means = (np.full((2, len(each)), np.nan) for each in (role.bidders, role.rows))
        return cls(np.zeros((len(role.bundles), 0)), *means)


def step(
    choices: Choices,
    sample: RivalSample,
    report: Floats,
    history: History,
    cells: int,
    rate: float,
    rng: np.random.Generator,
) -> tuple[Floats, History]:
    """A role's report after `rate` of a Newton step against the sample, and what to remember."""
    role = choices.role
    # The bid that wins most leads or, if none has won, the one with the largest true saving.
    chances = np.nan_to_num(history.singly[0])
    has_won = role.total(chances) > 0
    line = choices.line(np.where(has_won[role.owners], chances, choices.values))
    if line is None:
        # With nothing between the choices, a few types go all the way instead.
        moving = rng.random(len(role.bidders)) < rate
        return np.where(
            moving[role.owners], choices.best_reply(sample, report, rng), report
        ), history

    # Earlier steps place the grid. Cells that fitted this sample would overstate its density.
    grid = Grid(
        sample, history.thresholds if history.thresholds.size else sample.thresholds, report, cells
    )
    thresholds = np.hstack([history.thresholds, sample.thresholds])
    thresholds = thresholds[:, -TUNING.history * sample.draws :]

    groups = sample.game.lookalikes(role)
    # Between roles a ripple can travel down as well, and damping from below would feed it.
    paying = groups if groups and role.seats > 1 and sample.game.losers_pay else []
    stencil = grid.around(line.leads, report[line.leads])
    for group in paying:
        stencil.rooted[group] = True
    earned = sample.earnings(line.at(sample, report, stencil.savings))
    together = _newton(sample, line.leads, stencil, earned, history.together, rate)
    for group in paying:
        together.moves[group] = lookalikes.steadied(
            choices, sample, report, line, stencil, together.moves, group, rate
        )
    moved, singly = report + together.moves[role.owners] * line.direction, history.singly
    if choices.singly and role.sizes.max() > 1:
        rows = np.arange(len(report))
        stencil = grid.around(rows, report)
        earned = sample.along(report, stencil.savings, rng)
        moves, singly, _ = _newton(sample, rows, stencil, earned, singly, rate)
        moved += _differences(choices, moves, singly[0])

    moved = choices.bounded(moved)
    pull = min(TUNING.spline_pull * (cells * rate) ** 2, 1)
    stiffness = TUNING.paying_stiffness if paying else TUNING.spline_stiffness
    for group in groups:
        lookalikes.smooth(choices, moved, group, together.means[1], together.idle, pull, stiffness)
    return choices.bounded(moved), History(thresholds, together.means, singly)


class _Moves(NamedTuple):
    """For each of some lines: how far to move, its new running means, and whether it is flat."""

    moves: Floats
    means: Floats
    idle: Mask


def _newton(
    sample: RivalSample, rows: Ints, stencil: Stencil, earned: Earnings, means: Floats, rate: float
) -> _Moves:
    """The step along each line that one of these rows leads."""
    chances = earned.chances
    rise = np.abs(chances[-1] - chances[0]) / (len(chances) - 1)
    seen = np.array([chances[stencil.cells, np.arange(len(rows))], rise / stencil.widths])
    # Earlier steps give the curvature. This step's errs with its slope, and would bias it.
    chance, density = means = np.where(np.isnan(means), seen, means)
    # Above all thresholds the density is 0, and the way down to them sets the step instead.
    reach = np.maximum(stencil.spans, stencil.heights)
    imagined = TUNING.prior_wins / sample.draws * stencil.spans / stencil.widths
    curvature = np.maximum(density, chance / reach) + imagined / reach

    margins = sample.values[rows] - stencil.positions
    aversion = sample.game.risk_aversion
    marginal_utility = (1 - aversion) * np.maximum(margins, stencil.widths) ** -aversion
    moves = rate * stencil.slopes(earned.utilities) / marginal_utility / curvature
    way = np.where(moves > 0, np.abs(margins), stencil.heights)
    longest = TUNING.longest_move * np.maximum(stencil.widths, rate * way)
    moves = np.clip(moves, -longest, longest)

    # A bid that never wins has no slope to follow.
    idle = stencil.is_flat(earned.utilities) & (chance * sample.draws < TUNING.prior_wins)
    moves = np.where(idle, rate * TUNING.drift * margins, moves)
    tried = ~np.isnan(rise)
    means = np.where(tried, seen + TUNING.memory * (means - seen), means)
    return _Moves(np.where(tried, moves, 0.0), means, idle)


def _differences(choices: Choices, moves: Floats, chances: Floats) -> Floats:
    """The moves of single rows, less their type's mean move, weighted by how often they win.

    A type's bids stand in for each other, so one alone has a kink where it meets the next, and its
    slope is biased. The line of all prices has none, and so decides where they go together.
    """
    role, weights = choices.role, np.nan_to_num(chances)
    totals = role.total(weights)
    means = role.total(weights * moves) / np.where(totals > 0, totals, np.inf)
    return np.where(role.sizes[role.owners] > 1, moves - means[role.owners] * (weights > 0), 0.0)
