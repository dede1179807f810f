import errno
import gc
import json
import math
import shutil
import sys
import threading
import tracemalloc
from contextlib import nullcontext
from pathlib import Path
from types import ModuleType

import pandas as pd
import pytest

from crowdbid import CrowdbidError, InputError
from crowdbid.experiments import AuctionModel, load, read_experiment, run
from crowdbid.experiments.results import storage
from crowdbid.experiments.running import runner
from reference.runs import RULES, assert_same_tables, stamps, study

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture
def toml(tmp_path):
    return study(tmp_path)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_the_seed_decides_the_tables(toml, tmp_path):
    first = run(toml, tmp_path / "a")
    run(toml, tmp_path / "b")
    assert_same_tables(tmp_path / "a", tmp_path / "b")
    assert not run(toml, tmp_path / "c", overrides={"seed": 2}).rounds.equals(first.rounds)


def test_stored_rows_are_the_models_keyed_and_sorted(toml, out):
    sweep = {"bidding.max_bids": [math.inf, 2], "shares": [[1, 0], [0.5, 0.5]]}
    results = run(toml, out, overrides={"sweep": sweep, "mechanisms": ["vcg", "greedy"]})
    keys = [*sweep, "mechanism", "replication", "round", "carrier"]
    assert list(results.carriers.columns[:6]) == keys
    assert results.carriers.equals(results.carriers.sort_values(keys, ignore_index=True))
    assert results.mechanisms == ["vcg", "greedy"]
    assert set(results.places["round"]) == {2}
    model = AuctionModel(read_experiment(toml, {"shares": [0.5, 0.5]}), "greedy", 1)
    for _ in range(4):
        model.step()
    rows = results.carriers.set_index(keys[:4]).loc[math.inf, "[0.5, 0.5]", "greedy", 1]
    expected = model.carriers.sort_values(["round", "carrier"], ignore_index=True)
    pd.testing.assert_frame_equal(rows.reset_index(drop=True), expected, check_exact=True)


def test_additions_rerun_nothing_and_narrowing_loses_nothing(toml, out, tmp_path, caplog):
    narrow = {"mechanisms": ["greedy"], "replications": 1}
    wide = {"sweep.scenario.orders": [4, 6], "warm_up": 1}
    run(toml, out, overrides=narrow)
    first = stamps(out)
    run(toml, out, overrides=wide)
    everything = stamps(out)
    assert len(everything) == 8
    assert first.items() <= everything.items()
    for name, overrides in (("narrow", narrow), ("wide", wide)):
        run(toml, out, overrides=overrides)
        run(toml, tmp_path / name, overrides=overrides)
        assert_same_tables(out, tmp_path / name)
    assert stamps(out) == everything
    assert "7 jobs that this run does not ask for" in caplog.text
    assert load(out).manifest["earlier"][-1]["given"]["replications"] == 1


def test_a_swept_parameter_of_one_mechanism_runs_the_others_once(toml, out):
    overrides = {"mechanisms": ["greedy", "posted-price(share=0.5)"], "regret.method": "gain"}
    results = run(toml, out, overrides=overrides | {"sweep.mechanisms.1.share": [0.3, 0.9]})
    paid = results.summary().set_index(["mechanism", "mechanisms.1.share"])["compensation"]
    assert len(stamps(out)) == 6
    assert paid["greedy", 0.3] == paid["greedy", 0.9]
    assert paid["posted-price", 0.3] < paid["posted-price", 0.9]


@pytest.mark.parametrize(
    ("overrides", "edit", "difference"),
    [
        ({"seed": 2}, None, "seed was 1, and is now 2"),
        ({"rounds": 5}, None, "rounds was 4"),
        ({"bidding.max_bids": 1}, None, "bidding.max_bids was not set"),
        ({"population.1.markup": 0.6}, None, "population.1.markup was 0.5"),
        ({"mechanisms.1.share": 0.1}, None, "share of the mechanism posted was not set"),
        ({"scenario.source": "uniform"}, None, "scenario.source was"),
        ({}, "rules.py", "the code of rules.py:split has changed"),
        ({}, "market/orders.csv", "orders.csv differs"),
    ],
)
def test_rows_that_would_not_compare_are_refused(toml, out, overrides, edit, difference):
    shutil.copytree(EXAMPLES / "market", toml.parent / "market")
    base = {
        "scenario": {"source": "market"},
        "mechanisms": ["rules.py:split", {"name": "posted-price", "label": "posted"}],
        "regret.method": "gain",
        "replications": 1,
    }
    run(toml, out, overrides=base)
    before = stamps(out), (out / "manifest.json").read_text()
    if edit:
        (toml.parent / edit).write_text((toml.parent / edit).read_text() + "\n")
    with pytest.raises(InputError, match=difference):
        run(toml, out, overrides=base | overrides)
    assert (stamps(out), (out / "manifest.json").read_text()) == before
    assert len(run(toml, out, overrides=base | overrides, overwrite=True).rounds)
    assert len(stamps(out)) == 2


def test_a_study_resumes_after_it_has_moved(tmp_path):
    toml = study(tmp_path / "old")
    shutil.copytree(EXAMPLES / "market", tmp_path / "old" / "market")
    run(toml, toml.parent / "out", overrides={"scenario": {"source": "market"}})
    before = stamps(toml.parent / "out")
    out = toml.parent.rename(tmp_path / "new") / "out"
    run(out, out)
    run(out, out, overrides={"scenario.source": tmp_path / "new" / "market"})
    assert stamps(out) == before


