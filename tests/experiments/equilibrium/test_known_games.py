"""The search against equilibria that theory gives in closed form, and in a routed city."""

import numpy as np
import pytest

from crowdbid import Market
from crowdbid.experiments import find_equilibria
from crowdbid.plots.figures.closed_forms import closed_form
from crowdbid.scenarios import write_market
from reference.games import AllPay

pytestmark = pytest.mark.slow


def search(preset, mechanism, out, **settings):
    changes = {"mechanisms": [mechanism], "replications": 1, "optimum": "off"}
    changes |= {"equilibrium.starts": ["truthful"]} | settings
    return find_equilibria(preset, out, overrides=changes, jobs=1)


def error(bids, formula):
    """The root mean square distance of the reported savings from the formula's."""
    reported = (bids["fees"] - bids["bid"]).clip(lower=0)
    return np.sqrt(((reported - formula(bids["fees"] - bids["cost"])) ** 2).mean())


@pytest.mark.parametrize(
    ("preset", "mechanism", "carriers", "spend"),
    [
        ("first-price", "pay-as-bid", 2, 1 - 1 / 3),
        ("first-price", "pay-as-bid", 5, 1 - 4 / 6),
        ("unequal-bidders", "pay-as-bid", 2, 2 - 0.4590),
        ("llg", "vcg", 3, 2 - 0.5833),
        ("llg", "core", 3, 2 - 0.5327),
        ("llg", 'core(nearest="fees")', 3, 2 - 0.5360),
        ("llg", 'core(nearest="bid")', 3, 2 - 0.5000),
    ],
)
def test_bids_and_revenue_match_the_closed_form(preset, mechanism, carriers, spend, tmp_path):
    found = search(preset, mechanism, tmp_path, **{"scenario.carriers": carriers})
    source = found.manifest["experiment"]["scenario"]["source"]
    for role, bids in found.bids.groupby("role"):
        assert len(bids) == 100
        assert error(bids, closed_form(source, mechanism, role, carriers)) < 0.02
    assert found.results["spend"].item() == pytest.approx(spend, abs=0.01)


@pytest.mark.parametrize(("carriers", "start"), [(2, "high"), (3, "truthful")])
def test_a_user_s_all_pay_auction(carriers, start, tmp_path):
    settings = {"equilibrium.starts": [start], "scenario.carriers": carriers}
    found = search("first-price", AllPay(), tmp_path, **settings)
    assert error(found.bids, lambda v: v**carriers * (carriers - 1) / carriers) < 0.02
    assert found.results["spend"].item() == pytest.approx(2 / (carriers + 1), abs=0.01)


def test_two_like_orders_among_three_carriers_that_take_one_each(tmp_path):
    # Each bids the mean of the lower rival's value, given that it lies under its own (Krishna).
    costs = {f"c{k}": dict.fromkeys("ab", (k + 0.5) / 100) for k in range(100)}
    write_market(Market.of({"a": 1, "b": 1}, costs), tmp_path / "pool")
    settings = {"scenario.source": str(tmp_path / "pool"), "scenario.carriers": 3}
    found = search("first-price", "pay-as-bid", tmp_path / "out", **settings)
    lower = found.bids.sort_values("bid").groupby("carrier").head(1)
    assert error(lower, lambda v: v * (3 - 2 * v) / (6 - 3 * v)) < 0.02
    assert found.results["spend"].item() == pytest.approx(1.5, abs=0.007)


def test_a_first_price_auction_with_a_reserve(tmp_path):
    found = search("first-price", "pay-as-bid(reserve=0.5)", tmp_path)
    assert error(found.bids.query("cost < 0.5"), lambda v: (v**2 + 0.25) / (2 * v)) < 0.02
    assert found.results["spend"].item() == pytest.approx(1 - 5 / 12, abs=0.01)


def test_truthful_first_price_bids_are_no_equilibrium_under_a_fee_that_does_not_bind(tmp_path):
    costs = {f"c{k}": {"a": (k + 0.5) / 100} for k in range(100)}
    write_market(Market.of({"a": 200}, costs), tmp_path / "pool")
    settings = {"scenario.source": str(tmp_path / "pool"), "equilibrium.draws": 1024}
    row = search("first-price", "pay-as-bid", tmp_path / "out", **settings).results.iloc[0]
    assert row["truthful_interim_gain"] == pytest.approx(1 / 12, abs=0.003)
    assert row["converged"] and row["spend"] == pytest.approx(2 / 3, abs=0.005)


@pytest.mark.parametrize("way", [None, "markup", "saving_share"])
def test_carriers_that_fear_risk_ask_less_in_any_way_that_sets_the_price(way, tmp_path):
    settings = {"equilibrium.risk_aversion": 0.5, "equilibrium.way": way, "equilibrium.draws": 2048}
    found = search("first-price", "greedy-pay-as-bid", tmp_path, **settings)
    assert error(found.bids, lambda v: v / 1.5) < 0.01
    assert found.results["spend"].item() == pytest.approx(5 / 9, abs=0.007)


def test_greedy_converges_in_a_routed_city_with_default_settings(tmp_path):
    row = search("city-equilibrium", "greedy", tmp_path).results.iloc[0]
    assert (
        row["converged"] and 0 < row["interim_gain"] < row["searched_gain"] < 0.05 * row["utility"]
    )
    assert row["truthful_interim_gain"] > 5 * row["interim_gain"]
