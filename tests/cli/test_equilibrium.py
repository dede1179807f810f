import json
from pathlib import Path

import pandas as pd
import pytest

from crowdbid import Market
from crowdbid.experiments import Equilibria
from crowdbid.scenarios import read_market, write_market

QUICK = ["--set", "equilibrium.draws=32", "--set", "optimum=off", "--out", "found", "--jobs", "1"]
FIGURES = "spend system_cost optimal_cost utility interim_gain truthful_interim_gain"


@pytest.fixture
def pool(tmp_path):
    """Eight types in two roles, on one order."""
    (folder := tmp_path / "pool").mkdir()
    (folder / "orders.csv").write_text("order,fee\na,10\n")
    rows = [f"c{k},{'odd' if k % 2 else 'even'},a,{k + 1}\n" for k in range(8)]
    (folder / "bids.csv").write_text("carrier,role,bundle,cost\n" + "".join(rows))
    return folder


def test_json_names_a_market_with_the_bids_found_and_a_second_run_resumes(crowdbid, pool):
    rules = ["--mechanism", "greedy", "--mechanism", "greedy-pay-as-bid"]
    command = ["equilibrium", pool, *rules, *QUICK, "--set", "equilibrium.steps=3", "--json"]
    ran = crowdbid(*command, "--set", "equilibrium.starts=['truthful']", "--no-report")
    second, first = json.loads(ran.out)["results"]
    assert ran.code == 0 and (second["mechanism"], second["replication"]) == ("greedy", 0)
    assert {name + end for name in FIGURES.split() for end in ("", "_ci")} <= second.keys()
    # On one order greedy is the second-price auction, so the dearer of the two costs is paid.
    costs = [(even, odd) for even in (1, 3, 5, 7) for odd in (2, 4, 6, 8)]
    assert second["spend"] == pytest.approx(sum(map(max, costs)) / 16)
    assert second["system_cost"] == pytest.approx(sum(map(min, costs)) / 16)
    assert second["converged"] and second["interim_gain"] == 0 and second["optimal_cost"] is None
    table = pd.read_csv(Path(second["market"], "bids.csv"))
    assert table["bid"].equals(table["cost"]) and set(table["role"]) == {"odd", "even"}

    assert first["converged"] is False and first["truthful_interim_gain"] > 0.5
    assert "not an equilibrium" in ran.err
    bids = Equilibria("found").bids.query("mechanism == 'greedy-pay-as-bid'")
    assert read_market(first["market"]).asks.tolist() == bids["bid"].tolist()
    assert bids["bid"].mean() > bids["cost"].mean()
    assert crowdbid("auction", first["market"], "--mechanism", "greedy").code == 0

    again = crowdbid("equilibrium", "found", "--json", "--no-report")
    assert "already stored" in again.err and again.out == ran.out
    refused = crowdbid("run", "found")
    assert refused.code == 2 and "equilibrium" in refused.err


def test_a_failing_rule_is_named_and_loses_nothing(crowdbid, pool):
    Path("rule.py").write_text("class Broken:\n    def clear(self, bids):\n        return 1 / 0\n")
    ran = crowdbid("equilibrium", pool, "--mechanism", "rule.py:Broken", *QUICK, "--no-report")
    assert ran.code == 1 and "ZeroDivisionError" in ran.err and "1 of 1 jobs failed" in ran.err


@pytest.mark.slow
def test_the_report_shows_a_sweep_and_what_did_not_converge(crowdbid):
    sweep = ["--set", "sweep.scenario.carriers=[2, 3]", "--set", "equilibrium.steps=0"]
    ran = crowdbid("equilibrium", "first-price", *QUICK, *sweep)
    assert ran.code == 0 and "Where the starts ended apart" in ran.out
    assert len(list(Path("found/markets").iterdir())) == 8
    Path("found/report.html").unlink()
    assert crowdbid("report", "found").code == 0
    page = Path("found/report.html").read_text()
    assert "not an equilibrium" in page and page.count("<figure") == 3
    assert "crowdbid equilibrium study.toml" in page


def test_bundles_are_written_as_in_the_other_tables(crowdbid, tmp_path):
    pool = Market.of({"a+b": 10}, {"ann": {("a+b",): 2}, "bo": {("a+b",): 6}})
    write_market(pool, tmp_path / "pool")
    assert crowdbid("equilibrium", "pool", "--mechanism", "vcg", *QUICK, "--no-report").code == 0
    assert set(Equilibria("found").bids["bundle"]) == {"'a+b'"}
