"""A few updates of each learner, worked out by hand from its source's formulas."""

import copy
from dataclasses import replace
from math import e, exp, log, sqrt

import numpy as np
import pytest
from pytest import approx

from crowdbid import InputError
from crowdbid.agents import Feedback, get_strategy
from crowdbid.agents.learner import Learner
from crowdbid.agents.registry import PATHS
from reference.models import build

LEARNERS = [name for name in PATHS if isinstance(get_strategy(name), Learner)]


def learner(name, actions=2, **parameters):
    return get_strategy(name, grid=[0, 0.5, 0.75][:actions], **parameters)


def tell(agent, action, utility, payoffs=None, won=0):
    """One round in which this action was drawn. Gives the next round's weights."""
    agent.weights()
    agent.played = action
    agent.learn(Feedback(won, 0.0, utility, payoffs and np.array(payoffs, dtype=float)))
    return agent.weights().tolist()


def shares(*weights):
    return [each / sum(weights) for each in weights]


def test_hedge():
    agent = learner("hedge")
    assert agent.weights().tolist() == [0.5, 0.5]
    # At first the mix payoff is the best one, so the gap is 2 - 1 and the rate log 2.
    assert tell(agent, 0, 2, [2, 0]) == approx([4 / 5, 1 / 5])
    assert tell(agent, 0, 7, [7, 7]) == approx([4 / 5, 1 / 5])
    # The mix payoff is log2(4/5 + 8/5), and the expected one 3/5.
    gap = 1 + log(12 / 5, 2) - 3 / 5
    assert tell(agent, 0, 0, [0, 3]) == approx(shares(2 ** (2 / gap), 2 ** (3 / gap)))


def test_regret_matching():
    agent = learner("regret-matching", 3)
    assert tell(agent, 1, 1, [4, 1, 0]) == [3, 0, 0]
    assert tell(agent, 0, 2, [2, 4, 2.5]) == [3, 2, 0]
    assert tell(learner("regret-matching", 3), 1, 5, [4, 5, 0]) == [0, 1, 0]


def test_exp3():
    def chances(round, lead, scale):
        explore = sqrt(2 * log(2) / ((e - 1) * round))
        mixed = shares(exp(explore / 2 * lead / scale), 1)
        return [(1 - explore) * each + explore / 2 for each in mixed]

    agent = learner("exp3")
    second = chances(2, 3 / 0.5, scale=3)
    assert tell(agent, 0, 3) == approx(second)
    assert tell(agent, 1, -1) == approx(chances(3, 6 + 1 / second[1], scale=4))


def test_epsilon_greedy():
    agent = learner("epsilon-greedy", epsilon=0.2)
    assert tell(agent, 0, 4) == [0, 1]
    assert tell(agent, 1, 3) == approx([0.9, 0.1])
    # Action 0 has the larger total, 5, but the smaller mean.
    assert tell(agent, 0, 1) == approx([0.1, 0.9])


@pytest.mark.parametrize(("exploration", "next_action"), [(1.1, [1, 0]), (1.2, [0, 1])])
def test_ucb(exploration, next_action):
    """Scaled means are 1 and 1/2, and widths sqrt(log 3) and sqrt(2 log 3): a tie at 1.152."""
    agent = learner("ucb", exploration=exploration)
    assert tell(agent, 0, 4) == [0, 1]
    assert tell(agent, 1, 2) == [1, 0]
    assert tell(agent, 0, 4) == next_action


def test_roth_erev():
    agent = learner("roth-erev", 3, recency=0.5, experimentation=0.2)
    assert tell(agent, 0, 4) == approx([1.3, 0.6, 0.6])
    # The worst payoff so far reinforces nothing, and then 1 lies 5/8 of the way from -4 to 4.
    assert tell(agent, 1, -4) == approx([0.65, 0.3, 0.3])
    assert tell(agent, 2, 1) == approx([0.325 + 0.0625, 0.15 + 0.0625, 0.15 + 0.5])


