import numpy as np
import pytest

from crowdbid.agents import View, get_strategy
from crowdbid.agents.misreports import WAYS, Actions
from crowdbid.arrays import Bundles
from crowdbid.scenarios import synthetic_market
from reference.models import CITY, play

INF = np.inf


def view(costs=(2, 4, 12, 10), name="me", cap=None):
    """Bundles a, b, c and a+b, with every fee 10."""
    costs, bundles = np.array(costs, dtype=float), Bundles.of([[0], [1], [2], [0, 1]])
    return View(name, np.array([10.0, 10, 10, 20]), costs, costs, cap, ("a", "b", "c"), bundles)


@pytest.mark.parametrize(
    ("name", "parameters", "prices"),
    [
        ("truthful", {}, [2, 4, 12, 10]),
        ("overbid", {"markup": 0.5}, [3, 6, 18, 15]),
        ("overbid", {"saving_share": 0.5}, [6, 7, 12, 15]),
        ("underbid", {"markup": 0.5}, [1, 2, 6, 5]),
        ("underbid", {"saving_share": 0.5}, [0, 1, 12, 5]),
        ("misreport", {"way": "best_bundle", "amount": 0.5}, [2, 4, 12, 15]),
        ("misreport", {"way": "withhold", "amount": 0.6}, [INF, 4, 12, INF]),
        ("misreport", {"way": "value_of_time", "amount": 1}, [4, 8, 24, 20]),
    ],
)
def test_scripted_prices(name, parameters, prices):
    assert get_strategy(name, **parameters).bid(view(), None).prices.tolist() == prices


def test_under_a_cap_a_false_cost_keeps_the_bundles_that_it_makes_look_best():
    # Doubled, the costs leave savings of 6, 2, -14 and 0. The truth would keep a+b and a.
    assert Actions("value_of_time", [1]).reports(view(cap=2)).tolist() == [[4, 8, INF, INF]]


@pytest.mark.parametrize("way", WAYS)
def test_the_amount_0_is_the_truth_and_on_the_default_grid(way):
    assert Actions(way, [0]).reports(view()).tolist() == [[2, 4, 12, 10]]
    assert 0 in Actions(way).amounts


def test_noise_has_mean_1():
    noisy, rng = get_strategy("noisy", sigma=0.5), np.random.default_rng(0)
    draws = np.array([noisy.bid(view(), rng).prices for _ in range(3000)]) / view().costs
    assert (draws.mean(), np.log(draws).std()) == pytest.approx((1, 0.5), abs=0.02)


@pytest.mark.parametrize(
    ("way", "amount", "as_if"),
    [
        ("tolerance", 0.5, {"detour_tolerance": 7}),
        ("capacity", 1, {"capacity": 1}),
        ("max_orders", 1, {"max_orders": 1}),
        ("value_of_time", 1, {"value_of_time": 1.0}),
    ],
)
def test_a_false_route_bids_as_a_truthful_carrier_on_it_would(way, amount, as_if):
    model = play({"strategy": "misreport", "way": way, "amount": amount}, rounds=1, seed=4)
    sent = {
        (agent.name, bundle): price
        for agent in model.agents
        for bundle, price in zip(agent.view.bundles, agent.report.prices, strict=True)
        if price < INF
    }
    honest, other = (synthetic_market(seed=4, **CITY | each).bids() for each in ({}, as_if))
    assert sent == pytest.approx({(o.carrier, o.bundle): o.bid for o in other}, abs=2e-6)
    assert sent != pytest.approx({(o.carrier, o.bundle): o.bid for o in honest}, abs=2e-6)


def test_a_narrower_window_withholds_or_raises_bids():
    scenario = CITY | {"horizon": 10, "order_window": 5, "carrier_window": 30}
    group = {"strategy": "misreport", "way": "window", "amount": 0.5}
    agents = play(group, scenario=scenario, rounds=1).agents
    costs = np.concatenate([agent.view.costs for agent in agents])
    prices = np.concatenate([agent.report.prices for agent in agents])
    assert (prices >= costs).all()
    assert 0 < np.isinf(prices).sum() < len(prices)


def test_a_ring_cedes_orders_to_its_cheapest_member():
    ring, rng = get_strategy("coalition", grid=[0]), np.random.default_rng(0)
    reports = ring.bid_jointly([view((1, 9, 9, 19)), view((2, 3, 9, 19), "you")], rng)
    assert [each.prices.tolist() for each in reports] == [[1, INF, 9, INF], [INF, 3, 9, INF]]


def test_a_ring_of_all_bidders_takes_the_whole_fee_from_vcg():
    scenario = {"source": "uniform", "carriers": 3, "orders": 1}
    ring, honest = (
        play(group, "vcg", scenario, rounds=5, regret={"every": 1}).carriers.groupby("round")
        for group in ({"strategy": "coalition", "grid": [0]}, "truthful")
    )
    assert ring.payment.sum().tolist() == [1] * 5
    expected = ring.utility.sum() - honest.utility.sum()
    assert ring.joint_gain.first().tolist() == pytest.approx(expected.tolist())
