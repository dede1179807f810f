"""What the model, its strategies and its rules meet in a day."""

import pickle
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from crowdbid import InputError, Market, PluginError
from crowdbid.experiments import AuctionModel, Experiment, export, load, run
from crowdbid.mechanisms import get_mechanism, payment_rule
from reference import days
from reference.models import CITY, build, play

DAY = {"interval": 10, "length": 40}
TOWN = {"carriers": 12, "orders": 12, "detour_tolerance": 12}
AT_ONCE = {"interval": 5, "length": 0, "order_patience": 4, "carrier_patience": 4}
EVERYONE = [
    *({"strategy": name} for name in ("truthful", "overbid", "noisy", "hedge", "q-learning")),
    {"strategy": "coalition", "share": 0.25},
    {"strategy": "misreport", "way": "tolerance"},
]
PLAYED = ["carrier", "action", "bundle", "bid", "payment", "time"]


@payment_rule(allocation="greedy")
def split(auction, winner):
    return (winner.bid + winner.fees) / 2


@pytest.mark.parametrize(
    ("rule", "settings"),
    [
        ("vcg", {}),
        ("greedy", {"bidding": {"max_bids": 2}, "regret": {"every": 1, "bundles": "feasible"}}),
        ("pay-as-bid", {"bidding": {"max_bids": 1}, "optimum": "lp_bound"}),
        ("posted-price", {"regret": {"every": 2, "carriers": 5, "method": "gain"}}),
        (split, {"regret": {"every": 2, "budget": 20}}),
    ],
)
def test_a_day_of_one_auction_gives_that_auction_s_figures(rule, settings):
    settings = {"rounds": 3, "regret": {"every": 1}} | settings
    one, day = (play(EVERYONE, rule, TOWN, **settings, **more) for more in ({}, {"day": AT_ONCE}))
    assert len(day.auctions) == 3
    assert (one.carriers["gain"] != 0).any()
    for name in "rounds", "carriers", "places":
        before, after = getattr(one, name).dropna(axis=1, how="all"), getattr(day, name)
        if name == "carriers" and "regret_kind" in before:
            # A ring's bids depend on all its members' views, so a day does not vouch for theirs.
            ring = before["joint_gain"].notna() & before["regret_kind"].notna()
            before.loc[ring, "regret_kind"] = "lower_bound"
        pd.testing.assert_frame_equal(after[before.columns], before, check_exact=True)


@pytest.mark.parametrize("rule", ["greedy", days.Thrifty])
def test_measuring_changes_no_play(rule):
    population = [*EVERYONE, {"strategy": days.Tiring}]
    quiet, measured = (
        play(population, rule, CITY, rounds=3, day=DAY, regret=regret)
        for regret in ({"method": "none"}, {"every": 1, "budget": 4})
    )
    pd.testing.assert_frame_equal(quiet.carriers[PLAYED], measured.carriers[PLAYED])
    assert measured.carriers["regret"].max() > 0


def test_a_model_of_days_pickles_and_plays_on():
    model = build([*EVERYONE, {"strategy": days.Tiring}], "vcg", TOWN, rounds=2, day=DAY)
    model.step()
    twin = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(twin.places, model.places)
    model.step(), twin.step()
    pd.testing.assert_frame_equal(twin.carriers, model.carriers)


class Diary:
    def __init__(self):
        self.entries = []

    def bid(self, view, rng):
        self.entries.append((view.time, view.last, view.waited, view.bundles))
        return np.full(len(view.costs), np.inf) if view.time < 10 else view.truthful

    def learn(self, feedback):
        self.entries.append(feedback[:3])


def test_a_strategy_bids_in_each_auction_and_learns_once():
    market = Market.of({"a": 9, "b": 9}, {"p": {"a": 1, "b": 2}, "q": {"a": 5}, "r": {"a": 0}})
    supply = days.supply_of(market, [(0, 5), (10, 30)], [(0, 20), (4, 14), (1, 4)])
    model = days.played(supply, "vcg", 5, population=Diary)
    a, b = (("a",),), (("b",),)
    assert {agent.name: agent.strategy.entries for agent in model.agents} == {
        "p": [(0, False, 0, a), (5, False, 0.25, a), (10, False, 0.5, b), (0, 9, 7)],
        "q": [(5, False, 0.1, a), (10, True, 0.6, ()), (None, 0, 0)],
        "r": [],
    }
    assert model.carriers["gain"].tolist() == [-1, -4, 0]


