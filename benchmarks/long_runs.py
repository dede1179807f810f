"""Long runs of two learners for one order, against release 3f6a1d3, and their memory.

Each side runs a whole job, from its settings to its stored tables, in a process of its own. Both
store every round. Each plays for some seconds, and so the quicker side plays more rounds.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from release import ONE_THREAD, release
from timing import peak_megabytes, table

BASELINE = "3f6a1d3"
PRICES = [step / 20 for step in range(1, 20)]
ROWS = {
    "q-learning": ("two `q-learning` carriers", 500_000, "50x"),
    "own": ("a strategy of the user's", 50_000, "10x"),
    "hedge": ("two `hedge` carriers", 50_000, ""),
    "epsilon-greedy": ("two `epsilon-greedy` carriers", 30_000, ""),
}
"""Each row's meaning, the rounds that this version plays, and the ratio that it aims at."""
BASELINE_ROUNDS = 3000
TURNS = 2


class Undercutter:
    """Asks a step more after a win and a step less after a loss, and now and then any price."""

    def __init__(self):
        self.at = len(PRICES) // 2

    def bid(self, view, rng):
        if rng.random() < 0.05:
            self.at = int(rng.integers(len(PRICES)))
        return view.fees * PRICES[self.at]

    def learn(self, feedback):
        self.at = min(max(self.at + (-1 if feedback.won is None else 1), 0), len(PRICES) - 1)


def job_seconds(row: str, mechanism: str, rounds: int, **settings: object) -> float:
    """The CPU time of one job, in whichever crowdbid this process imports."""
    import pandas as pd

    from crowdbid.experiments import Experiment, run

    market = {
        "orders": pd.DataFrame({"order": ["a"], "fee": [1]}),
        "bids": pd.DataFrame({"carrier": ["x", "y"], "bundle": "a", "cost": 0}),
    }
    study = Experiment(
        rounds=rounds,
        replications=1,
        mechanisms=[mechanism],
        population=[Undercutter if row == "own" else {"strategy": row, "grid": PRICES}],
        scenario={"source": market, "redraw": "never"},
        regret={"method": "none"},
        **settings,
    )
    with TemporaryDirectory() as folder:
        began = time.process_time()
        run(study, folder, jobs=1, progress=False)
        return time.process_time() - began


def rate(row: str, mechanism: str, rounds: int) -> float:
    """Rounds a second, with kernels loaded."""
    job_seconds(row, mechanism, 100)
    return rounds / job_seconds(row, mechanism, rounds)


def peak(row: str, rounds: int, record_every: int) -> float:
    """The megabytes that a process needs for one job."""
    job_seconds(row, "vcg", rounds, record_every=record_every)
    return peak_megabytes()


def apart(path: dict[str, str], *call: object) -> float:
    program = [sys.executable, str(Path(__file__).resolve()), json.dumps(call)]
    return json.loads(subprocess.check_output(program, env=os.environ | ONE_THREAD | path))


def run(shared: Path | None) -> str:
    old, speeds = {"PYTHONPATH": str(release(BASELINE))}, []
    for row, (words, rounds, target) in ROWS.items():
        for mechanism in ("pay-as-bid", "vcg") if target else ("vcg",):
            # A shared machine's speed drifts, so the two take turns, and each keeps its best.
            sides = (old, BASELINE_ROUNDS), ({}, rounds)
            turns = [
                [apart(path, "rate", row, mechanism, count) for path, count in sides]
                for _ in range(TURNS)
            ]
            before, after = map(max, zip(*turns, strict=True))
            rates = f"{before:,.0f}", f"{after:,.0f}", f"{after / before:.0f}x"
            speeds.append([words, f"`{mechanism}`", *rates, target])
    peaks = [
        [ROWS[row][0], f"{every:,}"]
        + [f"{apart({}, 'peak', row, rounds, every):.0f} MB" for rounds in (10**5, 10**6)]
        for row, every in (("q-learning", 1), ("q-learning", 1000), ("own", 1000))
    ]
    return "\n\n".join(
        [
            table(
                ["rounds a second", "mechanism", BASELINE, "crowdbid", "ratio", "target"], speeds
            ),
            table(["peak memory", "`record_every`", "100,000 rounds", "1,000,000"], peaks),
        ]
    )


if __name__ == "__main__":
    name, *arguments = json.loads(sys.argv[1])
    print(json.dumps({"rate": rate, "peak": peak}[name](*arguments)))
