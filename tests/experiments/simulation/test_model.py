import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest

from crowdbid import InputError, PluginError
from crowdbid.experiments import AuctionModel, Experiment
from crowdbid.scenarios import synthetic_market
from reference.auctions import best_saving, plain_rows
from reference.models import CITY, build, play

MIXED = [
    {"strategy": "truthful", "share": 0.25},
    {"strategy": "overbid", "share": 0.25},
    {"strategy": "noisy"},
    {"strategy": "hedge"},
]


def test_the_same_seed_gives_the_same_tables():
    first, second, other = (play(MIXED, "vcg", rounds=4, seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first.carriers, second.carriers, check_exact=True)
    pd.testing.assert_frame_equal(first.rounds, second.rounds, check_exact=True)
    assert not first.rounds.equals(other.rounds)


def test_mechanisms_face_the_same_draws_and_replications_do_not():
    experiment = Experiment(scenario=CITY, population=MIXED)
    models = [AuctionModel(experiment, *each) for each in (("vcg", 0), ("greedy", 0), ("vcg", 1))]
    for model in models * 3:
        model.step()
    vcg, greedy, later = (model.rounds.optimal_cost.tolist() for model in models)
    assert vcg == greedy != later
    assert len(set(vcg)) == 3
    assert models[0].carriers.strategy.equals(models[1].carriers.strategy)


def test_measuring_changes_no_play():
    plain, watched = (
        play(MIXED, "vcg", rounds=6, regret=regret) for regret in ({"method": "none"}, {"every": 1})
    )
    columns = ["action", "bundle", "payment"]
    pd.testing.assert_frame_equal(plain.carriers[columns], watched.carriers[columns])


def test_the_accounts_add_up():
    model = play(MIXED, rounds=1, scenario=CITY | {"fare_ratio": 1.5}, bidding={"max_bids": 2})
    market = synthetic_market(seed=1, **CITY).capped(2)
    (row,), carriers = model.rounds.itertuples(), model.carriers
    served = {order for bundle in carriers.bundle if bundle for order in bundle.split("+")}
    left = [
        fee for order, fee in zip(market.orders, market.fees, strict=True) if order not in served
    ]
    assert row.outsourced == len(left)
    assert row.system_cost == pytest.approx(carriers.cost.sum() + sum(left))
    assert row.spend == pytest.approx(carriers.payment.sum() + sum(left))
    assert row.profit == pytest.approx(1.5 * market.fees.sum() - row.spend)
    best = best_saving(plain_rows(market.bids())) / 1e6
    assert row.optimal_cost == pytest.approx(market.fees.sum() - best)


def test_the_optimum_can_be_bounded_or_left_out():
    exact, bound, off = (
        play("truthful", rounds=5, optimum=kind).rounds for kind in ("exact", "lp_bound", "off")
    )
    assert (bound.optimal_cost_bound <= exact.optimal_cost + 1e-9).all()
    assert (bound.optimal_cost_bound > 0.9 * exact.optimal_cost).all()
    for column in (bound.optimal_cost, off.optimal_cost, off.optimal_cost_bound):
        assert column.isna().all()


def test_unmeasured_rounds_and_carriers_are_missing():
    table = play(MIXED, rounds=5, regret={"every": 2, "carriers": 3}).carriers
    for column in ("regret", "bound", "regret_kind", "gain", "case", "open_gain"):
        assert table.groupby("round")[column].count().tolist() == [3, 0, 3, 0, 3]
    assert table.dropna(subset="regret").carrier.nunique() > 3


def test_the_data_collector_holds_the_same_rows():
    model = play(MIXED, rounds=3, regret={"every": 2})
    collected = model.datacollector.get_agent_vars_dataframe().reset_index(drop=True)
    pd.testing.assert_frame_equal(collected.astype(model.carriers.dtypes), model.carriers)
    pd.testing.assert_frame_equal(model.datacollector.get_model_vars_dataframe(), model.rounds)


def test_shares_become_counts_by_largest_remainder():
    shares = {"truthful": 0.3, "overbid": 0.45, "noisy": 0.25}
    model = build([{"strategy": name, "share": share} for name, share in shares.items()])
    labels = [agent.label for agent in model.agents]
    assert [labels.count(name) for name in shares] == [2, 4, 2]


def test_learning_regret_is_the_lead_of_the_best_fixed_action():
    """Alone under pay-as-bid, a carrier earns the share that it asks of its saving."""
    scenario = {"source": "uniform", "carriers": 1, "orders": 1}
    table = play(
        {"strategy": "exp3", "grid": [0.2, 0.8]}, "pay-as-bid", scenario, rounds=30
    ).carriers
    expected = (0.8 * (1 - table.cost) - table.utility).expanding().mean()
    assert table.learning_regret.tolist() == pytest.approx(expected.tolist(), abs=2e-6)
    assert expected.iloc[-1] > 0.01


def test_feasible_bundles_break_the_guarantee_of_vcg():
    def largest(bundles):
        regret = {"every": 1, "bundles": bundles}
        return play(
            "truthful", "vcg", rounds=3, bidding={"max_bids": 1}, regret=regret
        ).carriers.regret.max()

    assert largest("truthful") == 0 < largest("feasible")


@pytest.mark.parametrize("mechanism", ["vcg", "greedy"])
@pytest.mark.parametrize("empty", [{"carriers": 0}, {"orders": 0}, {"detour_tolerance": 0}])
def test_an_empty_market_is_valid(mechanism, empty):
    groups = [{"strategy": name} for name in ("hedge", "coalition", "misreport", "noisy")]
    rounds = play(groups, mechanism, CITY | empty, rounds=2).rounds
    assert rounds.compensation.tolist() == [0, 0]
    assert rounds.system_cost.equals(rounds.optimal_cost)


def test_a_finished_model_is_freed():
    model = weakref.ref(play(MIXED, rounds=2))
    gc.collect()
    assert model() is None


@pytest.mark.parametrize("mechanism", ["core", "greedy"])
def test_a_pickled_model_plays_on_alike(mechanism):
    model = build(MIXED, mechanism, regret={"every": 1, "method": "search", "budget": 4})
    model.step()
    twin = pickle.loads(pickle.dumps(model))
    for each in (model, twin):
        each.step()
    assert model.round == twin.round == 2
    for table in ("rounds", "carriers", "places"):
        pd.testing.assert_frame_equal(getattr(model, table), getattr(twin, table))
    assert twin.datacollector.model_vars["spend"] == model.rounds.spend.tolist()


def test_best_response_needs_a_fixed_market():
    with pytest.raises(InputError, match='redraw = "never"'):
        build("best-response")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return -1 - view.costs", "It bids -"),
        ("return view.costs * float('nan')", "It bids nan"),
        ("return 1.0", "one for each bundle"),
        ("return view.costs", "but bidding.max_bids is 1"),
        ("view.costs[:] = 0", r"(?s)bad.py\", line 3.*read-only"),
    ],
)
def test_a_faulty_strategy_is_blamed(body, message, tmp_path):
    (tmp_path / "bad.py").write_text(f"class Bad:\n    def bid(self, view, rng):\n        {body}\n")
    settings = {"bidding": {"max_bids": 1}, "regret": {"bundles": "feasible"}}
    with pytest.raises(PluginError, match=message) as caught:
        play(f"{tmp_path}/bad.py:Bad", **settings)
    assert "bad.py:Bad' of carrier" in str(caught.value)


def test_the_map_names_each_order_s_winner():
    model = play("truthful", rounds=2)
    last = model.carriers.query("round == 1 and bundle != ''")
    winners = {order: row.carrier for row in last.itertuples() for order in row.bundle.split("+")}
    orders = model.places.query("kind == 'order'").set_index("name")
    assert orders.winner.dropna().to_dict() == winners
    assert np.isfinite(orders.from_x).all()