def test_a_learner_keeps_one_action_all_day():
    seen = []

    class Spy:
        def clear(self, bids):
            return get_mechanism("vcg", reserve=0).clear(bids)

        def update(self, bids, outcome):
            seen.extend((offer.carrier, offer.bid) for offer in bids)

    market = Market.of({"a": 10}, {"p": {"a": 0}, "q": {"a": 0}})
    supply = days.supply_of(market, [(0, 3)], [(0, 3), (1, 3)])
    for strategy in "exp3", "coalition":
        seen.clear()
        model = days.played(supply, Spy, population=strategy, rounds=8, regret={"method": "none"})
        actions = model.carriers.query("carrier == 'p'")["action"]
        assert actions.nunique() > 1
        asked = [bid for carrier, bid in seen if carrier == "p"]
        assert asked == pytest.approx(np.repeat(np.maximum(10 * actions, 0), 4))


def test_a_reserve_can_rise_towards_the_deadline():
    rule = {"name": "vcg", "reserve": lambda order: 1 - order["minutes_left"] / 20}
    supply = days.supply_of(Market.of({"a": 10}, {"p": {"a": 4}}), [(0, 20)], [(0, 20)])
    (row,) = days.played(supply, rule, 5).carriers.itertuples()
    assert (row.time, row.payment, row.regret, row.best_time) == (10, 5, 5, 20)


def test_a_rule_is_not_asked_about_an_auction_without_orders():
    class Counting(days.Thrifty):
        def update(self, bids, outcome):
            self.paid += 3 / len(bids.orders)

    market = Market.of({"a": 10, "b": 10}, {"p": {"a": 1, "b": 0}})
    model = days.played(days.supply_of(market, [(1, 1), (3, 3)], [(0, 4)]), Counting)
    assert model.auctions["orders"].tolist() == [0, 1, 0, 1, 0]
    assert model.carriers[["payment", "regret"]].to_numpy().tolist() == [[10, 0]]


def test_a_solver_limit_in_a_replayed_auction_makes_regret_inexact():
    class Limited:
        def clear(self, bids):
            outcome = get_mechanism("vcg").clear(bids)
            return replace(
                outcome, exact=("p", ("b",)) not in [(o.carrier, o.bundle) for o in bids]
            )

    market = Market.of({"a": 5, "b": 10}, {"p": {"a": 1, "b": 1}})
    model = days.played(days.supply_of(market, [(1, 1), (2, 2)], [(1, 2)]), Limited)
    assert model.carriers["regret_kind"].tolist() == ["inexact"]
    assert model.rounds["exact"].tolist() == [False]


def test_a_ring_s_gain_is_over_whole_days():
    market = Market.of({"a": 10}, {"p": {"a": 1}, "q": {"a": 3}, "r": {"a": 8}})
    supply = days.supply_of(market, [(1, 1)], [(0, 1), (1, 2), (5, 6)])
    rows = days.played(supply, population={"strategy": "coalition", "grid": [0]}).carriers
    assert rows["payment"].tolist() == [10, 0, 0]
    assert rows["joint_gain"].tolist() == [7, 7, 7]


def test_a_removed_carrier_is_gone_from_every_auction():
    market = Market.of({"a": 10}, {"p": {"a": 1}, "q": {"a": 3}, "r": {"a": 8}})
    model = days.model_of(days.supply_of(market, [(1, 2)], [(0, 1), (2, 2), (2, 3)]), rounds=2)
    model.step()
    next(agent for agent in model.agents if agent.name == "p").remove()
    assert {name: view.time for name, view in model.views().items()} == {"q": 2, "r": 2}
    model.step()
    rows = model.carriers.query("round == 1")
    assert rows[["carrier", "payment", "arrives"]].to_numpy().tolist() == [["q", 8, 2], ["r", 0, 2]]
    assert model.rounds["optimal_cost"].tolist() == [1, 3]


