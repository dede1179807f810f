"""Real processes, all on this machine."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from crowdbid.experiments import load, run
from crowdbid.mechanisms import payment_rule
from reference.runs import SMALL, assert_same_tables, stamps, study

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs signals")]

SWEEP = (
    SMALL.replace("rounds = 4", "rounds = 12").replace(
        '"greedy-critical"', '"vcg", "rules.py:split"'
    )
    + 'budget = 8\n[sweep]\n"bidding.max_bids" = [2, inf]\nseed = [1, 2]\n'
)
JOBS = 24

STALL = """\
import ctypes, os, pathlib
import numpy as np
from crowdbid import Market
from crowdbid.mechanisms import get_mechanism, payment_rule

@payment_rule(allocation="greedy")
def stall(auction, winner):
    if "MARK" in os.environ:
        # Random bundles of near-equal worth make a packing that takes SCIP minutes.
        rng, fees = np.random.default_rng(0), {str(order): 10 for order in range(100)}
        bundles = ["+".join(rng.choice(list(fees), 5, replace=False)) for _ in range(1000)]
        market = Market.of(fees, {f"c{i}": {s: rng.random()} for i, s in enumerate(bundles)})
        pathlib.Path(os.environ["MARK"]).touch()
        get_mechanism("vcg", backend="scip").clear(market.bids())
    return winner.bid

@payment_rule(allocation="greedy")
def hog(auction, winner):
    pathlib.Path(os.environ["MARK"]).touch()
    ctypes.PyDLL(None).sleep(600)  # This keeps the GIL.
"""

CRASH = """\
import os
from threadpoolctl import threadpool_info
from crowdbid.mechanisms import payment_rule

@payment_rule(allocation="greedy")
def crash(auction, winner):
    os._exit(3)

@payment_rule(allocation="greedy")
def threads(auction, winner):
    raise ValueError({pool["num_threads"] for pool in threadpool_info()})
