"""Learners that fear risk."""

import numpy as np
import pytest

from crowdbid import InputError
from crowdbid.agents import Feedback, get_strategy
from crowdbid.regret.risk import certainty_equivalent, felt

LEARNERS = ["hedge", "regret-matching", "exp3", "epsilon-greedy", "ucb", "roth-erev", "q-learning"]


def share_of_gambles(name, risk_aversion):
    """Action 0 earns 1 for sure. Action 1 earns 8 one time in four, which feels like 0.38."""
    quick = {"rate": 0.02, "discount": 0} if name == "q-learning" else {}
    learner = get_strategy(name, grid=[0, 0.5], risk_aversion=risk_aversion, **quick)
    rng, played = np.random.default_rng(1), []
    for _ in range(3000):
        payoffs = np.array([1.0, 8.0 * (rng.random() < 0.25)])
        played.append(learner.choose(rng))
        learner.learn(Feedback(0, 0.0, payoffs[played[-1]], payoffs))
    return np.mean(played[-1000:])


@pytest.mark.parametrize("name", LEARNERS)
def test_a_learner_that_fears_risk_gives_up_a_gamble_of_higher_mean(name):
    assert share_of_gambles(name, 0.8) < 0.4 < 0.6 < share_of_gambles(name, 0)


def test_the_certainty_equivalent_of_a_coin_toss():
    assert felt([-4, 0, 9], 0.5).tolist() == [-2, 0, 3]
    assert certainty_equivalent(felt([0, 100], 0.5).mean(), 0.5) == 25
    assert certainty_equivalent(-3, 0.5) == -9


@pytest.mark.parametrize("value", [1, -0.1, "0.5"])
def test_risk_aversion_lies_from_0_to_under_1(value):
    with pytest.raises(InputError, match="risk_aversion is"):
        get_strategy("hedge", risk_aversion=value)
