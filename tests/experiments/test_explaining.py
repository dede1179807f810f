"""`explain`: its sentences against hand-worked auctions, and stored rounds against their rows."""

import json
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from crowdbid import InputError, Market
from crowdbid.experiments import Experiment, explain, load, run
from crowdbid.mechanisms import payment_rule
from crowdbid.mechanisms.registry import BUILTINS
from crowdbid.regret import run_auction
from reference.markets import APPENDIX_E, misreported, random_market, single_minded

FIXTURES = Path(__file__).parents[1] / "fixtures"
LLG = single_minded(("a", 2), ("b", 2), ("a+b", 9))
LEARNERS = {
    "rounds": 4,
    "replications": 2,
    "scenario": {"carriers": 6, "orders": 6, "detour_tolerance": 14},
    "bidding": {"max_bundle": 2},
    "population": ["hedge", "exp3"],
    "mechanisms": ["vcg", "greedy(reserve=0.9)"],
    "sweep": {"bidding.max_bids": [2, "inf"]},
}


@pytest.mark.parametrize(
    ("market", "rule", "carrier", "phrases"),
    [
        (
            APPENDIX_E,
            "greedy",
            "c1",
            [
                "c2's bid of 4 on {1}. It is paid the",
                "fees of 9, less that bid's saving of 5",
                "ask 7.999999 for {2} (cost 4), and withhold the rest.",
                "It would win {2} and earn 4,",
                "regret is exactly 3, within the paper's bound of 4",
            ],
        ),
        (APPENDIX_E, "greedy", "c2", ["instead of 4 for {1}. As it is, c1 won {1}.", "No lie"]),
        (
            Market.of({"a": 10, "b": 10}, {"p": {"b": 2}, "q": {"a": 1}, "r": {"a": 9, "b": 3}}),
            "greedy",
            "r",
            ["instead of 3 for {b}. As it is, p won {b}."],
        ),
        (APPENDIX_E, "vcg", "c2", ["c1's bid of 3 on {1} would win", "falls from 9 to 6"]),
        (APPENDIX_E, "vcg(reserve=0.5)", "c1", ["falls from 1.5 to 0.5"]),
        (APPENDIX_E, "pay-as-bid", "c1", ["wins at any bid under 8", "earn just under 4"]),
        (APPENDIX_E, "posted-price", "c1", ["the posted 50%"]),
        (LLG, "core", "c0", ["difference, 7. This rule pays 2.5 less"]),
        (
            LLG,
            "greedy-critical",
            "c2",
            ["c0's bid of 2 on {a}|c1's bid of 2 on {b}", "saving of 8"],
        ),
        (LLG, "greedy(exponent=1)", "c2", ["to ask (4|3.999999) instead of 9"]),
        (single_minded(("a", 12)), "vcg", "c0", ["ask 9.999999", "outsourced for 10"]),
        (Market.of({"a": 1}, {"x": {}}), "vcg", "x", ["x can serve no bundle"]),
        (replace(APPENDIX_E, asks=np.array([6.0, 4, 4])), "greedy", "c1", ["It earned 4, and the"]),
    ],
)
def test_sentences_hold_the_known_values(market, rule, carrier, phrases):
    text = " ".join(str(explain(market, rule, carrier=carrier)).split())
    for phrase in phrases:
        assert re.search(phrase, text) if "|" in phrase else phrase in text, text


@pytest.mark.parametrize("name", [*BUILTINS, "greedy(exponent=0.5, reserve=0.9)"])
def test_the_table_is_the_auction_s_and_a_named_rival_is_the_one_that_sets_the_price(name):
    named = 0
    for seed in range(12):
        market = misreported(random_market(seed, carriers=6), seed)
        table = explain(market, name, seed=seed, carrier="c0").table
        cleared = run_auction(market, name, seed=seed, regret="none").carriers.dropna(subset="bid")
        assert table.payment.to_dict() == cleared.payment.to_dict()
        offers = {(o.carrier, "+".join(o.bundle)): o for o in market.bids()}
        for carrier, row in table.iterrows():
            rival = re.search(r"(\w+)'s bid on {(.*)}", row["set by"])
            if rival and name in BUILTINS:
                paid = offers[carrier, row.bundle].fees - offers[rival.groups()].saving
                assert row.payment == pytest.approx(paid)
                named += 1
    assert bool(named) == (name in ("greedy", "greedy-critical"))