def test_q_learning():
    agent = learner("q-learning", rate=0.5, discount=0.25, epsilon=0.2)
    assert tell(agent, 1, 8) == approx([0.5, 0.5])  # lost -> won: (8 + 0) / 2
    assert tell(agent, 0, 0, won=None) == approx([0.1, 0.9])  # won -> lost: (0 + 4 / 4) / 2
    tell(agent, 0, -2)  # lost -> won at a loss: (-2 + 0) / 2
    assert tell(agent, 1, 0) == approx([0.9, 0.1])  # won at a loss -> won: (0 + 0.5 / 4) / 2
    tell(agent, 0, 2)  # won -> won: 0.5 + (2 + 0.5 / 4 - 0.5) / 2
    assert agent.values.tolist() == [[-1, 4], [1.3125, 0], [0, 0.0625]]


def test_best_response_moves_only_for_a_strict_gain_and_only_when_awake():
    view = build("truthful").views()["c1"]
    agent, rng = get_strategy("best-response", inertia=0.75), np.random.default_rng(0)
    for best, wanted in ((2, view.truthful), (2.5, view.fees)):
        agent.learn(Feedback(0, 5, 2, None, view.fees, best))
        assert agent.bid(view, rng).prices is wanted
    asked = [agent.bid(view, rng) and agent.observes == "best_response" for _ in range(1000)]
    assert sum(asked) == approx(250, abs=45)


def test_an_action_is_drawn_in_proportion_to_its_weight():
    agent, rng = learner("regret-matching", 3), np.random.default_rng(0)
    assert tell(agent, 1, 1, [4, 1, 2]) == [3, 0, 1]
    drawn = np.bincount([agent.choose(rng) for _ in range(1000)])
    assert drawn[1] == 0
    assert drawn[0] == approx(750, abs=45)


def test_a_draw_that_rounds_up_to_the_total_weight_is_the_last_action():
    agent, rng = learner("regret-matching"), np.random.default_rng(0)
    agent.totals = np.array([0, 5e-324])
    assert {agent.choose(rng) for _ in range(20)} == {1}


@pytest.mark.parametrize("name", LEARNERS)
def test_what_a_user_collects_stays_as_it_was(name):
    agent, collected = learner(name), []
    for action, utility in ((0, 1), (1, 3), (1, -2), (0, 5)):
        public = [value for key, value in vars(agent).items() if not key.startswith("_")]
        arrays = [agent.weights(), *(each for each in public if isinstance(each, np.ndarray))]
        collected += zip(arrays, copy.deepcopy(arrays), strict=True)
        tell(agent, action, utility, [utility, 2])
    assert all(np.array_equal(*pair) for pair in collected)
    before = agent.weights().tolist()
    agent.weights()[:] = -1
    assert agent.weights().tolist() == before


def test_an_optimist_starts_at_the_worth_of_its_largest_saving_for_ever():
    view, rng = build("truthful").views()["c1"], np.random.default_rng(0)
    for fear, worth in (0, view.savings.max()), (0.5, view.savings.max() ** 0.5):
        agent = get_strategy("q-learning", optimism=2, discount=0.75, risk_aversion=fear)
        agent.bid(replace(view, _savings=view.savings * 0), rng)
        assert not agent.values.any()
        agent.bid(view, rng)
        agent.bid(view, rng)
        assert agent.values == approx(np.full((3, 22), 8 * worth))


def test_q_learning_without_memory_and_with_exploration_that_decays():
    halving = {"epsilon": 0.8, "epsilon_decay": np.log(2)}
    agent = learner("q-learning", rate=0.5, discount=0.25, memory=False, **halving)
    assert tell(agent, 1, 8) == approx([0.2, 0.8])
    assert tell(agent, 0, 0, won=None) == approx([0.1, 0.9])
    assert agent.values.tolist() == [[0.5, 4]]
    with pytest.raises(InputError, match="memory is 'no'"):
        learner("q-learning", memory="no")


def test_a_q_learner_draws_as_any_learner_would_from_its_weights():
    rng = np.random.default_rng(0)
    for seed in range(300):
        agent = learner("q-learning", 5, epsilon=rng.choice([0, 0.3, 1]))
        agent.values = rng.integers(-3, 2, (3, 5)) * (1 + 1e-12 * rng.random((3, 5)))
        plain = Learner.choose(agent, np.random.default_rng(seed))
        assert agent.choose(np.random.default_rng(seed)) == plain
