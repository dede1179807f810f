"""A run and an equilibrium that release 3f6a1d3 stored open whole.

That release wrote `run/` and `equilibrium/` from the TOML files beside them, and `read/` holds the
tables as it read them back. None of these is ever regenerated.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from crowdbid.experiments import Equilibria, export, load
from crowdbid.scenarios import read_market

FIXTURE = Path(__file__).parents[2] / "fixtures" / "3f6a1d3"


def assert_whole(table, name):
    """Every row and column that the release read is there. Columns may have been added."""
    then = pd.read_parquet(FIXTURE / "read" / f"{name}.parquet")
    assert len(then)
    pd.testing.assert_frame_equal(table[then.columns], then, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("name", ["rounds", "carriers", "places"])
def test_the_tables_of_the_run(name):
    assert_whole(getattr(load(FIXTURE / "run"), name), name)


@pytest.mark.parametrize("name", ["starts", "bids", "steps"])
def test_the_tables_of_the_equilibrium(name):
    assert_whole(getattr(Equilibria(FIXTURE / "equilibrium"), name), name)


def test_the_run_is_summarised_and_exported(tmp_path):
    results = load(FIXTURE / "run")
    spend = results.rounds.groupby(["bidding.max_bids", "mechanism"])["spend"].mean()
    summary = results.summary().set_index(["bidding.max_bids", "mechanism"])
    assert summary["spend"].to_dict() == pytest.approx(spend.to_dict())
    assert results.flags() == []
    assert all(path.stat().st_size for path in export(results, tmp_path))


def test_the_equilibrium_is_summarised_and_its_markets_open(tmp_path):
    found = Equilibria(shutil.copytree(FIXTURE / "equilibrium", tmp_path / "copy"))
    assert found.summary()["spend"].tolist() == found.results["spend"].tolist()
    assert not any("missing" in flag for flag in found.flags())
    assert "rule.py:split" in found._repr_html_()
    found.write_markets()
    assert [len(read_market(each).carriers) for each in found.starts["market"]] == [12] * 4