def test_a_folder_of_other_things_is_left_alone(toml, out):
    out.mkdir()
    (out / "manifest.json").write_text('{"name": "an app"}')
    for target in (out, out / "manifest.json"):
        with pytest.raises(InputError, match="something other than"):
            run(toml, target, overwrite=True)
    assert [path.name for path in out.iterdir()] == ["manifest.json"]


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_gives_a_warning(out, monkeypatch, caplog, code):
    def flock(*arguments):
        raise OSError(code, "No locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with storage.claim(out):
        assert "has no locks" in caplog.text


def test_two_runs_cannot_write_one_folder(toml, out):
    with storage.claim(out), pytest.raises(InputError, match="Another run"):
        run(toml, out)


@pytest.mark.parametrize("file", ["rounds.parquet", "carriers.parquet", "job.json"])
@pytest.mark.parametrize("harm", ["cut", "flip", "remove"])
def test_a_damaged_part_is_found_named_and_rerun(toml, out, caplog, file, harm):
    whole = run(toml, out, overrides={"replications": 1}).carriers
    path = min(out.glob(f"jobs/*/{file}"))
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.unlink() if harm == "remove" else path.write_bytes(data[: 9 if harm == "cut" else None])
    assert "1 of 2 jobs are missing or damaged" in load(out).flags()[0]
    caplog.clear()
    assert run(out, out).carriers.equals(whole)
    assert f"{path} is damaged" in caplog.text


def test_a_lost_manifest_is_restored(toml, out):
    run(toml, out)
    before = stamps(out)
    (out / "manifest.json").write_text("")
    with pytest.raises(InputError, match="damaged"):
        load(out)
    assert len(run(toml, out).rounds) == 16
    assert stamps(out) == before


def test_a_later_format_is_neither_read_nor_replaced(toml, out):
    out.mkdir()
    (out / "manifest.json").write_text(json.dumps({"format_version": 2}))
    for attempt in (lambda: load(out), lambda: run(toml, out, overwrite=True)):
        with pytest.raises(InputError, match="Upgrade"):
            attempt()


def test_a_failed_job_is_recorded_and_a_mended_rule_takes_its_place(toml, out):
    overrides = {"mechanisms": ["rules.py:broken", "greedy"], "regret.method": "gain"}
    results = run(toml, out, overrides=overrides)
    assert list(results.failures["mechanism"]) == ["rules.py:broken"] * 2
    assert "return 1 / 0" in results.failures["error"][0]
    assert list(results.summary()["replications"]) == [0, 2]
    assert results.flags() == ["2 of 4 jobs failed, and are not in the tables."]
    before = stamps(out)
    (toml.parent / "rules.py").write_text(RULES.replace("1 / 0", "winner.bid"))
    assert run(toml, out, overrides=overrides).flags() == []
    assert before.items() < stamps(out).items()


def test_input_that_stops_every_job_is_an_input_error(toml, out):
    routeless = {
        "scenario": {"source": "uniform"},
        "population": "misreport(way='tolerance', amount=0.5)",
    }
    with pytest.raises(InputError, match="no routes"):
        run(toml, out, overrides=routeless)


def test_a_full_disk_loses_no_finished_job(toml, out, tmp_path, monkeypatch):
    def write(path, data):
        if len(storage.stored(out, storage.JOBS)) == 2:
            raise OSError(28, "No space left on device")
        real(path, data)

    real = Path.write_bytes
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write)
        with pytest.raises(CrowdbidError, match="No space left"):
            run(toml, out)
    assert len(load(out).rounds) == 8
    run(toml, out)
    run(toml, tmp_path / "calm")
    assert_same_tables(out, tmp_path / "calm")


@pytest.mark.parametrize("key", ["scenario.carriers", "scenario.orders"])
def test_an_empty_market_runs(toml, out, key):
    results = run(toml, out, overrides={key: 0})
    assert list(results.summary()["compensation"]) == [0, 0]
    assert len(results.by_strategy()) == (0 if key == "scenario.carriers" else 4)
    assert [flag[:24] for flag in results.flags()] == ["No carrier won any order"]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_jobs(toml, tmp_path):
    def peak(replications):
        overrides = {"replications": replications, "scenario.carriers": 100, "rounds": 2}
        overrides |= {"mechanisms": "greedy", "optimum": "off"}
        gc.collect()
        tracemalloc.start()
        run(toml, tmp_path / str(replications), overrides=overrides).summary()
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(20) < 1.5 * peak(2)


def test_a_rule_that_holds_a_lock_resumes(toml, out, monkeypatch):
    monkeypatch.setitem(sys.modules, "notebook", notebook := ModuleType("notebook"))
    exec(RULES.replace("return (", "lock.locked()\n    return ("), vars(notebook))
    notebook.lock = threading.Lock()
    overrides = {"mechanisms": "notebook:split", "regret.method": "none"}
    assert len(run(toml, out, overrides=overrides).rounds) == 8
    before = stamps(out)
    run(toml, out, overrides=overrides)
    assert stamps(out) == before


def test_progress_only_rises_and_ends_at_the_number_of_jobs(toml, out, monkeypatch):
    shown = []
    monkeypatch.setattr(runner, "progress_bar", lambda *_: nullcontext(shown.append))
    rounds = run(toml, out, jobs=1).rounds
    assert shown == sorted(shown) and any(each % 1 for each in shown)
    assert shown[-1] == rounds.groupby(["mechanism", "replication"]).ngroups
