from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from crowdbid import Market
from crowdbid.regret import run_auction
from crowdbid.regret.equilibrium.outcomes import optimal_costs, outcomes
from reference.games import POOL, Opaque, Quorum, evenly_spaced, game_of


def test_draws_are_uniform_without_replacement_or_one_of_each_role():
    drawn = [tuple(types) for types, _ in game_of(evenly_spaced(5), "vcg", 3).draws(("x",), 1024)]
    counts = Counter(map(frozenset, drawn))
    assert len(counts) == 10 and {len(each) for each in counts} == {3}
    assert max(abs(count - 102.4) for count in counts.values()) < 12
    draws = game_of(POOL, "vcg", 2, ["x", "y", "y", "x"]).draws(("x",), 16)
    pairs = Counter(tuple(types.tolist()) for types, _ in draws)
    assert pairs == dict.fromkeys([(0, 1), (0, 2), (3, 1), (3, 2)], 4)


def test_a_sample_goes_on_where_an_earlier_one_ended():
    game = game_of(evenly_spaced(40), "vcg", 3)
    whole, rest = game.draws(("x",), 24), game.draws(("x",), 4, skip=20)
    assert [(a.tolist(), b) for a, b in whole][20:] == [(a.tolist(), b) for a, b in rest]


def test_lookalikes_are_many_types_that_differ_by_one_amount():
    costs = {f"a{k}": {"a": k / 40} for k in range(30)}
    costs |= {f"b{k}": {"b": k / 40} for k in range(19)}
    costs |= {f"same{k}": {"c": 0.5} for k in range(30)}
    costs |= {f"either{k}": {"a": k / 40, "b": k / 40 + 0.1} for k in range(21)}
    costs |= {f"free{k}": {"a": k / 40, "c": k / 80} for k in range(30)}
    game = game_of(Market.of(dict.fromkeys("abc", 1), costs), "vcg", 2)
    assert sorted(map(len, game.lookalikes(game.roles[0]))) == [21, 30]


def test_outcomes_of_a_whole_pool_are_those_of_its_one_auction():
    game = game_of(POOL, "pay-as-bid", 4)
    profile = np.array([1, 9, 2, 3, 1, 4, 2.5]) * 1e6
    alone = run_auction(replace(POOL, asks=game.asks(profile)), "pay-as-bid", regret="none")
    found = outcomes(game, profile, 8)
    assert found.spend == pytest.approx(alone.spend) and alone.spend == 11
    assert found.system_cost == pytest.approx(alone.system_cost) and alone.system_cost == 7.3
    assert optimal_costs(game, 8) == pytest.approx(1.1 + 0.4)


@pytest.mark.parametrize(
    ("rule", "share"),
    [
        ("greedy", 1),
        ("pay-as-bid(reserve=0.3)", 0.3),
        ("posted-price(share=0.4)", 0.4),
        ("core(reserve=0.3)", 0.3),
        (Opaque("greedy(reserve=2)"), 2),
        (Quorum(), 1),
    ],
)
def test_a_ceiling_is_the_reserve_unless_rivals_can_lift_it(rule, share):
    np.testing.assert_allclose(game_of(POOL, rule, 2).ceilings, share * POOL.fee_ticks, atol=1e-6)
