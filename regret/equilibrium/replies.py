"""How far a profile is from an equilibrium: each type's best reply, and the verdict.

The best of many reports on a sample has fitted that sample, so its gain there errs high. Its gain
on fresh draws is that of one particular report, and so errs low. The true gain lies between the
two, as far as the search for replies can see. The verdict tests the higher one.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from crowdbid.arrays import Floats
from crowdbid.regret.equilibrium import budget
from crowdbid.regret.equilibrium.choices import Choices
from crowdbid.regret.equilibrium.curves import NoCurves
from crowdbid.regret.equilibrium.game import Game, Label, Role
from crowdbid.regret.equilibrium.replayed import Replayed
from crowdbid.regret.equilibrium.sample import RivalSample
from crowdbid.regret.equilibrium.table import Tabled
from crowdbid.regret.equilibrium.tuning import TUNING
from crowdbid.regret.risk import certainty_equivalent
from crowdbid.seeds import stream

_CONTEST_DRAWS = 256
"""Enough draws for a weight that only needs to tell a lone carrier from one with rivals."""


class Estimate(NamedTuple):
    """A mean over draws, and half the width of its 95% interval."""

    mean: float
    ci: float

    @classmethod
    def of(cls, batches: Floats) -> Estimate:
        """From the means of independent batches."""
        error = batches.std(ddof=1) / len(batches) ** 0.5
        return cls(float(batches.mean()), float(stdtrit(len(batches) - 1, 0.975) * error))


class Replies(NamedTuple):
    """The best reply found for each type, and what it adds. Money is in ticks, and under risk
    aversion it is a certainty equivalent.

    Attributes:
        profile: The replies.
        searched: Each type's gain on the sample that chose its reply.
        searched_utilities: What its own report earns on that sample.
        truth_gains: What the truth adds to that, on the same sample.
        contested: The share of its largest true saving that its rivals' bids take away, on average.
        gains: The replies' gains on fresh draws, shape (batches, types).
        utilities: What the types' own reports earn on those draws.
        draws: The size of the first sample.
    """

    profile: Floats
    searched: Floats
    searched_utilities: Floats
    truth_gains: Floats
    contested: Floats
    gains: Floats
    utilities: Floats
    draws: int

    @property
    def gain(self) -> Estimate:
        """The mean over types of the gain on fresh draws: a lower bound on the interim gain."""
        return Estimate.of(self.gains.mean(axis=1))

    @property
    def largest(self) -> Estimate:
        """The gain on fresh draws of the type whose reply looked best."""
        return Estimate.of(self.gains[:, self.searched.argmax()])

    @property
    def utility(self) -> Estimate:
        """The mean over types of the profile's utility."""
        return Estimate.of(self.utilities.mean(axis=1))

    @property
    def share_gaining(self) -> float:
        """The share of types whose reply adds over a tenth to their utility. It errs high."""
        large = TUNING.large_gain * np.abs(self.searched_utilities) + TUNING.slack_ticks
        return float(np.mean(self.searched > large))

    def gain_left(self, role: Role) -> tuple[float, float]:
        """A low and a high estimate of a role's mean gain, as shares of its mean utility.

        A type that meets no rival earns much and has nothing to gain, which would dilute the rest.
        So the means are also taken with each type weighted by how contested it is, and the worse
        result counts. The high estimate includes the interval of the fresh gain.
        """
        lows, highs = [], []
        for weights in np.ones(len(role.types)), self.contested[role.types]:
            weights = weights / len(weights)
            fresh = Estimate.of(self.gains[:, role.types] @ weights)
            high = max(float(self.searched[role.types] @ weights), fresh.mean) + fresh.ci
            utilities = self.searched_utilities, self.utilities.mean(axis=0)
            utility = min(float(each[role.types] @ weights) for each in utilities)
            lows.append(_share(fresh.mean, utility))
            highs.append(_share(high, utility))
        return max(lows), max(highs)


def _share(gain: float, utility: float) -> float:
    if gain <= TUNING.slack_ticks:
        return 0.0
    return float(gain / utility) if utility > 0 else np.inf


def sample_of(
    game: Game, role: Role, profile: Floats, label: Label, draws: int, skip: int | None = None
) -> RivalSample:
    """A sample of the quickest kind that the rule allows. With `skip`, it is one for a step."""
    twins = skip is not None
    seats = game.seats(role, profile, label, draws, skip or 0, twins)
    if game.has_terms:
        try:
            return Tabled(game, role, seats, draws, twins)
        except NoCurves:
            game.has_terms = False
            return sample_of(game, role, profile, label, draws, skip)
    return Replayed(game, role, seats, twins, searching=True)


def best_replies(
    game: Game, choices: Sequence[Choices], profile: Floats, label: Label, draws: int
) -> Replies:
    """Choose a reply for each type on `draws` draws, and value it on fresh ones."""
    types, replies = len(game.pool.carriers), profile.copy()
    own, best, truthful, contested = np.zeros((4, types))
    fresh = np.zeros((2, TUNING.batches, types))
    for each in choices:
        role = each.role
        sample = sample_of(game, role, profile, (*label, "choose"), draws)
        report = profile[role.rows]
        reply = each.best_reply(sample, report, stream(game.seed, *label, role.name))
        felt = sample.earnings(np.array([report, reply, each.values])).utilities
        for whole, part in zip((own, best, truthful), felt, strict=True):
            whole[role.bidders] = certainty_equivalent(part, game.risk_aversion)
        replies[role.rows], contested[role.bidders] = reply, _contested(sample)
        del sample  # It may be large.
        count = budget.fresh(draws)
        fresh[:, :, role.bidders] = value(game, role, profile, reply, label, count)
    gains = fresh[1] - fresh[0]
    return Replies(replies, best - own, own, truthful - own, contested, gains, fresh[0], draws)


def value(
    game: Game, role: Role, profile: Floats, other: Floats, label: Label, draws: int
) -> Floats:
    """The (2, batches, bidders) utilities of a role's report in the profile and of another.

    Rivals bid by the profile, and the rule itself prices each report. Under risk aversion, a
    certainty equivalent is no mean of the batches' own. So each batch gives a jackknife
    pseudo-value, whose mean and spread are those of the whole sample's.
    """
    reports, batches = np.array([profile[role.rows], other]), TUNING.batches
    felt = np.empty((2, batches, len(role.bidders)))
    for batch in range(batches):
        seats = game.seats(role, profile, (*label, batch), max(draws // batches, 1))
        felt[:, batch] = Replayed(game, role, seats).earnings(reports).utilities
    if not game.risk_aversion:
        return felt
    total = felt.sum(axis=1, keepdims=True)
    whole = certainty_equivalent(total / batches, game.risk_aversion)
    others = certainty_equivalent((total - felt) / (batches - 1), game.risk_aversion)
    return batches * whole - (batches - 1) * others


def _contested(sample: RivalSample) -> Floats:
    role = sample.role
    margins = sample.values[:, None] - sample.thresholds[role.bundle_of, :_CONTEST_DRAWS]
    left = np.maximum(np.maximum.reduceat(margins, role.starts[:-1]), 0).mean(axis=1)
    alone = np.maximum.reduceat(sample.values, role.starts[:-1])
    return np.asarray(1 - left / np.maximum(alone, 1))
