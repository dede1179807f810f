"""`find_equilibria`: its settings, its budget, and going on after a stop."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from crowdbid import InputError
from crowdbid.experiments import Equilibria, Experiment, find_equilibria
from crowdbid.regret.equilibrium import budget, checkpoints
from crowdbid.regret.equilibrium.search import Search

CITY = {"carriers": 4, "orders": 4, "detour_tolerance": 16}
QUICK = {"steps": 12, "draws": 32, "starts": ["truthful"], "types": 30}


def search(out, mechanisms=("greedy",), scenario=CITY, overwrite=False, **settings):
    study = Experiment(
        replications=1,
        optimum="off",
        mechanisms=list(mechanisms),
        scenario=scenario,
        bidding={"max_bundle": 2, "max_bids": 4},
        equilibrium=QUICK | settings,
    )
    return find_equilibria(study, out, jobs=1, overwrite=overwrite)


@pytest.mark.parametrize(
    ("key", "value"),
    [("draws", 10**9), ("steps", 10**9), ("types", 10**6), ("risk_aversion", 1), ("way", "mark")],
)
def test_an_absurd_value_is_refused_at_once_by_its_own_key(key, value, tmp_path):
    with pytest.raises(InputError, match=f"equilibrium.{key} is"):
        search(tmp_path / "out", **{key: value})
    assert not (tmp_path / "out").exists()


def test_a_day_is_refused(tmp_path):
    with pytest.raises(InputError, match="single auction"):
        find_equilibria(Experiment(day={"interval": 5}), tmp_path)


def test_under_saving_share_each_type_asks_one_share_of_its_savings(tmp_path):
    uniform = {"source": "uniform", "carriers": 2, "orders": 1}
    bids = search(tmp_path, ["greedy-pay-as-bid"], uniform, way="saving_share").bids
    asked = bids["cost"] + bids["amount"] * (1 - bids["cost"])
    np.testing.assert_allclose(bids["bid"], asked, atol=1e-4)
    # Two bidders with uniform costs keep half of their savings.
    assert bids["amount"].median() == pytest.approx(0.5, abs=0.1)


def test_under_markup_each_type_scales_all_its_costs_by_one_amount(tmp_path):
    found = search(tmp_path, ["greedy-pay-as-bid"], way="markup")
    bids, row = found.bids, found.results.iloc[0]
    np.testing.assert_allclose(bids["bid"], bids["cost"] * (1 + bids["amount"]), atol=1e-4)
    assert bids.groupby("carrier")["amount"].nunique().eq(1).all() and bids["amount"].max() > 0.5
    assert row["interim_gain"] < 0.5 * row["truthful_interim_gain"]


def test_a_way_is_checked_against_its_own_amounts_alone(tmp_path):
    # Truthful prices earn nothing under pay-as-bid, whichever bundles are withheld.
    for way in "withhold", "tolerance":
        row = search(tmp_path / way, ["greedy-pay-as-bid"], way=way).results.iloc[0]
        assert row["converged"] and row["truthful_interim_gain"] == 0
    free = search(tmp_path / "free", ["greedy-pay-as-bid"], steps=0).results.iloc[0]
    assert not free["converged"] and free["interim_gain"] > 0.5


def test_types_move_among_the_amounts_of_a_grid(tmp_path):
    settings = {"way": "withhold", "starts": ["high"]}
    start, end = (search(tmp_path / str(steps), steps=steps, **settings) for steps in (0, 40))
    for found in start, end:
        own = found.bids.query("cost < fees").groupby("carrier")
        withheld = own["bid"].agg(lambda bids: np.isinf(bids).sum())
        assert withheld.tolist() == np.floor(own["amount"].first() * own.size() + 0.5).tolist()
    assert start.bids["amount"].max() == 0.75
    assert end.results["searched_gain"].item() < 0.2 * start.results["searched_gain"].item()


@pytest.mark.slow
def test_a_pool_grows_until_its_search_converges_and_the_other_rules_follow(tmp_path, monkeypatch):
    monkeypatch.setattr(budget, "_TABLED_DRAWS", 1024)
    scenario, rules = (
        {"source": "uniform", "carriers": 3, "orders": 1},
        ["vcg", "greedy-pay-as-bid"],
    )
    settings = {"draws": None, "steps": 60, "tolerance": 0.03, "scenario": scenario}
    small = search(tmp_path / "small", rules, types=100, **settings).results
    assert small["converged"].tolist() == [True, False]
    grown = search(tmp_path / "grown", rules, types=None, **settings)
    (types,) = set(grown.results["types"])
    assert types > 100 and grown.results["converged"].all() and not grown.flags()
    asked = search(tmp_path / "asked", rules, types=types, **settings)
    pd.testing.assert_frame_equal(grown.bids, asked.bids)


def stop_at_step(monkeypatch, last):
    """Press Ctrl-C before a step, and list the steps that are taken."""
    taken, advance = [], Search.advance

    def counted(self, walk):
        if walk.step == last and last not in taken:
            taken.append(last)
            raise KeyboardInterrupt
        taken.append(walk.step)
        advance(self, walk)

    monkeypatch.setattr(checkpoints, "_SECONDS", 0)
    monkeypatch.setattr(Search, "advance", counted)
    return taken


def test_a_stopped_search_goes_on_to_the_very_same_result(tmp_path, monkeypatch):
    whole, taken = search(tmp_path / "whole"), stop_at_step(monkeypatch, 9)
    with pytest.raises(KeyboardInterrupt):
        search(tmp_path / "broken")
    broken = search(tmp_path / "broken")
    assert taken == [*range(10), 9, 10, 11] and not (tmp_path / "broken" / "unfinished").exists()
    for name in "bids", "steps", "starts":
        ours, theirs = (getattr(each, name) for each in (whole, broken))
        same = ours.columns.difference(["market", "seconds"])
        pd.testing.assert_frame_equal(ours[same], theirs[same], check_exact=True)


@pytest.mark.parametrize("change", ["rule", "damage", "overwrite"])
def test_a_search_begins_afresh_unless_its_checkpoint_still_holds(change, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("share.txt").write_text("0.1")
    Path("rule.py").write_text(
        "from pathlib import Path\nfrom crowdbid.mechanisms import payment_rule\n"
        "@payment_rule(allocation='greedy', vectorized=True)\ndef split(auction, winner):\n"
        "    return winner.bid + float(Path('share.txt').read_text()) * winner.saving\n"
    )
    taken = stop_at_step(monkeypatch, 2)
    with pytest.raises(KeyboardInterrupt):
        search("out", ["rule.py:split"], steps=4)
    (saved,) = Path("out/unfinished").rglob("truthful.npz")
    if change == "rule":
        Path("share.txt").write_text("0.2")
    elif change == "damage":
        saved.write_bytes(saved.read_bytes()[:500])
    search("out", ["rule.py:split"], steps=4, overwrite=change == "overwrite")
    assert taken == [0, 1, 2, 0, 1, 2, 3]


def test_searches_of_an_earlier_release_are_flagged_and_kept(tmp_path, monkeypatch):
    fixture = Path(__file__).parents[2] / "fixtures" / "3f6a1d3"
    monkeypatch.chdir(shutil.copytree(fixture, tmp_path / "old"))
    before = Equilibria("equilibrium").results
    rules = Equilibria("equilibrium").manifest["given"]["mechanisms"]
    found = find_equilibria(
        "equilibrium.toml", "equilibrium", overrides={"mechanisms": [*rules, "vcg"]}
    )
    assert found.results["gain_left"].isna().tolist() == [True] * len(before) + [False]
    assert sum("earlier release" in flag for flag in found.flags()) == len(rules)
    assert found.results["spend"].tolist()[:-1] == before["spend"].tolist()
