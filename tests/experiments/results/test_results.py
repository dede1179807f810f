import csv
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from crowdbid import InputError
from crowdbid.experiments import Experiment, export, load, run
from crowdbid.experiments.results.display import closing_tables
from crowdbid.experiments.results.intervals import half_width
from reference.runs import study
from reference.studies import SEARCHED

FIXTURE = Path(__file__).parents[2] / "fixtures" / "format-1"
NAME = "=1+1 <b>$a_b$ [red]"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    overrides = {
        "mechanisms": SEARCHED,
        "replications": 3,
        "rounds": 6,
        "warm_up": 1,
        "population.0.strategy": "hedge",
        "population.1.label": NAME,
        "regret.budget": 8,
    }
    return run(study(folder), folder / "out", overrides=overrides)


def interval(values):
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    return pytest.approx([np.mean(values), (high - low) / 2])


def later(frame, mechanism):
    return frame[(frame["round"] >= 1) & (frame["mechanism"] == mechanism)]


def test_an_interval_needs_two_values():
    assert half_width([1, 1, 1], [0, 1, 2]) == pytest.approx(
        [math.nan, math.nan, 12.7062 / 2**0.5], nan_ok=True, rel=1e-5
    )


def test_the_summary_agrees_with_the_rows(results):
    row = results.summary().set_index("mechanism").loc["greedy"]
    totals = later(results.rounds, "greedy").groupby("replication").mean(numeric_only=True)
    carriers = later(results.carriers, "greedy")
    ratios = totals["system_cost"] / totals["optimal_cost"]
    assert [row["cost_ratio"], row["cost_ratio_ci"]] == interval(ratios)
    assert [row["profit"], row["profit_ci"]] == interval(totals["profit"])
    regrets = carriers.groupby("replication")["regret"].mean()
    assert [row["mean_regret"], row["mean_regret_ci"]] == interval(regrets)
    assert row["price_of_anarchy"] == pytest.approx(ratios.max())
    assert row["max_regret"] == carriers["regret"].max() > 0
    assert row["max_regret_over_bound"] == (carriers["regret"] / carriers["bound"]).max()
    assert (row["regrets_measured"], row["bound_violations"]) == (3 * 2 * 11, 0)


def test_strategies_agree_with_the_rows(results):
    table = results.by_strategy().set_index(["mechanism", "strategy"])
    row, rows = table.loc["greedy", "hedge"], later(results.carriers, "greedy")
    rows = rows[rows["strategy"] == "hedge"]
    utilities = rows.groupby("replication")["utility"].mean()
    assert [row["utility"], row["utility_ci"]] == interval(utilities)
    last = rows[rows["round"] == 5].groupby("replication")["learning_regret"].mean()
    assert [row["learning_regret"], row["learning_regret_ci"]] == interval(last)
    assert math.isnan(table.loc[("greedy", NAME), "learning_regret"])


def test_a_comparison_is_paired(results):
    greedy, vcg = (
        later(results.rounds, name).groupby("replication")["spend"].mean()
        for name in ("greedy", "vcg")
    )
    (row,) = results.compare("vcg").to_dict("records")
    assert [row["spend"], row["spend_ci"]] == interval(greedy - vcg)
    assert (row["mechanism"], row["optimal_cost"], row["optimal_cost_ci"]) == ("greedy", 0, 0)
    with pytest.raises(InputError, match="Did you mean 'vcg'"):
        results.compare("vgc")


def test_the_cost_table_says_how_many_replications_it_rests_on(results):
    count = results.rounds["replication"].nunique()
    assert f"across {count} replications" in closing_tables(results)[0].notes[0]


def test_a_lower_bound_reads_as_one(results):
    vcg, greedy = closing_tables(results)[1].rows
    assert vcg[:3] == ["vcg", "≥ 0.000 ± 0.000", "≥ 0.000"]
    assert "≥" not in "".join(greedy)
    vcg, greedy = closing_tables(results)[2].rows
    assert [vcg[1], vcg[2][0] != "≥", vcg[3][0], greedy[3][0] != "≥"] == ["hedge", True, "≥", True]


def test_a_market_without_trade_or_without_costs_is_flagged(tmp_path):
    def flags(name, **settings):
        small = {"rounds": 1, "replications": 1, "mechanisms": ["greedy"]}
        city = {"carriers": 6, "orders": 6, "detour_tolerance": 14}
        return run(Experiment(scenario=city, **small | settings), tmp_path / name).flags()

    (flag,) = flags("none", sweep={"scenario.detour_tolerance": [0, 14, 20]})
    assert flag.startswith("No carrier won any order at 1 of 3 sweep points, so")
    assert flags("free", sweep={"scenario.value_of_time": [0]})[0].startswith("Most winners' costs")
    assert flags("greed", population=[{"strategy": "overbid", "saving_share": 1}]) == []


