"""Strategies that are told what other reports would have earned."""

from __future__ import annotations

import math

import numpy as np

from crowdbid.agents.learner import Grid, Learner, leaders
from crowdbid.agents.strategy import Feedback, Report, View
from crowdbid.arrays import Floats
from crowdbid.jit import kernel
from crowdbid.numerals import parameter


class Hedge(Learner):
    """Exponential weights on each action's total replayed payoff (Freund and Schapire, 1997), with
    the self-tuning rate of AdaHedge (de Rooij, van Erven, Grünwald and Koolen, 2014).
    """

    observes = "replays"

    def __init__(
        self, *, way: str = "saving_share", grid: Grid = None, risk_aversion: float = 0.0
    ) -> None:
        super().__init__(way=way, grid=grid, risk_aversion=risk_aversion)
        self._gap = 0.0
        self._weights = leaders(self.totals)

    def weights(self) -> Floats:
        return self._weights.copy()

    def _learn(self, feedback: Feedback) -> None:
        assert feedback.payoffs is not None
        self.totals = self.totals.copy()
        self._gap = _adahedge(self.totals, self._weights, feedback.payoffs, self._gap)


@kernel
def _adahedge(totals: Floats, weights: Floats, payoffs: Floats, gap: float) -> float:
    """Update `totals` and `weights` in place, and give the new gap.

    The gap sums each round's mix payoff less its expected payoff, and the rate is log(count) / gap.
    """
    count, top, bottom = len(payoffs), payoffs[0], payoffs[0]
    for payoff in payoffs:
        top, bottom = max(top, payoff), min(bottom, payoff)
    if top == bottom:
        return gap
    expected, mass, lead = 0.0, 0.0, -math.inf
    for action in range(count):
        expected += weights[action] * payoffs[action]
        if gap:
            mass += weights[action] * math.exp((payoffs[action] - top) * math.log(count) / gap)
        totals[action] += payoffs[action]
        lead = max(lead, totals[action])
    mix = top + math.log(max(mass, 1e-300)) * gap / math.log(count)
    gap += max(mix - expected, 0.0)
    mass = 0.0
    for action in range(count):
        weights[action] = math.exp((totals[action] - lead) * math.log(count) / gap)
        mass += weights[action]
    for action in range(count):
        weights[action] /= mass
    return gap


class RegretMatching(Learner):
    """Plays each action in proportion to its positive regret so far (Hart and Mas-Colell, 2000)."""

    observes = "replays"

    def weights(self) -> Floats:
        return np.maximum(self.totals, 0.0) if self.totals.max() > 0 else leaders(self.totals)

    def _learn(self, feedback: Feedback) -> None:
        assert feedback.payoffs is not None
        self.totals = np.round(self.totals + feedback.payoffs - feedback.utility, 6)


class BestResponder:
    """Starts truthful. With probability 1 - inertia it moves to its best answer to the last round's
    bids, if that earns more (Cournot, 1838; inertia as in Young, 2004). Needs a fixed market.
    """

    fixed_market = True

    def __init__(self, *, inertia: float = 0.9) -> None:
        self.inertia = parameter("inertia", inertia, 0, 1)
        self.observes = "own"
        self._report: Floats | None = None

    def bid(self, view: View, rng: np.random.Generator) -> Report:
        # Deciding now whether to move spares the search in the rounds in which it stays.
        self.observes = "own" if rng.random() < self.inertia else "best_response"
        return Report(view.truthful if self._report is None else self._report)

    def learn(self, feedback: Feedback) -> None:
        if feedback.best_utility is not None and feedback.best_utility > feedback.utility:
            self._report = feedback.best_report
