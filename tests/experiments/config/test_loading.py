import math
from pathlib import Path

import numpy as np
import pytest

from crowdbid import InputError
from crowdbid.experiments import Experiment, read_experiment
from crowdbid.experiments.config.loading import presets
from crowdbid.experiments.running.sweep import plan

EXAMPLES = Path(__file__).parents[3] / "examples"
TEXT = '# Zoë\'s study\nrounds = 7\n\n[[population]]\nstrategy = "overbid"\nlabel = "Zoë"\n'


def read(tmp_path, text, name="study.toml", **overrides):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_experiment(tmp_path / name, overrides)


@pytest.mark.parametrize("name", ["study.toml", "study.toml.txt", "study.txt"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, end, name):
    experiment = read(tmp_path, TEXT.replace("\n", end).encode(encoding), name)
    assert (experiment.rounds, experiment.group_labels) == (7, ["Zoë"])


@pytest.mark.parametrize(
    ("written", "path"),
    [
        (r'"data\new\trips"', "data/new/trips"),
        (r'"C:\Users\ann\"', "C:/Users/ann/"),
        (r'"data\\new"  # C:\old', "data/new"),
        (r"'data\new'", "data/new"),
        (r'"\\server\share"', "//server/share"),
        (r'"Zo\u00eb"', "Zoë"),
    ],
)
def test_windows_paths_are_paths(tmp_path, written, path):
    text = f'mechanisms = ["rules\\new.py:f"]\n[scenario]\nsource = {written}\n'
    experiment = read(tmp_path, text)
    assert (experiment.scenario.source, experiment.mechanisms[0].name) == (path, "rules/new.py:f")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mechanisms = [\u201cvcg\u201d]", "curly quotes"),
        ("rounds\u00a0= 3", "non-breaking"),
        ("[scenario]\nspeed = 2,5", "decimal point"),
        ("[scenario]\nfee_spread = .5", "0 before"),
        ("[scenario]\nfee_spread = 5%", "from 0 to 1"),
        ("[regret]\nlearning = True", "lower case"),
        ("mechanisms = [vcg]", "in quotes"),
        ("rounds: 3", "YAML"),
        ("rounds = 3\nrounds = 4", "twice"),
        ("[population]\n[population]", "double brackets"),
        ("{\\rtf1 rounds = 3}", "rich text"),
        ("mechanisms = [", "not valid TOML"),
        ("round = 3", "Did you mean 'rounds'"),
        ("orders = 3", "Did you mean 'scenario.orders'"),
        ("[scenario]\nfee_base = nan", "finite"),
        ("[scenario]\nfee_base = -1", "scenario.fee_base is -1"),
        ("[[population]]\nshare = 0.5\n[[population]]\nshare = 0.4", "add up to 0.9"),
        ("[sweep]\nseed = 3", "seed needs a list"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(tmp_path, text)
    assert "study.toml" in str(refusal.value)


def test_usual_slips_that_have_one_meaning_are_read(tmp_path):
    text = 'mechanisms = "vcg"\n[population]\nstrategy = "hedge"\n[sweep]\nscenario.orders = [1, 2]'
    experiment = read(tmp_path, text)
    assert experiment.group_labels == ["hedge"]
    assert experiment.sweep == {"scenario.orders": [1, 2]}


def test_overrides_reach_into_default_lists_and_leave_the_original():
    base = Experiment()
    changed = read_experiment(base, {"population.0.strategy": "hedge", "mechanisms.1.label": "g"})
    assert changed.group_labels == ["hedge"]
    assert [each.title for each in changed.mechanisms] == ["vcg", "g"]
    assert base == Experiment()


def test_a_list_of_mechanisms_survives_the_shell():
    changed = read_experiment("demo", {"mechanisms": "[vcg, f(a=1, b=2)]"})
    assert [each.title for each in changed.mechanisms] == ["vcg", "f(a=1, b=2)"]


def test_setting_a_swept_key_replaces_its_axis():
    base = Experiment(population=["truthful"] * 2, sweep={"seed": [1, 2], "shares": [[0, 1]]})
    fixed = read_experiment(base, {"seed": 5, "shares": [0.5, 0.5]})
    assert (fixed.sweep, fixed.seed, fixed.shares) == ({}, 5, [0.5, 0.5])
    swept = read_experiment(base, {"seed": np.arange(3), "sweep.bidding.max_bids": (1, math.inf)})
    assert swept.sweep == {"seed": [0, 1, 2], "shares": [[0, 1]], "bidding.max_bids": [1, math.inf]}


@pytest.mark.parametrize(
    ("sweep", "key"),
    [({"shares": [[1]]}, "population.0.share"), ({"regret": [{}]}, "regret.every")],
)
def test_an_override_that_the_sweep_would_undo_is_refused(sweep, key):
    with pytest.raises(InputError, match="no effect"):
        read_experiment(Experiment(sweep=sweep), {key: 1})


def test_a_source_plays_whole_with_the_demos_population():
    experiment = read_experiment(EXAMPLES / "market")
    assert experiment.population == read_experiment("demo").population
    assert (experiment.scenario.orders, experiment.bidding.max_bundle) == (None, None)


def test_a_preset_takes_a_source_that_refuses_its_keys(caplog):
    experiment = read_experiment("demo", {"scenario.source": EXAMPLES / "market"})
    assert len(plan(experiment).points) == 1
    assert "left out" in caplog.text


@pytest.mark.parametrize("day", [{}, {"day.interval": 5}])
def test_a_preset_keeps_the_keys_that_a_source_takes_only_in_days(tmp_path, day):
    # The demo asks for more orders than there are. In a day, that number is only a limit.
    trips = "pickup_x,pickup_y,dropoff_x,dropoff_y,arrives\n0,0,1,1,8:00\n1,0,2,1,8:10\n"
    (tmp_path / "trips.csv").write_text(trips)
    experiment = read_experiment("demo", {"scenario.source": tmp_path / "trips.csv"} | day)
    assert experiment.scenario.orders == (read_experiment("demo").scenario.orders if day else None)


def test_an_unknown_name_suggests_a_preset():
    with pytest.raises(InputError, match="Did you mean 'table-a3'"):
        read_experiment("table_a3")


@pytest.mark.parametrize("name", presets())
def test_each_point_of_each_preset_is_valid(name):
    assert presets()[name].endswith(".")
    assert plan(read_experiment(name)).cells


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sweep": {"seed": []}}, "no value for seed"),
        ({"sweep": {"bidding.max_bids": [math.inf, "inf"]}}, "twice"),
        ({"sweep": {"mechanisms": [["vcg"]]}}, "cannot be swept"),
        ({"sweep": {"scenario.order": [1]}}, "Did you mean 'orders'"),
        ({"sweep": {"rounds": [5, 0]}}, "point rounds = 0"),
        ({"sweep": {key: list(range(1, 1000)) for key in ("seed", "rounds")}}, "998,001 points"),
        ({"replications": 10**9}, "Lower replications"),
        ({"rounds": 10**9}, "Lower rounds"),
        ({"rounds": 10**6}, "rows in one job"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_runs(settings, cause):
    with pytest.raises(InputError, match=cause):
        plan(Experiment(**settings))


def test_an_empty_file_runs_the_defaults_and_says_so(tmp_path, caplog):
    (tmp_path / "study.toml").write_text("# Nothing yet.\n")
    assert read_experiment(tmp_path / "study.toml").rounds == 50
    assert "is empty, so every setting has its default" in caplog.text