def test_a_searched_regret_is_called_a_lower_bound_and_text_stays_text():
    market = Market.of({"<b>": 10}, {"<i>": {"<b>": 2}})
    found = explain(market, payment_rule("greedy")(lambda auction, w: w.bid), carrier="<i>")
    assert "that the search found" in str(found) and "is at least 7.999999" in str(found)
    assert "<i>" not in found._repr_html_() and "&lt;i&gt;" in found._repr_html_()


def test_a_stored_round_with_learners_is_reproduced_saved_and_cleared_again(crowdbid):
    rows = run(Experiment(**LEARNERS), "study").carriers.dropna(subset="bid")
    which = ["--mechanism", "greedy(reserve=0.9)", "--replication", 1, "--round", 3]
    ran = crowdbid("explain", "study", *which, "--set", "bidding.max_bids=inf", "--out", "saved")
    assert ran.code == 0 and "gives the stored bundles, bids and payments" in ran.out
    rows = rows[rows["bidding.max_bids"] > 2].query("replication == 1 and round == 3")
    stored = rows[rows.mechanism != "vcg"].set_index("carrier").payment.to_dict()
    command = shlex.split(ran.out.partition("again: crowdbid")[2])
    again = json.loads(crowdbid(*command, "--json").out)["carriers"]
    assert {each["carrier"]: each["payment"] for each in again if each["bundle"]} == stored != {}
    for wrong, message in [
        ({"round": 4}, "has 0 to 3"),
        ({"mechanism": "greedy"}, "no mechanism 'greedy'"),
        ({"point": {"bidding.max_bids": 3}}, "It has 2.0, inf"),
        ({"carrier": "c99"}, "no carrier 'c99'"),
    ]:
        with pytest.raises(InputError, match=message):
            explain("study", **wrong)


def test_the_first_format_is_reproduced_or_says_why_not(crowdbid):
    shutil.copytree(FIXTURES / "format-1", "old")
    with pytest.raises(InputError, match=r"cannot be played again.*'market' does not exist"):
        explain("old")
    shutil.copytree(Path(__file__).parents[2] / "examples" / "market", "market")
    found = explain(load("old"), "greedy", round=1)
    assert found.reproduced and found.table.payment.to_dict() == {"c1": 4}
    Path("market/orders.csv").write_text("order,fee\n1,9\n2,7\n")
    ran = crowdbid("explain", "old", "--set", "bidding.max_bids=inf")
    assert ran.code == 1
    assert re.search(
        "NOT the stored.*c1 had .* payment 8, and now .* payment 7", " ".join(ran.out.split())
    )


def test_the_json_of_an_auction_has_each_best_report(crowdbid):
    market = Path(__file__).parents[2] / "examples" / "market"

    def reports(*options):
        found = json.loads(crowdbid("auction", market, "--json", *options).out)
        return [each["best_report"] for each in found["carriers"]]

    lie, truth = [{"bundle": ["2"], "bid": 7.999999}], [{"bundle": ["1"], "bid": 4}]
    assert reports("--mechanism", "greedy") == [lie, truth]
    assert reports("--regret", "none") == [None, None]


def test_a_rule_that_results_do_not_hold_stops_only_its_own_explanation(tmp_path):
    @payment_rule("greedy")
    def tipped(auction, winner, tip=0.0):
        return winner.bid + tip

    sweep = {"mechanisms.0.tip": [1, 3], "mechanisms.1.reserve": [0.5, 0.9]}
    study = Experiment(**LEARNERS | {"mechanisms": [tipped, "greedy"], "sweep": sweep})
    results = run(study, tmp_path, jobs=1)
    point = {"mechanisms.0.tip": 3, "mechanisms.1.reserve": 0.9}
    found = explain(results, "greedy", round=2, point=point)
    rows = results.carriers.query("mechanism == 'greedy' and replication == 0 and round == 2")
    rows = rows[(rows[list(point)] == list(point.values())).all(axis=1)].dropna(subset="bid")
    assert found.reproduced and found.table.payment.tolist() == rows.payment.tolist() != []
    with pytest.raises(InputError, match=r"again\. 'tipped' was given as a Python object"):
        explain(results, "tipped", point=point)
    table = explain(study, "tipped", point=point).table
    assert (table.payment - table.bid).tolist() == pytest.approx([3] * len(table))
