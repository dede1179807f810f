import json
from pathlib import Path

import pytest

from crowdbid import InputError, Market, PluginError
from crowdbid.mechanisms import payment_rule
from crowdbid.regret import audit, run_auction
from crowdbid.scenarios import read_market, synthetic_market, write_market
from reference.flaws import premium
from reference.verdicts import broken

ZONES = Market.of(
    {"mill": 10, "dock": 12, "park": 9},
    {"ann": {"mill": 3}, "annb": {"dock": 5, "mill+dock": 9}, "cy": {"park": 4}},
    bids={"ann": {"mill": 9}},
    details={"zone": {"mill": "south", "dock": "south", "park": "north"}, "kg": {"mill": 2}},
)


@payment_rule("optimal")
def short_in_the_north(auction, winner):
    north = any(auction.bids.order(each)["zone"] == "north" for each in winner.bundle)
    return winner.bid + premium(auction, winner) * (0.5 if north else 1)


def test_a_folder_is_one_market_whose_ids_and_columns_stay(tmp_path):
    write_market(ZONES, tmp_path / "mine")
    result = audit(short_in_the_north, source=tmp_path / "mine").save(tmp_path)
    assert result.markets == 1 and "mine" in repr(result).splitlines()[0]
    assert result.largest == {"bids": 4, "carriers": 3, "orders": 3, "bundles": 2}
    assert result.properties["efficient"].holds
    example = result.properties["strategy_proof"].counterexample
    assert example.carriers == ("cy",) and "\nzone: park north\n" in str(example)
    assert json.loads(json.dumps(example.to_dict(), allow_nan=False))["details"]["zone"] == {
        "park": "north"
    }
    table = run_auction(read_market(example.folder), short_in_the_north, regret="gain").carriers
    assert table["gain"]["cy"] > 0


def test_a_rule_that_misses_its_column_is_pointed_to_the_source():
    with pytest.raises(PluginError, match=r"(?s)no column 'zone'.*give `source`"):
        audit(short_in_the_north)


def test_a_false_name_is_no_rival_s_name():
    market = Market.of({"a": 10, "b": 10}, {"x": {"a+b": 2}, "xb": {"a+b": 10}})
    assert broken("vcg", source=market)["false_name_proof"].carriers == ("x", "xbb")


def test_a_scenario_draws_markets_under_its_settings():
    overrides = {"scenario.carriers": 4, "scenario.orders": 5, "scenario.detour_tolerance": 30}
    result = audit(
        "posted-price", source="synthetic", markets=3, overrides=overrides | {"bidding.max_bids": 2}
    )
    assert result.markets == 3
    assert result.largest == {"bids": 8, "carriers": 4, "orders": 5, "bundles": 2}


def test_a_large_market_shrinks_to_a_small_counterexample():
    market = synthetic_market(12, 12, seed=3, detour_tolerance=18)
    assert len(market.costs) > 100
    examples = broken("greedy", source=[market])
    assert max(len(examples[key].market.costs) for key in ("strategy_proof", "efficient")) <= 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"overrides": {"scenario.orders": 3}}, "needs `source`"),
        ({"source": ZONES, "overrides": {"scenario.orders": 3}}, "not to a ready Market"),
        ({"source": "synthetic", "overrides": {"rounds": 3}}, "only scenario"),
        ({"source": Path("nowhere")}, "does not exist"),
        ({"source": 7}, "not int"),
        ({"source": Market.of({"a": 1}, {"ann": {}})}, "nothing can be tested"),
    ],
)
def test_bad_sources(options, words):
    with pytest.raises(InputError, match=words):
        audit("vcg", **options)
