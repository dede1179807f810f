"""A carrier that Mesa's `remove()` took out, against a market that never had it."""

import pickle

import numpy as np
import pandas as pd
import pytest

from crowdbid import Market
from crowdbid.agents.registry import PATHS
from reference.models import CITY, build

FEES = {"a": 20, "b": 15}
COSTS = {
    "p": {"a": 3, "b": 2, "a+b": 4},
    "q": {"a": 7, "a+b": 16},
    "r": {"a": 12, "b": 5},
    "s": {"b": 9},
}


def remove(model, name):
    (carrier,) = (each for each in model.agents if each.name == name)
    carrier.remove()
    return carrier


@pytest.mark.parametrize("gone", COSTS)
@pytest.mark.parametrize("mechanism", ["vcg", "greedy", "core"])
def test_later_rounds_are_those_of_the_market_without_it(mechanism, gone):
    others = {name: costs for name, costs in COSTS.items() if name != gone}
    liars = {"strategy": "overbid", "markup": 0.1}
    model, wanted = (
        build(liars, mechanism, {"source": Market.of(FEES, costs)}, regret={"every": 1})
        for costs in (COSTS, others)
    )
    for each in model, wanted:
        each.step()
    model.views()
    remove(model, gone)
    model = pickle.loads(pickle.dumps(model))
    for each in model, wanted:
        each.step()
    assert list(model.views()) == list(others)
    for table in "rounds", "carriers":
        found, right = (getattr(each, table).query("round == 1") for each in (model, wanted))
        pd.testing.assert_frame_equal(found.reset_index(drop=True), right.reset_index(drop=True))


def test_the_others_keep_their_routes_their_claims_and_their_places():
    whole, model = (build({"strategy": "misreport", "way": "tolerance"}) for _ in range(2))
    remove(model, "c2")
    for _ in range(2):
        whole.step()
        model.step()
        reports = {each.name: each.report.prices for each in whole.agents}
        assert all(np.array_equal(each.report.prices, reports[each.name]) for each in model.agents)
    homes = [
        each.places.query("kind == 'carrier'").set_index("name").from_x for each in (whole, model)
    ]
    assert homes[1].to_dict() == homes[0].drop("c2").to_dict()


@pytest.mark.parametrize("strategy", PATHS)
def test_any_population_can_leave_one_by_one(strategy):
    model = build(strategy, scenario=CITY | {"carriers": 3, "redraw": "never"}, regret={"every": 1})
    for name in "c1", "c3", "c2":
        model.step()
        remove(model, name)
    model.step()
    assert model.carriers.carrier.tolist() == ["c1", "c2", "c3", "c2", "c3", "c2"]
    last = model.rounds.iloc[-1]
    assert (last.compensation, last.outsourced, last.optimal_cost) == (0, 8, last.system_cost)


def test_a_carrier_that_is_registered_again_takes_part_again():
    model = build("truthful", "vcg", {"source": Market.of(FEES, COSTS)})
    carrier = remove(model, "p")
    model.step()
    model.register_agent(carrier)
    model.step()
    assert model.rounds.system_cost.tolist() == [12, 4]
