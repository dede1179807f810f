"""Q-learning: of one carrier round by round, and of all a market's carriers in one compiled loop.

After playing the action a in the state s, earning u and coming to the state s', a learner sets

    Q(s, a) += rate * (u + discount * max over b of Q(s', b) - Q(s, a)).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crowdbid.agents.learner import TIE_MARGIN, Grid, Learner, leaders
from crowdbid.agents.strategy import Feedback, View
from crowdbid.arrays import Floats, Ints
from crowdbid.errors import InputError
from crowdbid.jit import bare
from crowdbid.numerals import parameter
from crowdbid.regret.risk import felt

STATES = 3
"""Lost, won, and won at a loss."""


class QLearning(Learner):
    """Q-learning (Watkins and Dayan, 1992). The state is the last outcome: lost, won, or won at a
    loss; without `memory` there is one state. Exploration falls by `exp(-epsilon_decay * round)`.
    Values start at `optimism` times what its largest saving would be worth if earned for ever.
    """

    def __init__(
        self,
        *,
        way: str = "saving_share",
        grid: Grid = None,
        rate: float = 0.1,
        discount: float = 0.5,
        epsilon: float = 0.1,
        epsilon_decay: float = 0.0,
        optimism: float = 0.0,
        memory: bool = True,
        risk_aversion: float = 0.0,
    ) -> None:
        super().__init__(way=way, grid=grid, risk_aversion=risk_aversion)
        self.rate = parameter("rate", rate, 0, 1)
        self.discount = parameter("discount", discount, 0, 0.999)
        self.epsilon = parameter("epsilon", epsilon, 0, 1)
        self.epsilon_decay = parameter("epsilon_decay", epsilon_decay, 0, 1)
        self.optimism = parameter("optimism", optimism, 0, 100)
        if not isinstance(memory, bool | np.bool_):
            raise InputError(f"memory is {memory!r}. It must be true or false.")
        self.memory = bool(memory)
        self.values = np.zeros((STATES if memory else 1, len(self.totals)))
        self.state = 0
        self.rounds = 0
        self._awaits_start = self.optimism > 0

    def action(self, view: View, rng: np.random.Generator) -> int:
        # Optimism needs a scale of money, which comes with the first view that has a saving.
        if self._awaits_start and not self._committed and view.savings.any():
            largest = float(felt(view.savings.max(), self.risk_aversion))
            self.values = self.values + self.optimism * largest / (1 - self.discount)
            self._awaits_start = False
        return super().action(view, rng)

    def _exploration(self) -> float:
        return self.epsilon * math.exp(-self.epsilon_decay * self.rounds)

    def weights(self) -> Floats:
        return leaders(self.values[self.state], self._exploration())

    def choose(self, rng: np.random.Generator) -> int:
        self.played = _draw_from_leaders(self.values[self.state], self._exploration(), rng.random())
        return self.played

    def state_after(self, feedback: Feedback) -> int:
        """The state to which a result leads."""
        if not self.memory or feedback.won is None:
            return 0
        return 1 if feedback.utility >= 0 else 2

    def _learn(self, feedback: Feedback) -> None:
        state = self.state_after(feedback)
        values, cell = self.values.copy(), (self.state, self.played)
        best_next = values.item(state, values[state].argmax())
        target, value = feedback.utility + self.discount * best_next, values.item(cell)
        values[cell] = value + self.rate * (target - value)
        self.values, self.state = values, state
        self.rounds += 1


@bare
def _draw_from_leaders(scores: Floats, epsilon: float, chance: float) -> int:
    """The action that `Learner.choose` takes from `leaders`, for a `chance` from 0 to 1."""
    top, size = scores[0], 0.0
    for score in scores:
        top, size = max(top, score), max(size, abs(score))
    least, best = top - TIE_MARGIN * size, 0
    for score in scores:
        best += score >= least
    for_all = epsilon / len(scores)
    for_best = for_all + (1 - epsilon) / best
    whole = 0.0
    for score in scores:
        whole += for_best if score >= least else for_all
    edge = 0.0
    for action in range(len(scores) - 1):
        edge += for_best if scores[action] >= least else for_all
        if chance * whole < edge:
            return action
    return len(scores) - 1


class Team(NamedTuple):
    """Several learners as arrays, with an entry for each. `values` is padded to the largest."""

    values: Floats  # (learners, STATES, actions)
    actions: Ints
    state: Ints
    rounds: Ints
    rate: Floats
    discount: Floats
    epsilon: Floats
    epsilon_decay: Floats

    @classmethod
    def of(cls, learners: Sequence[QLearning]) -> Team:
        """A copy of these learners as they are."""
        actions = np.array([each.values.shape[1] for each in learners])
        values = np.zeros((len(learners), STATES, actions.max()))
        for own, learner in zip(values, learners, strict=True):
            own[: len(learner.values), : learner.values.shape[1]] = learner.values
        return cls(
            values,
            actions,
            state=np.array([each.state for each in learners]),
            rounds=np.array([each.rounds for each in learners]),
            rate=np.array([each.rate for each in learners]),
            discount=np.array([each.discount for each in learners]),
            epsilon=np.array([each.epsilon for each in learners]),
            epsilon_decay=np.array([each.epsilon_decay for each in learners]),
        )

    def hand_back(self, learners: Sequence[QLearning]) -> None:
        """Give the learners what the team has learnt."""
        for at, learner in enumerate(learners):
            learner.values = self.values[at, : len(learner.values), : self.actions[at]].copy()
            learner.state, learner.rounds = self.state.item(at), self.rounds.item(at)


class Known(NamedTuple):
    """What a team gets in some cases, each held in the slot `case % slots`.

    A case is a whole number. It begins with a key of its round, and each further digit is a
    learner's action. An empty slot has the case -1.
    """

    cases: Ints  # (slots,)
    utilities: Floats  # (slots, learners), as they are felt
    states: Ints  # (slots, learners)


class Stretch(NamedTuple):
    """Some rounds. A round's key stands for all that decides its result, beside the actions.

    Each has two: one for its own order of ties, and one for results that hold under any order.
    """

    keys: Ints  # (rounds, 2)
    chances: Floats  # (rounds, learners), from 0 to 1
    played: Ints  # (rounds, learners), to be filled in
    slots: Ints  # (rounds,), to be filled in


@bare
def case_number(key: int, played: Ints, actions: Ints) -> int:
    """The number of a case. `actions` says how many each learner has."""
    for learner in range(len(played)):
        key = key * actions[learner] + played[learner]
    return key


@bare
def play_known(team: Team, known: Known, stretch: Stretch, begin: int, end: int) -> int:
    """Play rounds of a stretch until a case is not `known`, and give the round at which it stops.

    That round has its actions drawn, but nobody has learnt from it.
    """
    for number in range(begin, end):
        played = stretch.played[number]
        for at in range(len(played)):
            epsilon = team.epsilon[at] * math.exp(-team.epsilon_decay[at] * team.rounds[at])
            scores = team.values[at, team.state[at], : team.actions[at]]
            played[at] = _draw_from_leaders(scores, epsilon, stretch.chances[number, at])
        slot = -1
        for key in stretch.keys[number]:
            case = case_number(key, played, team.actions)
            if known.cases[case % len(known.cases)] == case:
                slot = case % len(known.cases)
        if slot < 0:
            return number
        stretch.slots[number] = slot
        for at in range(len(played)):
            values, state = team.values[at], known.states[slot, at]
            best_next = values[state, 0]
            for action in range(team.actions[at]):
                best_next = max(best_next, values[state, action])
            target = known.utilities[slot, at] + team.discount[at] * best_next
            value = values[team.state[at], played[at]]
            values[team.state[at], played[at]] = value + team.rate[at] * (target - value)
            team.state[at] = state
            team.rounds[at] += 1
    return end
