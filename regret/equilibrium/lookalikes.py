"""What a step does for lookalikes: types of one role that stand for a continuum.

Each of them answers the bids next to its own. If a bid that just wins gains the *prize* z by
winning, and the bids b(v) all move by d(v), then the Newton step at each changes by -z dd/db. So a
ripple in the bids travels up through the types, by the rate times z in each step, and plain steps
make it grow as it goes. Under pay-as-bid the prize is only the margin, and ripples also fade, since
a higher bid costs more the more often it wins. Where losers pay too, the prize is the whole saving,
nothing makes them fade, and an error in the weakest bids shifts all those above. So under such a
rule the moves are `steadied`, and slopes are `rooted`, since the weakest bids crowd near 0.
"""

from __future__ import annotations

import numpy as np
from scipy.interpolate import BSpline

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.regret.equilibrium.choices import Choices
from crowdbid.regret.equilibrium.grid import Stencil
from crowdbid.regret.equilibrium.lines import Line
from crowdbid.regret.equilibrium.sample import RivalSample
from crowdbid.regret.equilibrium.tuning import TUNING
from crowdbid.regret.risk import certainty_equivalent

_CUBIC = 3


def steadied(
    choices: Choices,
    sample: RivalSample,
    report: Floats,
    line: Line,
    stencil: Stencil,
    moves: Floats,
    group: Ints,
    rate: float,
) -> Floats:
    """What becomes of the group's moves along the line, if losers pay.

    The weakest type sheds what it wastes, and each of the others allows for the move below it.
    """
    role, values = choices.role, choices.values[line.leads]
    # A bid that its floor holds back does not move, and so has nothing to pass on.
    moves = (choices.bounded(report + moves[role.owners] * line.direction) - report)[line.leads]
    ranked = group[np.argsort(choices.values[role.starts[group]], kind="stable")]
    ranked = ranked[values[ranked] > 0]
    if not len(ranked):
        return moves[group]
    if (waste := _waste(choices, sample, report, ranked[0])) >= 0:
        moves[ranked[0]] = -waste
    heights = stencil.heights[ranked]
    # No prize exceeds the true saving over the lowest threshold, which stands in for it.
    prizes = np.maximum(values[ranked] - stencil.positions[ranked] + heights, 0)
    gaps = np.maximum(np.diff(np.sort(heights)), TUNING.least_gap * stencil.widths[ranked[1:]])
    moves[ranked] = damped(moves[ranked], rate * prizes[1:], gaps)
    return moves[group]


def _waste(choices: Choices, sample: RivalSample, report: Floats, bidder: int) -> float:
    """What a bidder would gain by its lowest bids, in money.

    Slopes stay as they are if all bids shift alike, so they cannot tell that all are too high. Only
    the weakest type can: it then pays for a bid that never wins.
    """
    reports = np.array([report, choices.bounded(np.zeros_like(report))])
    felt = sample.earnings(np.where(choices.role.owners == bidder, reports, np.nan)).utilities
    own, lowest = certainty_equivalent(felt[:, bidder], sample.game.risk_aversion)
    return float(lowest - own)


def damped(moves: Floats, travels: Floats, gaps: Floats) -> Floats:
    """The moves d of types from the weakest up, if each allows for that of the one before it.

    `gaps` lie between their bids, and `travels` say how far a ripple goes there in one step. This
    is the implicit upwind step d + travel dd/db = move, which damps a ripple at any rate and on any
    grid. It is 0 only if all moves are, so the steps come to rest at the same bids.
    """
    found = moves.copy()
    for at, share in enumerate(travels / (travels + gaps), 1):
        found[at] += share * (found[at - 1] - found[at])
    return found


def smooth(
    choices: Choices,
    report: Floats,
    group: Ints,
    densities: Floats,
    idle: Mask,
    pull: float,
    stiffness: float,
) -> None:
    """Move the group's bids the share `pull` of the way to a smooth curve in their true savings.

    No slope sees a ripple that is narrower than a cell, so noise would gather there. The curve is a
    penalised spline (Eilers and Marx 1996), weighted by what each type can learn: the density of
    thresholds at its bid. So it also carries the bids of strong types over to those too weak to win
    in any sample. If the weakest is `idle`, it has no margin to keep, and holds the curve's end at
    the truth.
    """
    role, pieces = choices.role, TUNING.spline_pieces
    for column in range(role.sizes[group[0]]):
        members = group[choices.values[role.starts[group] + column] > 0]
        rows = role.starts[members] + column
        values, targets = choices.values[rows], report[rows]
        # A bid at its floor is held there, and does not lie on the curve.
        weights = densities[members] * (targets > choices.floors[rows])
        if len(np.unique(values[weights > 0])) < pieces:
            continue
        weights *= pieces / weights.sum()
        if idle[members[weakest := values.argmin()]]:
            weights[weakest], targets[weakest] = 1, values[weakest]
        shares = (values - values.min()) / np.ptp(values)
        knots = np.arange(-_CUBIC, pieces + _CUBIC + 1) / pieces
        basis = BSpline.design_matrix(shares, knots, _CUBIC).toarray()
        bends = np.diff(np.eye(basis.shape[1]), 2, axis=0)
        normal = (basis.T * weights) @ basis + stiffness * bends.T @ bends
        curve = basis @ np.linalg.solve(normal, basis.T @ (weights * targets))
        report[rows] += pull * (curve - report[rows])
