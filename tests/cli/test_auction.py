import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def market(orders="a,10\nb,10", bids="x,a,2\ny,b,3"):
    Path("m").mkdir()
    Path("m/orders.csv").write_text(f"order,fee\n{orders}\n")
    Path("m/bids.csv").write_text(f"carrier,bundle,cost\n{bids}\n")
    return "m"


def test_json_has_every_carrier_and_nulls_for_a_loser(crowdbid):
    ran = crowdbid("auction", market(bids="007,a,2\n7,a,3"), "--mechanism", "greedy", "--json")
    result = json.loads(ran.out)
    winner, loser = result.pop("carriers")
    assert result == {
        "mechanism": "greedy",
        "saving": 8,
        "system_cost": 12,
        "compensation": 3,
        "spend": 13,
        "profit": 7,
        "exact": True,
        "gap": 0,
        "outsourced": ["b"],
    }
    names = (
        "carrier",
        "bundle",
        "bid",
        "cost",
        "payment",
        "utility",
        "regret",
        "regret_kind",
        "bound",
    )
    assert [winner[name] for name in names] == ["007", ["a"], 2, 2, 3, 1, 0, "exact", 8]
    assert [loser[name] for name in names] == ["7", [], None, None, 0, 0, 0, "exact", 0]


@pytest.mark.parametrize(
    ("method", "regret", "kind"),
    [("auto", 7, "exact"), ("search", 7, "lower_bound"), ("none", None, None)],
)
def test_the_kind_of_regret_is_stated(crowdbid, method, regret, kind):
    ran = crowdbid("auction", market(), "--mechanism", "greedy", "--regret", method, "--json")
    first = json.loads(ran.out)["carriers"][0]
    assert (first["regret"], first["regret_kind"]) == (regret, kind)


def test_ids_stay_text_in_the_table(crowdbid):
    ran = crowdbid("auction", market(bids="[red]x[/red],a,2\n:smile:,b,3"))
    assert "[red]x[/red]" in ran.out
    assert ":smile:" in ran.out
    assert "regret: exact" in ran.out


@pytest.mark.parametrize(
    ("files", "options", "words"),
    [
        ({"orders": "a,-1\nb,1"}, [], ["orders.csv", "-1"]),
        ({"orders": "a,\nb,1"}, [], ["orders.csv", "fee"]),
        ({"orders": "a,1\nb,1\na,2"}, [], ["orders.csv", "'a'"]),
        ({"bids": "x,a,nan"}, [], ["bids.csv", "nan"]),
        ({"bids": "x,a,inf"}, [], ["bids.csv", "inf"]),
        ({"bids": "x,a+z,1"}, [], ["bids.csv", "'z'"]),
        ({}, ["--mechanism", "gredy"], ["Did you mean 'greedy'"]),
        ({}, ["--mechanism", "posted-price(share=2)"], ["share is 2"]),
        ({}, ["--set", "bidding.max_bid=1"], ["Did you mean 'max_bids'"]),
        ({}, ["--set", "rounds=1"], ["only scenario.* and bidding.*"]),
        ({}, ["--set", "oops"], ["KEY=VALUE"]),
    ],
)
def test_bad_input_is_one_error_and_exit_2(crowdbid, files, options, words):
    ran = crowdbid("auction", market(**files), *options)
    assert (ran.code, ran.out, ran.err.count("Error:")) == (2, "", 1)
    assert all(word in ran.err for word in words), ran.err


@pytest.mark.parametrize("orders", ["", "a,4"])
def test_an_empty_market_clears(crowdbid, orders):
    ran = crowdbid("auction", market(orders, ""))
    assert ran.code == 0
    assert f"system cost: {4 if orders else 0}.00" in ran.out


def test_bids_read_back_give_the_same_auction_and_overwrite_nothing(crowdbid):
    caps = ["--set", "bidding.max_bids=2", "--set", "bidding.max_bundle=2"]
    assert crowdbid("bids", EXAMPLES / "scenario", "--out", "out", *caps).code == 0
    direct = crowdbid("auction", EXAMPLES / "scenario", "--json", *caps)
    assert json.loads(direct.out)["compensation"] > 0
    assert crowdbid("bids", EXAMPLES / "market", "--out", "out").code == 2
    assert crowdbid("auction", "out", "--json") == direct


def test_a_failing_rule_is_blamed_with_a_command_that_fails_again(crowdbid):
    Path("bad.py").write_text(
        "from crowdbid.mechanisms import payment_rule\n"
        "@payment_rule()\n"
        "def rule(auction, winner):\n"
        "    return 1 / 0\n"
    )
    ran = crowdbid("auction", market(), "--mechanism", "bad.py:rule")
    again = crowdbid(*shlex.split(ran.err.split("To replay it: crowdbid")[1]))
    for each in (ran, again):
        assert each.code == 1
        assert 'bad.py", line 4' in each.err


@pytest.mark.parametrize(
    ("arguments", "spared"),
    [
        (["--help"], ["mesa", "pandas", "numba", "pydantic"]),
        (["auction", "uniform"], ["mesa", "matplotlib"]),
    ],
)
def test_commands_import_only_what_they_need(arguments, spared):
    command = [sys.executable, "-X", "importtime", "-m", "crowdbid.cli", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in imported
    assert imported.isdisjoint(spared)


def test_one_auction_of_a_rule_that_adapts_says_what_regret_leaves_out(crowdbid):
    folder = market()
    ran = crowdbid("auction", folder, "--mechanism", "reference.days:Thrifty")
    assert "state fixed" in " ".join(ran.err.split())
    assert "adapts" not in crowdbid("auction", folder).err
