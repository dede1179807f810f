"""Generated sources, settings, and what a draw depends on."""

import pickle
import shutil
import subprocess
import sys
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest

from crowdbid.scenarios import read_market, synthetic_market
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.sources import open_scenario
from reference.markets import APPENDIX_E
from reference.routing import costs_of
from reference.sources import content, draws, refusal, scenario

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"


def test_the_example_market_is_appendix_e():
    assert content(read_market(EXAMPLES / "market")) == content(APPENDIX_E)


@pytest.mark.parametrize("source", ["synthetic", "uniform"])
def test_a_draw_depends_on_seed_replication_and_round_alone(source):
    opened = scenario(source)
    walked = opened.draws(1, 2, 3)
    markets = [content(walked(number).market) for number in range(3)]
    assert content(opened.draws(1, 2, 3)(2).market) == markets[2] != markets[1]
    assert content(opened.draws(1, 3, 3)(2).market) != markets[2]
    assert content(opened.draws(2, 2, 3)(2).market) != markets[2]
    assert walked(2) is walked(2)


@pytest.mark.parametrize(
    ("redraw", "orders", "carriers"),
    [("never", True, True), ("orders", False, True), ("all", False, False)],
)
def test_redraw_says_what_stays(redraw, orders, carriers):
    draw = draws(redraw=redraw)
    first, second = draw(0), draw(1)
    assert np.array_equal(first.layout.pickups, second.layout.pickups) == orders
    assert np.array_equal(first.layout.origins, second.layout.origins) == carriers
    assert (first is second) == scenario(redraw=redraw).fixed == (redraw == "never")


@pytest.mark.parametrize(("source", "settings"), [("synthetic", {"routes": 2}), ("uniform", {})])
def test_a_larger_market_contains_the_smaller(source, settings):
    small, large = (read_market(source, carriers=n, orders=n, **settings) for n in (20, 35))
    inside = {
        (carrier, bundle): cost
        for (carrier, bundle), cost in costs_of(large).items()
        if carrier in small.carriers and set(bundle) <= set(small.orders)
    }
    assert costs_of(small) == inside != {}
    assert (large.fees[:20] == small.fees).all()


def test_more_routes_only_add_bundles_and_lower_costs():
    one, three = (costs_of(synthetic_market(20, 30, routes=routes)) for routes in (1, 3))
    assert len(three) > len(one)
    assert all(three[key] <= cost for key, cost in one.items())


def test_the_generator_follows_its_settings():
    fees = {"fee_base": 4, "fee_per_minute": 2, "fee_spread": 0, "fare_ratio": 1.5}
    carriers = {"value_of_time": 3, "detour_tolerance": 9}
    flat = {"value_of_time_spread": 0, "detour_tolerance_spread": 0}
    draw = draws(area=400, speed=60, max_orders=1, **fees, **carriers, **flat)(0)
    at, market = draw.layout, draw.market

    def km(a, b):
        return np.linalg.norm(a - b, axis=-1)

    direct = km(at.pickups, at.dropoffs)
    assert 15 < at.pickups.max() < 20
    assert market.fees == pytest.approx(4 + 2 * direct)
    assert market.fares == pytest.approx(1.5 * market.fees)
    starts, ends = at.origins[:, None], at.destinations[:, None]
    detours = km(starts, at.pickups) + direct + km(at.dropoffs, ends) - km(starts, ends)
    assert market.costs == pytest.approx(3 * detours[detours <= 9], abs=1e-6)


def test_uniform_costs_are_uniform_on_single_orders():
    market = read_market("uniform", carriers=100, orders=50)
    assert set(market.fees) == set(market.bundles.sizes) == {1}
    assert np.abs(np.sort(market.costs) - np.linspace(0, 1, 5000)).max() < 0.03


