"""Columns that come and go. `python tests/experiments/results/test_columns.py` mends the manual."""

import json
import re
import shutil
from hashlib import sha256
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from crowdbid import InputError, plots
from crowdbid.experiments import Experiment, export, load, run
from crowdbid.experiments.results.columns import TABLES, Column
from crowdbid.experiments.results.population import learners, misreporters

MANUAL = Path(__file__).parents[3] / "docs" / "results.md"
FIXTURE = Path(__file__).parents[2] / "fixtures" / "format-1"
SMALL = {
    "rounds": 2,
    "mechanisms": ["greedy"],
    "scenario": {"carriers": 5, "orders": 5},
    "regret": {"every": 1},
}


def manual():
    """The manual, with its tables of columns as they are declared."""
    text = MANUAL.read_text("utf-8")
    for name, columns in TABLES.items():
        head = f"| in `{name}` | |\n| --- | --- |\n"
        rows = "".join(f"| `{each.name}` | {each.meaning} |\n" for each in columns.values())
        text, count = re.subn(re.escape(head) + r"(\|.*\n)*", head + rows, text)
        assert count == 1
    return text


def rewrite(folder, replication, table, change):
    """Make a stored job look as if another release had written it."""
    (job,) = (folder / "jobs").glob(f"*-{replication}")
    path, record = job / f"{table}.parquet", json.loads((job / "job.json").read_text())
    pq.write_table(change(pq.read_table(path)), path)
    record["files"][path.name] = sha256(path.read_bytes()).hexdigest()
    (job / "job.json").write_text(json.dumps(record))


def test_the_manual_lists_the_declared_columns():
    assert MANUAL.read_text("utf-8") == manual(), "Run this file with Python."


def test_an_older_run_extends_and_reads_newer_columns_as_missing(tmp_path):
    run(Experiment(replications=1, **SMALL), tmp_path)
    gone = {
        "rounds": ["profit", "outsourced", "exact"],
        "carriers": ["open_gain", "case", "regret_kind", "bundle"],
    }
    for table, names in gone.items():
        rewrite(tmp_path, 0, table, lambda stored, names=names: stored.drop_columns(names))
    results = run(Experiment(replications=3, **SMALL), tmp_path)
    for table, names in gone.items():
        rows = getattr(results, table)
        assert list(rows)[2:] == list(TABLES[table])
        assert rows[names].isna().eq(rows["replication"] == 0, axis=0).all(axis=None)
    assert results.rounds.dtypes[["outsourced", "exact"]].tolist() == ["Int64", "boolean"]
    (row,) = results.summary().to_dict("records")
    assert row["profit"] == pytest.approx(results.rounds["profit"].mean())
    assert row["spend"] == pytest.approx(results.rounds["spend"].mean())
    (flag,) = results.flags()
    assert "existed: profit, outsourced, exact, bundle, case, regret_kind, open_gain. " in flag
    assert pd.read_csv(export(results)[0])["profit"].isna().tolist() == [True] * 2 + [False] * 4
    drawn = plots.plot_rounds(results, "outsourced").axes[0].lines[0].get_ydata()
    assert list(drawn) == results.rounds.groupby("round")["outsourced"].mean().tolist()
    with pytest.raises(InputError, match='"rounds" or "carriers"'):
        results.batches("round")


def test_a_column_that_no_job_fills_is_not_missed(tmp_path):
    run(Experiment(replications=1, **SMALL), tmp_path)
    rewrite(tmp_path, 0, "carriers", lambda stored: stored.drop_columns(["time", "best_time"]))
    assert run(Experiment(replications=2, **SMALL), tmp_path).flags() == []


def test_a_column_of_a_later_release_is_kept(tmp_path):
    run(Experiment(replications=2, **SMALL), tmp_path)
    rewrite(tmp_path, 1, "rounds", lambda stored: stored.add_column(1, "new", pa.array([1.5, 2.5])))
    assert load(tmp_path).rounds.iloc[:, -1].fillna(0).tolist() == [0, 0, 1.5, 2.5]


@pytest.mark.parametrize("dtype", ["float64", "int64", "bool", "string"])
def test_format_1_reads_a_new_column_as_missing(dtype, monkeypatch, tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "run")
    before = load(folder).summary()
    for columns in TABLES.values():
        monkeypatch.setitem(columns, "new", Column("new", "", dtype))
    results = load(folder)
    for rows in (results.rounds, results.carriers):
        assert rows["new"].isna().tolist() == [True] * len(rows) != []
    assert "new" in results.places
    assert results.flags() == []
    pd.testing.assert_frame_equal(results.summary(), before)


def test_groups_are_known_by_their_settings_and_not_by_how_they_are_labelled(tmp_path):
    population = [
        {"strategy": "overbid", "label": "truthful(really)"},
        {"strategy": "truthful", "label": "hedge"},
        {"strategy": "truthful", "label": "swept"},
        {"strategy": "coalition", "epsilon": 0.5},
        {"strategy": "coalition", "grid": [0, 0.5]},
    ]
    sweep = {"population.2.strategy": ["ucb", "exp3"], "population.3.epsilon": [0.5, 1.0]}
    experiment = Experiment(
        replications=1, population=population, sweep=sweep, **SMALL | {"regret": {"method": "none"}}
    )
    results = run(experiment, tmp_path)
    rings = ["coalition(epsilon=0.5)", "coalition(epsilon=1.0)", "coalition(grid=[0, 0.5])"]
    assert misreporters(results) == ["truthful(really)", "swept", *rings]
    assert learners(results) == ["swept", *rings]
    assert load(FIXTURE).strategies == {"truthful": "truthful"}


if __name__ == "__main__":
    MANUAL.write_text(manual(), "utf-8")
