"""Stored runs go on, whatever has been added to the settings since."""

import shutil
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

from crowdbid import InputError
from crowdbid.experiments import Experiment, load, read_experiment, run
from crowdbid.experiments.config.defaults import recorded
from crowdbid.experiments.config.experiment import RegretSettings
from crowdbid.settings import Bidding, Section
from reference.runs import stamps, study

ROOT = Path(__file__).parents[3]
TOY = {
    "rounds": 2,
    "replications": 1,
    "scenario": {"source": "market"},
    "sweep": {"bidding.max_bids": [1, "inf"]},
}


@pytest.fixture
def old(tmp_path, monkeypatch):
    """A copy of the first release's run, beside its market."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples/market", "market")
    return shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "old")


@pytest.mark.parametrize("by_folder", [True, False])
def test_a_run_of_the_first_release_resumes_and_extends(old, by_folder):
    source = old if by_folder else Experiment(**TOY)
    before, rounds = stamps(old), load(old).rounds
    assert run(source, old).rounds.equals(rounds)
    assert stamps(old) == before
    more = {"replications": 2, "mechanisms": "vcg,greedy,pay-as-bid"}
    results = run(source, old, overrides=more)
    assert before.items() < stamps(old).items()
    assert (len(stamps(old)), len(results.rounds), results.flags()) == (12, 24, [])
    assert read_experiment(old).regret.budget == 64
    with pytest.raises(InputError, match="budget was 64, and is now 65"):
        run(source, old, overrides={"regret.budget": 65})


def test_a_run_of_the_second_release_resumes_with_its_plug_in(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/fixtures/3f6a1d3", tmp_path / "old"))
    before = stamps(Path("run"))
    assert run("run.toml", "run", overrides={"replications": 2}).flags() == []
    assert before.items() < stamps(Path("run")).items()
    assert len(stamps(Path("run"))) == 8


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the hashes are of 3.11's bytecode")
def test_a_notebook_s_run_of_the_second_release_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/fixtures/3f6a1d3", tmp_path / "old"))
    before = stamps(Path("notebook"))
    monkeypatch.setitem(sys.modules, "__main__", main := ModuleType("__main__"))
    exec(Path("notebook.txt").read_text(), vars(main))
    assert stamps(Path("notebook")) == before != {}


def test_a_budget_that_was_chosen_is_not_taken_for_a_default(old):
    run(Experiment(**TOY, regret={"budget": 8}), "chosen")
    with pytest.raises(InputError, match="budget was 8"):
        run(Experiment(**TOY), "chosen")


def test_a_later_setting_enters_a_recipe_only_when_changed():
    class Caps(Bidding):
        floor: float = 0

    class Extra(Section):
        depth: int = 1
        width: int = 1

    class Later(Experiment):
        bidding: Caps = Caps()
        extra: Extra = Extra()

    assert recorded(Later(bidding={"floor": 0})) == recorded(Experiment())
    changed = recorded(Later(bidding={"floor": 1}, extra={"depth": 2}))
    assert changed["bidding"] == {"max_bundle": None, "max_bids": None, "floor": 1}
    assert changed["extra"] == {"depth": 2}
    assert changed["regret"]["budget"] == RegretSettings().budget


def test_a_value_from_linspace_is_the_value_as_typed(tmp_path):
    toml, out, key = study(tmp_path), tmp_path / "out", "population.1.markup"
    small = {"rounds": 1, "replications": 1, "mechanisms": "greedy", "regret.method": "none"}
    spaced = np.linspace(0, 1, 11)[2:4]
    assert spaced[1] != 0.3
    small |= {"population": "overbid(markup=0.9),overbid"}
    run(toml, out, overrides=small | {f"sweep.{key}": spaced})
    before = stamps(out)
    typed = run(toml, out, overrides=small | {f"sweep.{key}": [0.2, 0.3]})
    assert (stamps(out), list(typed.summary()[key])) == (before, [0.2, 0.3])
    more = run(toml, out, overrides=small | {f"sweep.{key}": [0.3], "replications": 2})
    assert more.carriers["strategy"].nunique() == 2
    with pytest.raises(InputError, match=r"0\.3 twice"):
        run(toml, out, overrides={f"sweep.{key}": [0.3, spaced[1]]})
