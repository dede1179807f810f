"""When a run takes more cores unasked, and that nothing but the time changes."""

import importlib
import os
import subprocess
import sys

import pytest

from crowdbid.experiments import Experiment, load, run
from crowdbid.experiments.running import runner, spreading
from crowdbid.experiments.running.jobs import Failed, execute_sent, sendable
from crowdbid.experiments.running.spreading import workers_for
from crowdbid.mechanisms import payment_rule
from reference.runs import RULES, assert_same_tables

SMALL = {
    "rounds": 2,
    "replications": 4,
    "scenario": {"carriers": 6, "orders": 6, "detour_tolerance": 14},
    "regret": {"method": "none"},
    "optimum": "off",
}
NOISY = """\
import random

random.seed(0)

class Noisy:
    def bid(self, view, rng):
        return view.truthful + random.random()
"""


@pytest.mark.parametrize(
    ("spent", "done", "total", "cores", "workers"),
    [
        (1, 2, 12, 2, 0),  # 5 s are left, and workers would need 4 + 2.5.
        (1, 2, 100, 2, 2),
        (1, 2, 100, 1, 0),
        (0.1, 1, 1000, 8, 0),  # Too early to tell.
        (100, 1, 4, 8, 3),
        (100, 1, 2, 8, 0),
        (1, 1, 21, 64, 10),
    ],
)
def test_workers_start_when_they_would_end_sooner(spent, done, total, cores, workers):
    assert workers_for(spent, done, total, cores) == workers


@pytest.fixture
def sent(monkeypatch):
    """Every run counts as long from its second job on. Lists what the stand-in workers return."""
    results = []

    def on_workers(jobs, count):
        for job in jobs:
            results.append(execute_sent(sendable(job)))
            yield job, results[-1]

    monkeypatch.setattr(runner, "cpu_count", lambda: 2)
    monkeypatch.setattr(spreading.multiprocessing, "parent_process", lambda: None)
    monkeypatch.setattr(spreading, "workers_for", lambda _, done, total, n: 2 * (done >= 1 < n))
    monkeypatch.setattr(spreading, "on_workers", on_workers)
    return results


def both_ways(tmp_path, rule):
    """Run a new `rule()` by default and with `jobs=1`, which must give the same tables."""
    for jobs in (None, 1):
        results = run(Experiment(**SMALL, mechanisms=[rule()]), tmp_path / str(jobs), jobs=jobs)
        assert results.flags() == []
    assert_same_tables(tmp_path / "None", tmp_path / "1")


def test_the_rest_of_a_long_run_goes_to_workers_unless_one_job_was_asked(sent, tmp_path):
    both_ways(tmp_path, lambda: "greedy")
    assert len(sent) == 3


def test_a_file_goes_to_workers_with_its_own_global_random_numbers(sent, tmp_path):
    (tmp_path / "noisy.py").write_text(NOISY)
    study = Experiment(**SMALL, mechanisms="greedy", population=f"{tmp_path}/noisy.py:Noisy")
    for jobs in (None, 1):
        run(study, tmp_path / str(jobs), jobs=jobs)
    assert len(sent) == 3
    assert_same_tables(tmp_path / "None", tmp_path / "1")


def test_an_object_stays_here(sent, tmp_path, caplog):
    logs = []

    def rule():
        logs.append(seen := [])
        return payment_rule("greedy")(lambda auction, winner: seen.append(winner) or winner.bid)

    both_ways(tmp_path, rule)
    assert (sent, logs[0]) == ([], logs[1])
    assert caplog.text.count("`jobs=-1`") == 1


def test_a_file_that_shares_a_module_with_the_caller_stays_here(sent, tmp_path, monkeypatch):
    (tmp_path / "rules.py").write_text("import tips\n" + RULES.replace("/ 2", "/ tips.PARTS"))
    (tmp_path / "tips.py").write_text("PARTS = 2")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.setitem(sys.modules, "tips", importlib.import_module("tips"))
    sys.modules["tips"].PARTS = 1.5
    both_ways(tmp_path, lambda: f"{tmp_path}/rules.py:split")
    assert sent == []


@pytest.mark.parametrize("fault", [None, OSError("No semaphores")])
def test_workers_that_fail_cost_no_job(sent, tmp_path, monkeypatch, fault):
    def on_workers(jobs, count):
        for job in jobs:
            sent.append(job)
            if fault:
                raise fault
            yield job, Failed("It died.")

    monkeypatch.setattr(spreading, "on_workers", on_workers)
    both_ways(tmp_path, lambda: "greedy")
    assert sent


SLOW = """\
import os, time

class Slow:
    def bid(self, view, rng):
        time.sleep(0.05)
        with open("pids", "a") as file:
            print(os.getpid(), file=file)
        return view.truthful
"""
SCRIPT = f"""\
from crowdbid.experiments import Experiment, run
from crowdbid.experiments.running import runner

runner.cpu_count = lambda: 2
print("began")
settings = {SMALL} | dict(rounds=40, replications=3)
run(Experiment(**settings, mechanisms="greedy", population="slow.py:Slow"), "out")
"""


@pytest.mark.slow
def test_a_script_without_a_main_guard_spreads_two_long_jobs(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    (tmp_path / "script.py").write_text(SCRIPT)
    ran = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert (ran.stdout, ran.stderr) == (f"began{os.linesep}".encode(), b"")
    assert len(set((tmp_path / "pids").read_text().split())) == 3
    assert len(load(tmp_path / "out").rounds) == 120
