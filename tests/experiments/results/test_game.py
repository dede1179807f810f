import numpy as np
import pandas as pd
import pytest

from crowdbid import InputError
from crowdbid.experiments import Experiment, empirical_game, run
from crowdbid.experiments.results.game import EmpiricalGame


@pytest.mark.parametrize("unit", [1, 1e6])
def test_hawks_and_doves_settle_at_value_over_cost(unit):
    hawks = np.linspace(0, 1, 5)
    shares = pd.DataFrame({"hawk": hawks, "dove": 1 - hawks})
    value, cost = 1 * unit, 4 * unit
    payoffs = shares @ np.array([[(value - cost) / 2, 0], [value, value / 2]])
    payoffs = payoffs.set_axis(shares.columns, axis=1).where(shares > 0)
    game = EmpiricalGame(shares, payoffs, payoffs * 0)
    for start in (0.05, 0.9):
        assert game.replicator([start, 1 - start]).hawk.iloc[-1] == pytest.approx(0.25, abs=0.01)
    assert game.replicator([0, 1]).hawk.max() == 0


@pytest.mark.parametrize("sweep", [{}, {"seed": [1], "population.1.share": [0.5]}])
def test_a_game_needs_a_sweep_of_shares_alone(tmp_path, sweep):
    small = {"rounds": 1, "replications": 1, "scenario": {"carriers": 2, "orders": 1}}
    study = Experiment(
        mechanisms=["greedy"], population=["truthful", "noisy"], sweep=sweep, **small
    )
    with pytest.raises(InputError, match="a sweep over `shares` and nothing else"):
        empirical_game(run(study, tmp_path), "greedy")


def test_the_truth_takes_over_a_second_price_auction(tmp_path):
    experiment = Experiment(
        rounds=200,
        replications=2,
        mechanisms=["vcg"],
        scenario={"source": "uniform", "carriers": 4, "orders": 1},
        population=[{"strategy": "truthful"}, {"strategy": "overbid", "saving_share": 0.7}],
        regret={"method": "none"},
        sweep={"population.1.share": [0, 0.25, 0.5, 0.55, 0.75]},
    )
    results = run(experiment, tmp_path / "out")
    game = empirical_game(results, "vcg")
    assert game.shares.overbid.tolist() == [0, 0.25, 0.5, 0.75]
    assert np.isnan(game.payoffs.overbid[0])
    # Among n truthful bidders with uniform costs, each expects 1 / (n (n + 1)).
    assert game.payoffs.truthful[0] == pytest.approx(1 / 20, abs=0.007)
    assert game.replicator([0.3, 0.7]).truthful.iloc[-1] > 0.99
    with pytest.raises(InputError, match="no mechanism 'greedy'"):
        empirical_game(results, "greedy")
