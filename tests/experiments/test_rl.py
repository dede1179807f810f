import warnings

import pytest

from crowdbid import InputError
from crowdbid.experiments import Experiment
from crowdbid.experiments.rl import AuctionEnv
from reference.models import CITY, play

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    from pettingzoo.test import parallel_api_test, parallel_seed_test


def make(**options):
    return AuctionEnv(Experiment(rounds=6, scenario=CITY), "greedy", **options)


def test_pettingzoo_s_own_tests(capsys):
    parallel_api_test(make(), num_cycles=20)
    parallel_seed_test(make, num_cycles=20)
    assert "Passed Parallel API test" in capsys.readouterr().out


def test_rewards_are_the_utilities_of_the_scripted_model():
    env = make(way="markup", grid=[0, 0.5])
    env.reset(seed=7)
    rewards = []
    while env.agents:
        observations, earned, *_ = env.step(dict.fromkeys(env.agents, 1))
        assert all(
            env.observation_space(name).contains(each) for name, each in observations.items()
        )
        rewards += earned.values()
    scripted = play({"strategy": "overbid", "markup": 0.5}, rounds=6, seed=7)
    assert rewards == scripted.carriers.utility.tolist()


def test_an_observation_is_the_coming_market_and_the_last_result():
    env = make()
    seen, last = env.reset()[0], dict.fromkeys(env.agents, (0, 0))
    for _ in range(2):
        for name, view in env.model.views().items():
            saving, cost = max(zip(view.savings, view.costs, strict=True), default=(0, 0))
            wanted = [(view.savings > 0).sum(), saving, cost, *last[name]]
            assert seen[name].tolist() == pytest.approx(wanted)
        seen = env.step(dict.fromkeys(env.agents, 2))[0]
        last = {
            row.carrier: (int(row.bundle != ""), row.utility)
            for row in env.model.carriers.itertuples()
        }
    assert any(won for won, _ in last.values())


def test_other_carriers_follow_the_population_and_episodes_differ():
    env = make(carriers=["c2"])
    costs = []
    for _ in range(2):
        env.reset()
        env.step({"c2": 0})
        costs.append(env.model.rounds.optimal_cost[0])
    assert env.model.carriers.strategy.value_counts().to_dict() == {"truthful": 7, "rl": 1}
    assert costs[0] != costs[1]
    with pytest.raises(InputError, match="action of 'c2' is 99"):
        env.step({"c2": 99})


def test_copies_share_their_markets_unless_each_gets_a_seed():
    def episodes(seed):
        env = make()
        return [sum(env.reset(seed=each)[0].values()).tolist() for each in (seed, None, None)]

    assert episodes(None) == episodes(None)
    assert not any(map(episodes(2).__contains__, episodes(3)))