"""


@pytest.fixture(scope="module")
def toml(tmp_path_factory):
    return study(tmp_path_factory.mktemp("study"), SWEEP)


@pytest.fixture(scope="module")
def calm(toml):
    """The folder of an undisturbed run in one process."""
    return run(toml, toml.parent / "calm", jobs=1).folder


@contextmanager
def started(*arguments, **options):
    """A Python module in a process group of its own, which does not outlive the block."""
    command = [sys.executable, "-m", *map(str, arguments)]
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    with subprocess.Popen(command, start_new_session=True, text=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def running(toml, out, *arguments, **options):
    command = "crowdbid.cli", "run", toml, "--out", out, "--no-report", *arguments
    return started(*command, stderr=subprocess.PIPE, **options)


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def gone(processes):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    return lambda: not any(map(alive, processes))


@contextmanager
def cluster(folder, **options):
    """A scheduler and two workers that start in `folder`. Gives the address and the workers."""
    pytest.importorskip("distributed")
    folder.mkdir()
    file = folder / "scheduler.json"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    scheduler = "distributed.cli.dask_scheduler", "--port", 0, "--scheduler-file", file, *local
    with started(*scheduler, cwd=folder, **options) as head:
        until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        worker = "distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny", *local
        options["cwd"] = folder
        with started(*worker, **options) as one, started(*worker, **options) as two:
            yield address, head, (one, two)


def test_two_workers_give_the_tables_of_one(toml, calm, tmp_path):
    run(toml, tmp_path, jobs=2)
    assert_same_tables(tmp_path, calm)
    assert not load(calm).flags()


def test_a_cluster_gives_them_too_even_if_a_worker_or_the_scheduler_dies(toml, calm, tmp_path):
    with cluster(tmp_path / "elsewhere") as (address, head, workers):
        with running("study.toml", tmp_path / "a", "--scheduler", address, cwd=toml.parent) as job:
            assert job.wait(200) == 0, job.stderr.read()
        assert_same_tables(tmp_path / "a", calm)

        with running(toml, tmp_path / "b", "--scheduler", address) as job:
            until(lambda: stamps(tmp_path / "b"))
            workers[0].kill()
            assert len(stamps(tmp_path / "b")) < JOBS
            assert job.wait(200) == 0, job.stderr.read()
        assert_same_tables(tmp_path / "b", calm)

        with running(toml, tmp_path / "c", "--scheduler", address) as job:
            until(lambda: stamps(tmp_path / "c"))
            head.kill()
            assert job.wait(200) == 1
            assert "was lost" in job.stderr.read().splitlines()[-1]
    run(toml, tmp_path / "c")
    assert_same_tables(tmp_path / "c", calm)


def test_a_run_killed_again_and_again_ends_with_the_same_tables(toml, calm, tmp_path):
    moments = [
        (1, (tmp_path / "manifest.json").exists),
        (1, lambda: len(stamps(tmp_path)) >= 2),
        (2, lambda: len(stamps(tmp_path)) >= 7),
        (1, lambda: len(stamps(tmp_path)) >= 13),
    ]
    kept = {}
    for jobs, moment in moments:
        with running(toml, tmp_path, "--jobs", jobs) as job:
            until(moment)
            workers = psutil.Process(job.pid).children(recursive=True)
            job.kill()
            assert job.wait() == -signal.SIGKILL
            until(gone(workers), 20)
        assert kept.items() <= stamps(tmp_path).items()
        kept = stamps(tmp_path)
    assert len(kept) < JOBS
    run(toml, tmp_path)
    assert kept.items() < stamps(tmp_path).items()
    assert_same_tables(tmp_path, calm)


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_in_a_solve_exits_130_and_leaves_no_process(tmp_path, jobs):
    toml, out, mark = study(tmp_path), tmp_path / "out", tmp_path / "solving"
    (tmp_path / "stall.py").write_text(STALL)
    overrides = {"mechanisms": "greedy,stall.py:stall", "replications": 1, "regret.method": "gain"}
    options = [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]
    with running(toml, out, "--jobs", jobs, *options, env=os.environ | {"MARK": str(mark)}) as job:
        until(lambda: mark.exists() and stamps(out))
        time.sleep(1)
        workers = psutil.Process(job.pid).children(recursive=True)
        os.killpg(job.pid, signal.SIGINT)
        assert job.wait(20) == 130
        until(gone(workers), 20)
        assert job.stderr.read().splitlines()[-1].startswith("Stopped.")
    assert len(stamps(out)) == 1
    for folder in (out, tmp_path / "calm"):
        run(toml, folder, overrides=overrides)
    assert_same_tables(out, tmp_path / "calm")


def stalling(folder, rule):
    """The arguments of a run whose one job stalls, and the file that shows when it has."""
    (folder / "stall.py").write_text(STALL)
    options = f"--set mechanisms=stall.py:{rule} --set replications=1 --set regret.method=none"
    return (study(folder), folder / "out", *options.split()), folder / "solving"


@pytest.mark.parametrize("rule", ["stall", *["hog"] * (sys.platform == "linux")])
def test_a_busy_worker_ends_with_its_run(tmp_path, rule):
    arguments, mark = stalling(tmp_path, rule)
    with running(*arguments, "--jobs", 2, env=os.environ | {"MARK": str(mark)}) as job:
        until(mark.exists)
        time.sleep(1)
        workers = psutil.Process(job.pid).children(recursive=True)
        job.kill()
        until(gone(workers), 20)


def test_a_dask_worker_keeps_its_heartbeat_in_a_long_solve_and_ctrl_c_ends_the_run(tmp_path):
    distributed = pytest.importorskip("distributed")
    arguments, mark = stalling(tmp_path, "stall")
    with (
        cluster(tmp_path / "elsewhere", env=os.environ | {"MARK": str(mark)}) as (address, *_),
        running(*arguments, "--scheduler", address) as job,
        distributed.Client(address, set_as_default=False) as client,
    ):
        until(mark.exists)
        time.sleep(6)
        # A scheduler drops a worker that it has not heard from for five minutes.
        silences = client.run_on_scheduler(
            lambda dask_scheduler: [
                time.time() - each.last_seen
                for each in dask_scheduler.workers.values()
                if each.processing
            ]
        )
        assert len(silences) == 1
        assert silences[0] < 3
        os.killpg(job.pid, signal.SIGINT)
        assert job.wait(20) == 130
        assert job.stderr.read().splitlines()[-1].startswith("Stopped.")


def test_objects_and_the_files_beside_a_plug_in_travel_to_a_cluster(tmp_path):
    (tmp_path / "own.py").write_text("from rules import split")
    tip = 0.25

    class Tipped:
        def bid(self, view, rng):
            return view.truthful + tip

    rule = payment_rule("greedy")(lambda auction, winner: winner.bid + tip)
    overrides = {"mechanisms": ["own.py:split", rule], "population": [Tipped]}
    overrides |= {"regret.method": "gain"}
    run(toml := study(tmp_path), tmp_path / "here", overrides=overrides, jobs=1)
    with cluster(tmp_path / "elsewhere") as (address, *_):
        assert run(toml, tmp_path / "there", overrides=overrides, scheduler=address).flags() == []
    assert_same_tables(tmp_path / "here", tmp_path / "there")


def test_a_failed_write_is_one_clear_error(toml, calm, tmp_path):
    resource = pytest.importorskip("resource")
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs prlimit")
    with running(toml, tmp_path, "--jobs", 1) as job:
        until(lambda: len(stamps(tmp_path)) >= 4)
        resource.prlimit(job.pid, resource.RLIMIT_FSIZE, (1000, 1000))
        assert job.wait(60) == 1
        assert job.stderr.read().splitlines()[-1].startswith(f"Error: Cannot write to {tmp_path}")
    kept = stamps(tmp_path)
    run(toml, tmp_path)
    assert kept.items() < stamps(tmp_path).items()
    assert_same_tables(tmp_path, calm)


def test_a_crash_fails_its_own_job_alone_and_workers_have_one_thread(tmp_path):
    (tmp_path / "crash.py").write_text(CRASH)
    overrides = {"mechanisms": "crash.py:crash,greedy,crash.py:threads", "replications": 1}
    results = run(study(tmp_path), tmp_path / "out", overrides=overrides, jobs=2)
    crashed, threads = results.failures["error"]
    assert "died" in crashed
    assert threads.endswith("ValueError: {1}")
    assert set(results.rounds["mechanism"]) == {"greedy"}
