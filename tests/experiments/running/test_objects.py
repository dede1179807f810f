"""Rules and strategies given as objects, as in a notebook."""

import sys
from types import ModuleType

import pytest

from crowdbid import InputError
from crowdbid.experiments import AuctionModel, Experiment, read_experiment, run
from crowdbid.regret import run_auction
from crowdbid.scenarios import read_market
from reference.runs import assert_same_tables, stamps

CELL = """\
from crowdbid.mechanisms import payment_rule

TIP, MARKUP = 1.0, 0.5

def tip():
    return TIP

@payment_rule(allocation="greedy")
def tipped(auction, winner, extra=lambda: 0):
    return winner.bid + tip() + extra()

class Greedy:
    def __init__(self, seen=()):
        self.seen = seen

    def bid(self, view, rng):
        if isinstance(self.seen, list):
            self.seen.append(0)
        return view.truthful + MARKUP * len(self.seen)
"""
SMALL = {
    "rounds": 2,
    "replications": 2,
    "scenario": {"carriers": 6, "orders": 6, "detour_tolerance": 14},
    "regret": {"method": "none"},
    "optimum": "off",
}


@pytest.fixture
def cell(monkeypatch):
    def run(text=CELL):
        monkeypatch.setitem(sys.modules, "__main__", main := ModuleType("__main__"))
        exec(text, vars(main))
        return main

    return run


def study(main, **settings):
    own = {"mechanisms": [main.tipped], "population": [{"strategy": main.Greedy, "seen": [0]}]}
    return Experiment(**SMALL | own | settings)


def test_objects_give_the_tables_of_the_same_code_in_a_file(cell, tmp_path):
    (tmp_path / "own.py").write_text(CELL)
    mechanisms = [{"name": f"{tmp_path}/own.py:tipped", "label": "tipped"}]
    population = [{"strategy": f"{tmp_path}/own.py:Greedy", "seen": [0], "label": "Greedy"}]
    run(study(cell(), mechanisms=mechanisms, population=population), tmp_path / "file")
    run(study(cell()), tmp_path / "class")
    main = cell()
    run(study(main, mechanisms=main.tipped, population=[main.Greedy([0])]), tmp_path / "instance")
    assert_same_tables(tmp_path / "class", tmp_path / "file")
    assert_same_tables(tmp_path / "instance", tmp_path / "file")


def test_each_carrier_and_job_has_its_own_copy_of_a_parameter(cell, tmp_path):
    won = run(study(cell()), tmp_path).carriers.dropna(subset="bid")
    assert set(won["replication"]) == {0, 1}
    assert list(won["bid"] - won["cost"]) == pytest.approx(list(0.5 * (won["round"] + 2)))


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("= 1.0,", "= 2.0,", "tipped"),
        ("return TIP", "return -TIP", "tipped"),
        ("0.5", "1", "Greedy"),
    ],
)
def test_an_edited_cell_is_refused_and_an_unedited_one_resumes(cell, tmp_path, old, new, name):
    run(study(cell(), replications=1), tmp_path)
    before = stamps(tmp_path)
    with pytest.raises(InputError, match=f"(?s)code of {name} has changed.*`overwrite=True`"):
        run(study(cell(CELL.replace(old, new))), tmp_path)
    run(study(cell("# A new kernel.\n" + CELL)), tmp_path)
    assert before.items() < stamps(tmp_path).items()
    assert len(stamps(tmp_path)) == 2


def test_a_function_given_as_a_parameter_counts_too(cell, tmp_path):
    def with_extra(text):
        main = cell(f"{CELL}\ndef extra():\n    return {text}")
        return study(main, mechanisms=[{"name": main.tipped, "extra": main.extra}], replications=1)

    assert run(with_extra("1"), tmp_path).mechanisms == ['tipped(extra="extra")']
    run(with_extra("1"), tmp_path)
    with pytest.raises(InputError, match="parameter extra of tipped"):
        run(with_extra("2"), tmp_path)


def test_stored_settings_never_take_an_object_for_a_built_in(cell, tmp_path):
    main = cell(CELL.replace("tipped", "greedy"))
    run(Experiment(**SMALL, mechanisms=[main.greedy]), tmp_path)
    with pytest.raises(InputError, match="'greedy' was given as a Python object"):
        AuctionModel(read_experiment(tmp_path))
    run(Experiment(**SMALL, mechanisms=["greedy"]), tmp_path)
    assert len(stamps(tmp_path)) == 4


def test_two_strategies_of_one_name_need_labels(cell):
    with pytest.raises(ValueError, match="Two strategies are called 'Greedy'"):
        Experiment(population=[cell().Greedy, cell().Greedy])


def test_a_failure_shows_its_cause_once_and_replays_in_python(cell, tmp_path, caplog):
    main = cell(CELL.replace("return TIP", "return 1 / 0"))
    failure = run(experiment := study(main), tmp_path).failures.iloc[0]
    assert caplog.text.count("ZeroDivisionError") == 1
    names = {"experiment": experiment, "mechanism": main.tipped, "AuctionModel": AuctionModel}
    names |= {"run_auction": run_auction, "read_market": read_market}
    for line in failure[["replay", "replay_auction"]]:
        with pytest.raises(Exception, match="ZeroDivisionError"):
            eval(line, names)
