"""Learners against known equilibria and worked examples."""

import math
from pathlib import Path

import numpy as np
import pytest

from crowdbid.agents import Feedback, get_strategy
from crowdbid.scenarios import write_market
from reference.markets import APPENDIX_E, single_minded
from reference.models import play

QUIET = {"regret": {"method": "none"}, "optimum": "off"}


def source(market, folder):
    write_market(market, Path(folder, "market"))
    return {"source": str(Path(folder, "market")), "redraw": "never"}


@pytest.mark.slow
@pytest.mark.parametrize("carriers", [2, 4])
@pytest.mark.parametrize("mechanism", ["pay-as-bid", "vcg"])
def test_hedge_finds_the_equilibrium_of_uniform_costs(mechanism, carriers):
    """A first-price bidder asks for 1/n of the saving (Vickrey, 1961), a second-price one for 0."""
    scenario = {"source": "uniform", "carriers": carriers, "orders": 1}
    table = play("hedge", mechanism, scenario, rounds=5000, **QUIET).carriers
    expected = 1 / carriers if mechanism == "pay-as-bid" else 0
    assert table[table["round"] >= 4000].action.mean() == pytest.approx(expected, abs=0.08)


@pytest.mark.parametrize(
    ("name", "rounds"),
    [
        ("hedge", 600),
        ("regret-matching", 600),
        pytest.param("exp3", 12_000, marks=pytest.mark.slow),
    ],
)
def test_with_fixed_costs_the_price_nears_the_second_lowest_cost(name, rounds, tmp_path):
    scenario = source(single_minded(("a", 2), ("a", 5), ("a", 7)), tmp_path)
    table = play(name, "pay-as-bid", scenario, rounds=rounds, **QUIET).rounds
    # The cheapest carrier's grid moves its bid in steps of 0.4.
    assert table.spend[rounds * 3 // 4 :].mean() == pytest.approx(5, abs=0.8)


def test_a_best_responder_finds_the_overbid_of_appendix_e(tmp_path):
    population = [{"strategy": "best-response", "inertia": 0}, {"strategy": "truthful"}]
    scenario = source(APPENDIX_E, tmp_path)
    tables = [
        play(population, scenario=scenario, rounds=3, seed=seed).carriers for seed in range(6)
    ]
    earned = [
        table.utility[table.carrier == "c1"].tolist()
        for table in tables
        if table.strategy[0] == "best-response"
    ]
    assert earned
    assert all(each == [1, 4, 4] for each in earned)


def test_hedge_matches_adahedge_as_published():
    """The algorithm of de Rooij and others (2014), in losses."""

    def mix(rate, losses):
        if rate == math.inf:
            return (losses == losses.min()) / (losses == losses.min()).sum(), losses.min()
        weights = np.exp(-rate * (losses - losses.min()))
        return weights / weights.sum(), losses.min() - math.log(weights.mean()) / rate

    hedge, total, gap = get_strategy("hedge", grid=[0, 0.1, 0.2, 0.3]), np.zeros(4), 0.0
    for loss in np.random.default_rng(1).normal([0, 0.1, 0.2, 0], 1, (200, 4)):
        rate = math.log(4) / gap if gap else math.inf
        weights, before = mix(rate, total)
        assert hedge.weights() == pytest.approx(weights)
        total = total + loss
        gap += max(0, weights @ loss - (mix(rate, total)[1] - before))
        hedge.learn(Feedback(None, 0, 0, -loss))


@pytest.mark.parametrize(
    "name", ["hedge", "regret-matching", "exp3", "epsilon-greedy", "ucb", "roth-erev", "q-learning"]
)
def test_every_learner_settles_on_a_clearly_best_action(name):
    learner, rng = get_strategy(name, grid=[0, 0.1, 0.2]), np.random.default_rng(0)
    played = []
    for _ in range(2000):
        payoffs = np.array([0.1, 0.9, -0.2]) + rng.normal(0, 0.05, 3)
        played.append(learner.choose(rng))
        learner.learn(Feedback(0, 0, payoffs[played[-1]], payoffs))
    assert played[-500:].count(1) > 350