@pytest.mark.parametrize(
    "source", ["synthetic", "uniform", EXAMPLES / "market", EXAMPLES / "scenario"]
)
@pytest.mark.parametrize("key", ["carriers", "orders"])
def test_an_empty_side_is_valid(source, key):
    market = read_market(source, **{key: 0})
    assert getattr(market, key) == ()
    assert len(market.bids()) == 0


@pytest.mark.parametrize("example", ["market", "scenario"])
def test_a_scenario_travels_without_its_files(tmp_path, example):
    shutil.copytree(EXAMPLES / example, tmp_path / "in" / "data")
    opened = open_scenario(ScenarioSettings(source="in\\data"), tmp_path)
    digest = sha256((EXAMPLES / example / "orders.csv").read_bytes()).hexdigest()
    assert opened.hashes["orders.csv"] == digest
    assert len(opened.hashes) == 2
    assert opened.fixed
    shutil.rmtree(tmp_path / "in")
    draw = pickle.loads(pickle.dumps(opened.draws(0, 0, None)))
    assert content(draw(3).market) == content(read_market(EXAMPLES / example))
    assert draw(3) is draw(4)


@pytest.mark.parametrize(("example", "orders"), [("market", 1), ("scenario", 4)])
@pytest.mark.parametrize("redraw", ["orders", "all"])
def test_a_sample_is_the_pool_restricted_to_it(example, orders, redraw):
    whole = read_market(EXAMPLES / example)
    draw = draws(EXAMPLES / example, orders=orders, carriers=1, redraw=redraw)
    markets = [draw(number).market for number in range(30)]
    for market in markets:
        assert (len(market.carriers), len(market.orders)) == (1, orders)
        assert market.fees.tolist() == [whole.fees[whole.orders.index(o)] for o in market.orders]
        assert costs_of(market) == {
            (carrier, bundle): cost
            for (carrier, bundle), cost in costs_of(whole).items()
            if carrier in market.carriers and set(bundle) <= set(market.orders)
        }
    assert {order for market in markets for order in market.orders} == set(whole.orders)
    assert (len({market.carriers for market in markets}) > 1) == (redraw == "all")


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        ("synthetic", {"aera": 3}, "Did you mean 'area'"),
        ("synthetic", {"area": -1}, "scenario.area is -1"),
        ("synthetic", {"speed": float("nan")}, "scenario.speed"),
        ("synthetic", {"window": 10}, "scenario.window would have no effect"),
        ("synthetic", {"orders": 10**9}, "Lower scenario.orders"),
        ("synthetic", {"orders": 30_000, "carriers": 30_000}, "pairs of a route and an order"),
        ("synthetic", {"routes": 10**9}, "Lower scenario.routes"),
        ("synthetic", {"fee_per_minute": 1e9}, "larger unit"),
        ("synthetic", {"max_bundle": 0}, "bidding.max_bundle is 0"),
        ("synthetic", {"time_unit": "days"}, "scenario.time_unit"),
        ("uniform", {"area": 5}, "scenario.area would have no effect"),
        ("uniform", {"carriers": 10**5, "orders": 10**5}, "Lower scenario.carriers"),
        (EXAMPLES / "market", {"orders": 3}, "has only 2"),
        (EXAMPLES / "market", {"speed": 5}, "scenario.speed would have no effect"),
        (EXAMPLES / "scenario", {"speed": 5}, "scenario.speed would have no effect"),
        (EXAMPLES / "market" / "bids.csv", {}, "give the folder"),
        (ROOT / "base", {}, "is not a source"),
        ("synthetc", {}, 'Give "synthetic"'),
        ("data\new", {}, "single quotes"),
        ("C:\\data", {}, "Windows drive"),
    ],
)
def test_bad_settings_are_refused(source, settings, message):
    assert message in refusal(source, **settings)


def test_every_setting_is_described_and_documented():
    page = (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8")
    for key, field in ScenarioSettings.model_fields.items():
        assert field.description
        assert f"| `{key}` |" in page


def test_importing_scenarios_is_light():
    code = "import sys, crowdbid.scenarios; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"pandas", "scipy.sparse", "pyscipopt"}