def test_a_day_without_any_auction_outsources_everything():
    supply = days.supply_of(Market.of({"a": 10}, {"p": {"a": 1}}), [(1, 2)], [(1, 2)])
    model = days.played(supply, interval=5, population=["hedge"])
    assert model.auctions.empty
    assert model.rounds[["spend", "optimal_cost", "outsourced"]].to_numpy().tolist() == [
        [10, 10, 1]
    ]
    assert model.carriers[["regret", "case"]].to_numpy().tolist() == [[0, 1]]


class Careless:
    def bid(self, view, rng):
        return view.truthful * (1 + np.random.random())  # noqa: NPY002


class Locked:
    def __init__(self):
        self.lock = threading.Lock()

    def bid(self, view, rng):
        return view.truthful


class Answering(Locked):
    observes = "best_response"


@pytest.mark.parametrize(
    ("strategy", "cause"),
    [(Careless, "only from its `rng`"), (Locked, "could not be copied")],
)
def test_a_strategy_that_cannot_be_replayed_is_named(strategy, cause):
    with pytest.raises(PluginError, match=cause):
        play({"strategy": strategy}, "vcg", TOWN, rounds=1, day=DAY)
    model = play({"strategy": strategy}, "vcg", TOWN, rounds=1, day=DAY, regret={"method": "none"})
    assert model.carriers["time"].count() > 2


def test_what_needs_one_auction_or_a_day_says_so(caplog):
    with pytest.raises(InputError, match="In a day it does"):
        build("best-response", scenario={"redraw": "never"}, day=DAY)
    with pytest.raises(PluginError, match="a report for one auction"):
        play({"strategy": Answering}, day=DAY, regret={"method": "none"})
    build({"strategy": "hedge", "way": "wait"})
    assert "without day.interval" in caplog.text
    with pytest.raises(InputError, match=r"day\.interval is 0"):
        Experiment(day={"interval": 0})
    with pytest.raises(InputError, match=r"no effect without day\.interval"):
        Experiment(day={"length": 60})


def test_the_map_of_a_day_has_every_winner_s_tour():
    scenario = TOWN | {"order_window": 30, "carrier_window": 30}
    model = play("truthful", "greedy", scenario, rounds=1, day=DAY)
    orders = model.places.query("kind == 'order'").dropna(subset="winner")
    assert len(orders) == model.auctions["won"].sum() == orders["pickup_stop"].count() > 0


def test_days_are_stored_swept_resumed_and_exported(tmp_path):
    def study(replications):
        return Experiment(
            rounds=2,
            replications=replications,
            mechanisms=["greedy"],
            scenario=TOWN,
            population=["truthful", days.Tiring],
            day={"length": 40},
            sweep={"day.interval": [5, 20, 500]},
        )

    first = run(study(1), tmp_path, jobs=1).auctions
    results = run(study(2), tmp_path, jobs=1)
    again = results.auctions.query("replication == 0").reset_index(drop=True)
    pd.testing.assert_frame_equal(again, first)
    keys = ["day.interval", "replication", "round"]
    paid = results.auctions.groupby(keys)["compensation"].sum()
    assert paid.to_dict() == pytest.approx(
        results.rounds.query("`day.interval` < 500").set_index(keys)["compensation"].to_dict()
    )
    short, long, never = load(tmp_path).summary()["mean_wait"]
    assert short < long
    assert np.isnan(never)
    (flag,) = results.flags()
    assert "No auction of the day has both" in flag
    (path,) = (each for each in export(results) if each.name == "auctions.csv")
    assert len(pd.read_csv(path)) == len(results.auctions)


def test_a_run_of_single_auctions_has_no_day(tmp_path):
    results = run(Experiment(rounds=1, replications=1, scenario=CITY), tmp_path, jobs=1)
    assert results.auctions.empty
    assert AuctionModel().auctions.empty
    assert "auctions.csv" not in [each.name for each in export(results)]