def test_what_was_not_measured_is_missing(tmp_path):
    overrides = {"regret.method": "none", "optimum": "lp_bound", "replications": 1}
    results = run(study(tmp_path), tmp_path / "out", overrides=overrides)
    missing = ["cost_ratio", "max_regret", "bound_violations", "regret_kind", "profit_ci"]
    assert results.summary()[missing].isna().all(axis=None)
    (table,) = closing_tables(results)
    assert table.rows[0][1].startswith("≤ 1.")


def test_a_run_that_measures_only_gain_shows_gain(tmp_path):
    liars = [{"strategy": "overbid"}]
    settings = {"mechanisms": ["greedy"], "population": liars, "regret": {"method": "gain"}}
    results = run(Experiment(rounds=1, replications=1, **settings), tmp_path / "out")
    _, table = closing_tables(results)
    assert table.rows == [["greedy", f"{results.carriers.gain.mean():.3f}", "0"]]


def test_a_rule_that_breaks_the_bounds_is_flagged_even_in_the_warm_up(tmp_path):
    toml = study(tmp_path)
    rules = (tmp_path / "rules.py").read_text()
    rules = rules.replace("1 / 0", "-1").replace("(winner.bid + winner.fees) / 2", "9 * winner.bid")
    (tmp_path / "rules.py").write_text(rules)
    overrides = {"mechanisms": "rules.py:split,rules.py:broken", "warm_up": 3, "regret.budget": 8}
    results = run(toml, tmp_path / "out", overrides=overrides)
    rows = results.carriers.query("mechanism == 'rules.py:split'")
    count = ((rows["regret"] > rows["bound"]) | (rows["gain"] > rows["gain_bound"])).sum()
    assert results.summary()["bound_violations"][0] == count > 1
    flags = "\n".join(results.flags())
    assert f"Under rules.py:split, {count} times, a carrier's regret or gain is above" in flags
    assert "a payment is negative" in flags


def test_names_stay_text_in_exports_and_notebooks(tmp_path):
    experiment = Experiment(
        rounds=2,
        mechanisms=[{"name": "greedy", "label": NAME}],
        sweep={"seed": [1, 2, 3, 4, 5, 6]},
        scenario={"carriers": 3, "orders": 3},
    )
    results = run(experiment, tmp_path)
    rounds, carriers, *_, latex = export(results)
    with carriers.open(encoding="utf-8-sig", newline="") as file:
        assert [row["mechanism"] for row in csv.DictReader(file)] == [f"'{NAME}"] * 108
    assert pd.read_csv(rounds)["profit"].equals(results.rounds["profit"])
    assert r"=1+1 \textless{}b\textgreater{}\$a\_b\$ {[}red{]} &" in latex.read_text("utf-8")
    assert "&lt;b&gt;$a_b$" in results._repr_html_()
    with pytest.raises(InputError, match="exists"):
        export(results, rounds.parent)


def test_a_run_stored_in_format_1_opens():
    """The market of Appendix E. Never write this fixture anew: it stands for users' results."""
    results = load(FIXTURE)
    assert (results.manifest["format_version"], results.flags()) == (1, [])
    summary = results.summary().set_index(["bidding.max_bids", "mechanism"]).loc[math.inf]
    assert summary["system_cost"].to_dict() == {"vcg": 8, "greedy": 11}
    rows = results.carriers.query("`bidding.max_bids` > 1 and round == 0")
    assert list(rows["payment"]) == [4, 0, 8, 7]
    assert list(rows["regret"]) == [3, 0, 0, 0]
    assert results.places.empty
    assert len(results.by_strategy()) == 4


def test_the_manual_names_every_column_and_key(results):
    docs = Path(__file__).parents[3] / "docs"
    frames = results.rounds, results.carriers, results.places
    frames += results.summary(), results.by_strategy(), results.compare("vcg")
    columns = {name.removesuffix("_ci") for frame in frames for name in frame}
    keys = set(Experiment.model_fields) - {"bidding", "regret"}
    for section in ("bidding", "regret"):
        keys |= {f"{section}.{key}" for key, _ in getattr(Experiment(), section)}
    for page, names in (("results.md", columns), ("configuration.md", keys)):
        text = (docs / page).read_text("utf-8")
        assert {name for name in names if f"`{name}`" not in text} == set()
