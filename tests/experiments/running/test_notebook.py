"""A real notebook, in real kernels."""

import re
from pathlib import Path

import pytest

from crowdbid.experiments import load
from reference.runs import assert_same_tables, stamps

pytestmark = pytest.mark.slow

DEFINITIONS = """\
import functools, os, pathlib
from crowdbid.experiments import Experiment, run
from crowdbid.mechanisms import payment_rule

SHARES = {"low", "middle", "high", "top"}

@functools.cache
def share():
    return 1 / len(SHARES)
"""
PLUGINS = """\
@payment_rule(allocation="greedy")
def split(auction, winner):
    pathlib.Path(f"pid-{os.getpid()}").touch()
    return winner.bid + share() * winner.saving

class Shy:
    def bid(self, view, rng):
        return view.truthful + share() * rng.random()

def study(*rules):
    city = {"carriers": 6, "orders": 6, "detour_tolerance": 14}
    return Experiment(
        rounds=2, replications=4, mechanisms=list(rules), population=[{"strategy": Shy}],
        scenario=city, regret={"method": "gain"}, optimum="off",
    )
"""
BROKEN = """\
@payment_rule(allocation="greedy")
def broken(auction, winner):
    pathlib.Path(f"pid-{os.getpid()}").touch()
    return winner.bid / 0

run(study(split, broken), "two", jobs=2);
"""


def execute(folder, *cells):
    """The outputs of each cell, as text, from a new kernel."""
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(each) for each in cells])
    client = nbclient.NotebookClient(notebook, allow_errors=True, timeout=300)
    client.execute(cwd=str(folder))
    return [
        "".join(each.get("text", each.get("evalue", "")) for each in cell.outputs)
        for cell in notebook.cells
    ]


def test_cells_run_on_two_workers_and_resume_in_a_new_kernel(tmp_path):
    *_, failed = execute(tmp_path, DEFINITIONS, PLUGINS, BROKEN)
    assert "return winner.bid / 0" in failed
    assert len(list(tmp_path.glob("pid-*"))) == 2
    before = stamps(tmp_path / "two")

    again = "run(study(split), 'two', jobs=2); run(study(split), 'one', jobs=1);"
    edit = "SHARES.add('more'); run(study(split), 'two');"
    *_, resumed, refused = execute(tmp_path, "unrelated = 1", DEFINITIONS, PLUGINS, again, edit)
    assert resumed == ""
    assert (stamps(tmp_path / "two"), len(before)) == (before, 4)
    assert_same_tables(tmp_path / "one", tmp_path / "two")
    assert "the code of split has changed" in refused
    assert "`overwrite=True`" in refused
    assert load(tmp_path / "two").mechanisms == ["split"]


def test_the_manual_s_joint_rule_runs_on_two_workers(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "building-blocks.md").read_text()
    (rule,) = [code for code in re.findall("```python(.*?)```", page, re.S) if "joint=True" in code]
    study = """\
city = {"carriers": 6, "orders": 6, "detour_tolerance": 14}
rules = [{"name": threshold, "label": "mine"}, "threshold"]
run(Experiment(rounds=2, replications=2, mechanisms=rules, scenario=city), "out", jobs=2);
"""
    execute(tmp_path, DEFINITIONS, rule, study)
    rows = load(tmp_path / "out").carriers.set_index("mechanism")
    mine, built_in = rows.loc["mine"], rows.loc["threshold"]
    assert mine.payment.tolist() == pytest.approx(built_in.payment.tolist(), abs=1.5e-6)
    assert mine.payment.sum() > 0 and set(mine.regret_kind.dropna()) == {"exact"}
