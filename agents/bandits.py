"""Learners that see only their own payoff."""

from __future__ import annotations

import math

import numpy as np

from crowdbid.agents.learner import Grid, Learner, leaders, raised
from crowdbid.agents.strategy import Feedback
from crowdbid.arrays import Floats
from crowdbid.numerals import parameter


class _Bandit(Learner):
    """Counts plays, and scales rewards by the range of the utilities so far, 0 included."""

    def __init__(
        self, *, way: str = "saving_share", grid: Grid = None, risk_aversion: float = 0.0
    ) -> None:
        super().__init__(way=way, grid=grid, risk_aversion=risk_aversion)
        self.plays = np.zeros(len(self.totals))
        self.lowest = self.highest = 0.0

    @property
    def scale(self) -> float:
        # While the range is empty, every total is 0 and any scale serves.
        return self.highest - self.lowest or 1.0

    def _learn(self, feedback: Feedback) -> None:
        self.lowest = min(self.lowest, feedback.utility)
        self.highest = max(self.highest, feedback.utility)
        self._update(feedback.utility)
        self.plays = raised(self.plays, self.played, 1)

    def _update(self, utility: float) -> None:
        self.totals = raised(self.totals, self.played, utility)


class Exp3(_Bandit):
    """Exponential weights on importance-weighted payoffs, with exploration that falls over time
    (Auer, Cesa-Bianchi, Freund and Schapire, 2002).
    """

    def weights(self) -> Floats:
        count, rounds = len(self.totals), self.plays.sum() + 1
        explore = min(1.0, math.sqrt(count * math.log(count) / ((math.e - 1) * rounds)))
        weights = np.exp(explore / count * (self.totals - self.totals.max()) / self.scale)
        self._chances: Floats = (1 - explore) * weights / weights.sum() + explore / count
        return np.array(self._chances)

    def _update(self, utility: float) -> None:
        self.totals = raised(self.totals, self.played, utility / self._chances[self.played])


class EpsilonGreedy(_Bandit):
    """Plays the action with the best mean payoff, or with probability epsilon any (Sutton and
    Barto, 2018).
    """

    def __init__(
        self,
        *,
        way: str = "saving_share",
        grid: Grid = None,
        epsilon: float = 0.1,
        risk_aversion: float = 0.0,
    ) -> None:
        super().__init__(way=way, grid=grid, risk_aversion=risk_aversion)
        self.epsilon = parameter("epsilon", epsilon, 0, 1)

    def weights(self) -> Floats:
        if not self.plays.all():
            return leaders(-self.plays)
        return leaders(self.totals / self.plays, self.epsilon)


class UCB(_Bandit):
    """Plays the action with the highest upper confidence bound (UCB1 of Auer, Cesa-Bianchi and
    Fischer, 2002). `exploration` multiplies the bound's width.
    """

    def __init__(
        self,
        *,
        way: str = "saving_share",
        grid: Grid = None,
        exploration: float = 1.0,
        risk_aversion: float = 0.0,
    ) -> None:
        super().__init__(way=way, grid=grid, risk_aversion=risk_aversion)
        self.exploration = parameter("exploration", exploration, 0, 100)

    def weights(self) -> Floats:
        if not self.plays.all():
            return leaders(-self.plays)
        width = np.sqrt(2 * math.log(self.plays.sum()) / self.plays)
        return leaders(self.totals / self.plays / self.scale + self.exploration * width)


class RothErev(_Bandit):
    """Plays in proportion to propensities, which payoffs reinforce and time wears down (Erev and
    Roth, 1998). A share `experimentation` of each reinforcement goes to the other actions.
    """

    def __init__(
        self,
        *,
        way: str = "saving_share",
        grid: Grid = None,
        recency: float = 0.02,
        experimentation: float = 0.05,
        risk_aversion: float = 0.0,
    ) -> None:
        super().__init__(way=way, grid=grid, risk_aversion=risk_aversion)
        self.recency = parameter("recency", recency, 0, 1)
        self.experimentation = parameter("experimentation", experimentation, 0, 1)
        self.propensities = np.ones(len(self.totals))

    def weights(self) -> Floats:
        # After a long run without reward, the propensities underflow together.
        alive = self.propensities.max() > 1e-300
        return self.propensities.copy() if alive else leaders(self.totals)

    def _update(self, utility: float) -> None:
        count = len(self.propensities)
        shares = np.full(count, self.experimentation / max(count - 1, 1))
        shares[self.played] = 1 - self.experimentation
        reward = (utility - self.lowest) / self.scale
        self.propensities = (1 - self.recency) * self.propensities + reward * shares
