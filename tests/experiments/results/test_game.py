from types import SimpleNamespace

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


def played(rows, warm_up=0):
    """Results with these rows of (mechanism, share, replication, round, strategy, utility)."""
    columns = ["mechanism", "population.0.share", "replication", "round", "strategy", "utility"]
    carriers = pd.DataFrame(rows, columns=columns)
    return SimpleNamespace(
        by_strategy=lambda: carriers,
        pieces=lambda table, columns, where: [
            carriers[carriers["mechanism"].isin(where["mechanism"])]
        ],
        keys=["population.0.share"],
        warm_up=warm_up,
    )


def test_payoffs_and_intervals_by_hand():
    # After the warm-up, a's means in the three replications are 1, 2 and 6, and b always earns 5.
    rows = [
        ("m", share, replication, number, strategy, utility)
        for share in (0.3, 0.35)
        for replication, mean in enumerate([1, 2, 6])
        for number, own in enumerate([100, mean - 1, mean + 1])
        for strategy, utility in [("a", own), ("b", 1), ("b", 2), ("b", 12)]
    ]
    rows += [("other", 0.3, 0, 1, "a", 1000), ("m", 0.9, 0, 1, "a", 7)]
    game = empirical_game(played(rows, warm_up=1), "m")
    assert game.shares.to_numpy().tolist() == [[0.25, 0.75], [1, 0]]
    np.testing.assert_allclose(game.payoffs, [[3, 5], [7, np.nan]])
    # Student's t for two degrees of freedom is 4.303, and the variance of 1, 2, 6 is 7.
    wanted = [[4.303 * (7 / 3) ** 0.5, 0], [np.nan, np.nan]]
    np.testing.assert_allclose(game.errors, wanted, rtol=1e-3)
    with pytest.raises(InputError, match="Too few mixes contain 'b'"):
        game.payoffs_at([0.5, 0.5])
    with pytest.raises(InputError, match="two or more strategies"):
        empirical_game(played(rows), "other")


def linear_game(mixes, matrix):
    shares = pd.DataFrame(mixes, columns=["a", "b", "c"])
    payoffs = pd.DataFrame(shares.to_numpy() @ np.transpose(matrix), columns=shares.columns)
    return EmpiricalGame(shares, payoffs, payoffs * 0)


MIXES = [[0.6, 0.2, 0.2], [0.2, 0.6, 0.2], [0.2, 0.2, 0.6], [0.4, 0.3, 0.3]]


def test_a_linear_game_is_interpolated_exactly_and_only_at_a_mix():
    matrix = np.array([[0, -1, 2], [3, 0, -1], [-2, 1, 0]])
    game = linear_game(MIXES, matrix)
    assert game.payoffs_at([0.1, 0.7, 0.2]) == pytest.approx(matrix @ [0.1, 0.7, 0.2])
    for wrong in [0.5, 0.5], [0.6, 0.6, -0.2], [0.3, 0.3, 0.3], [0.4, 0.4, 0.4], [np.nan, 0.5, 0.5]:
        with pytest.raises(InputError, match="a share for each of a, b, c"):
            game.payoffs_at(wrong)
    on_a_line = linear_game([[0.2, 0.4, 0.4], [0.4, 0.3, 0.3], [0.6, 0.2, 0.2]], matrix)
    with pytest.raises(InputError, match="Too few mixes"):
        on_a_line.payoffs_at(MIXES[0])


def test_constant_payoffs_follow_the_replicator_s_closed_form():
    # x_i(t) is proportional to x_i(0) exp(u_i t), and a step lasts 0.2 over the widest gap, 4.
    start, earns = np.array([0.5, 0.3, 0.2]), np.array([1, 2, 5])
    path = linear_game(MIXES, np.tile(earns, (3, 1)).T).replicator(start, steps=6)
    wanted = start * np.exp(np.outer(np.arange(7) * 0.05, earns))
    np.testing.assert_allclose(path, wanted / wanted.sum(axis=1, keepdims=True))
    still = linear_game(MIXES, np.zeros((3, 3))).replicator(start, steps=1)
    np.testing.assert_allclose(still, [start, start])


def test_the_widest_gap_of_any_mix_sets_the_step():
    # Only a earns, ten times its share: 6 at most in the mixes played, and 5 at the start.
    path = linear_game(MIXES, np.diag([10, 0, 0])).replicator([0.5, 0.25, 0.25], steps=1)
    assert path.a[1] / (1 - path.a[1]) == pytest.approx(np.exp(0.2 * 5 / 6))
