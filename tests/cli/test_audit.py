import json
import shlex
from pathlib import Path

import pytest

RULES = Path(__file__).parents[2] / "examples" / "my_rules.py"


def write_rule(body, file="my rules.py"):
    head = "from crowdbid.mechanisms import payment_rule\n@payment_rule('greedy')\n"
    Path(file).write_text(f"{head}def rule(auction, winner):\n    {body}\n")
    return f"{file}:rule"


def replay(crowdbid, command):
    return crowdbid(*shlex.split(command)[1:], "--json")


@pytest.mark.parametrize("name", ["vcg", "posted-price(share=0.6)", f"{RULES}:split_saving"])
def test_each_printed_command_replays_its_counterexample(crowdbid, name):
    ran = crowdbid("audit", name, "--json", "--markets", 15, "--out", "-a b")
    properties = json.loads(ran.out)["properties"]
    assert ran.code == 0 and len(properties) == 9
    assert all(each["holds"] is (each["counterexample"] is None) for each in properties.values())
    examples = [each["counterexample"] for each in properties.values() if not each["holds"]]
    assert len(examples) >= 2
    for example in examples:
        played = json.loads(replay(crowdbid, example["command"]).out)
        if not example["carriers"]:
            assert f"which saves {played['saving']:g}." in example["explanation"]
            continue
        honest = json.loads(replay(crowdbid, example["truthful_command"]).out)
        after, before = (
            sum(c["utility"] for c in each["carriers"] if c["carrier"] in example["carriers"])
            for each in (played, honest)
        )
        assert after > before


def test_the_example_is_short_and_its_clarke_rule_passes_what_vcg_passes(crowdbid):
    assert len(RULES.read_text().splitlines()) <= 15
    ran = crowdbid("audit", f"{RULES}:clarke", "--markets", 20, "--require", "strategy_proof")
    assert ran.code == 0 and ran.out.count("no counterexample in 20 markets") == 7


def test_a_required_property_sets_the_exit_code(crowdbid):
    options = "audit", "greedy", "--markets", 13, "--require", "proposition_5"
    assert crowdbid(*options).code == 0
    ran = crowdbid(*options, "--require", "strategy_proof")
    assert ran.code == 1 and "strategy_proof" in ran.err and "replay: crowdbid auction" in ran.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["gredy"], "Did you mean 'greedy'"), (["vcg", "--require", "efficent"], "'efficient'")],
)
def test_bad_input_exits_2_and_writes_nothing(crowdbid, arguments, words):
    ran = crowdbid("audit", *arguments)
    assert ran.code == 2 and words in ran.err and not list(Path().iterdir())


def test_a_rule_s_prints_stay_out_of_the_json(crowdbid):
    ran = crowdbid("audit", write_rule("print('hi'); return winner.bid"), "--json", "--markets", 2)
    assert json.loads(ran.out)["markets"] == 2 and "hi" in ran.err


def test_a_folder_that_cannot_be_written_loses_no_result(crowdbid):
    Path("taken").write_text("mine")
    ran = crowdbid("audit", "greedy-pay-as-bid", "--markets", 3, "--out", "taken")
    assert "FAILS" in ran.out and "not saved" in ran.err and Path("taken").read_text() == "mine"


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return winner.fees ** 2 / (winner.bid or 1 / 0)", 'File "my rules.py", line 4'),
        ("return float('nan') if len(winner.bundle) == 3 else winner.bid", "is paid nan"),
    ],
)
def test_a_failure_is_blamed_on_the_rule_with_a_market_that_fails_again(
    crowdbid, monkeypatch, tmp_path, body, words
):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    ran = crowdbid("audit", write_rule(body))
    assert ran.code == 1 and words in ran.err and not ran.out
    again = replay(crowdbid, ran.err.partition("To replay it: ")[2])
    assert again.code == 1 and words in again.err


def test_the_source_and_its_settings_are_audited(crowdbid):
    settings = "--set", "scenario.carriers=3", "--set", "scenario.detour_tolerance=40"
    options = "--source", "synthetic", "--markets", 2, "--max-bids", 1, "--json"
    result = json.loads(crowdbid("audit", "posted-price", *options, *settings).out)
    assert (result["source"], result["markets"], result["largest"]["bids"]) == ("synthetic", 2, 3)
    ran = crowdbid("audit", "vcg", *settings)
    assert ran.code == 2 and "needs --source" in ran.err


def test_a_required_claim_that_the_rule_does_not_make_is_not_shown_to_hold(crowdbid):
    ran = crowdbid("audit", "greedy", "--markets", 1, "--require", "capped_by_vcg")
    assert ran.code == 1 and "not shown to hold: capped_by_vcg" in ran.err
