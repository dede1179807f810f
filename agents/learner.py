"""What all learners share: a grid of actions, of which they play one each round."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from crowdbid.agents.misreports import Actions
from crowdbid.agents.strategy import Feedback, Report, View
from crowdbid.arrays import Floats
from crowdbid.numerals import parameter
from crowdbid.regret.risk import MAX_RISK_AVERSION, felt

Grid = Sequence[float] | None

TIE_MARGIN = 1e-9
"""Keeps rounding, which differs between currencies, from breaking a tie between scores."""


class Learner(ABC):
    """Draws an action in proportion to `weights()`.

    `totals` is a score for each action: in money or, with `risk_aversion`, in money as it is felt.
    No learner compares money with a constant, so none depends on the currency. Learning replaces an
    array and never changes one, so what a user has collected stays as it was.
    """

    observes = "own"
    _steady = True
    """Once it has bid in a day, its report depends on the view alone. Replays then need no copy."""

    def __init__(
        self, *, way: str = "saving_share", grid: Grid = None, risk_aversion: float = 0.0
    ) -> None:
        self.risk_aversion = parameter("risk_aversion", risk_aversion, 0, MAX_RISK_AVERSION)
        self.actions = Actions(way, grid)
        self.route_claims = self.actions.route_claims
        self.totals: Floats = np.zeros(len(self.actions.amounts))
        self.played = 0
        self._committed = False

    @abstractmethod
    def weights(self) -> Floats:
        """A weight of 0 or more for each action, not all 0, in a new array."""

    def learn(self, feedback: Feedback) -> None:
        """Take in the result of the action `played`."""
        self._committed = False
        if self.risk_aversion:
            payoffs = feedback.payoffs
            feedback = feedback._replace(
                utility=float(felt(feedback.utility, self.risk_aversion)),
                payoffs=None if payoffs is None else felt(payoffs, self.risk_aversion),
            )
        self._learn(feedback)

    @abstractmethod
    def _learn(self, feedback: Feedback) -> None:
        """`learn`, with each utility as the carrier feels it."""

    def choose(self, rng: np.random.Generator) -> int:
        """Draw the next action."""
        edges = list(accumulate(self.weights().tolist()))
        self.played = bisect(edges, rng.random() * edges[-1], hi=len(edges) - 1)
        return self.played

    def action(self, view: View, rng: np.random.Generator) -> int:
        """The action for an auction. In a day, the first one's holds until it learns."""
        if not self._committed:
            self.choose(rng)
            self._committed = view.time is not None
        return self.played

    def bid(self, view: View, rng: np.random.Generator) -> Report:
        reports, action = self.actions.reports(view), self.action(view, rng)
        return Report(reports[action], self.actions.amounts[action], reports)


def raised(values: Floats, at: int, amount: float) -> Floats:
    """A copy of the values, with `amount` added to one."""
    values = values.copy()
    values[at] += amount
    return values


def leaders(scores: Floats, epsilon: float = 0.0) -> Floats:
    """Probabilities that share `epsilon` among all actions, and the rest among the best."""
    best = scores >= scores.max() - TIE_MARGIN * np.abs(scores).max()
    return np.asarray(epsilon / len(scores) + (1 - epsilon) * best / best.sum())
