"""Two workers against one on a sweep, and what the runner itself costs for each job."""

import json
import math
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from timing import duration, seconds, table

from crowdbid.experiments import AuctionModel, Experiment
from crowdbid.experiments import run as run_experiment
from crowdbid.experiments.simulation.setup import prepare

LEAST_SECONDS = 70
SWEEP = {"rounds": 10, "sweep.bidding.max_bids": [5, 10]}
TINY = Experiment(
    rounds=1,
    replications=1000,
    mechanisms=["greedy"],
    optimum="off",
    scenario={"source": "uniform", "carriers": 2, "orders": 1},
)


def command(out: Path, jobs: int, replications: int) -> float:
    """The seconds of the whole command, with its start and its closing table."""
    settings = SWEEP | {"replications": replications}
    words = [sys.executable, "-m", "crowdbid.cli", "run", "demo", "--no-report"]
    words += ["--out", str(out), "--jobs", str(jobs)]
    words += [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    return seconds(lambda: subprocess.run(words, check=True, capture_output=True))


def job_seconds(out: Path) -> list[float]:
    return [json.loads(path.read_text())["seconds"] for path in out.glob("jobs/*/job.json")]


def speed_up(folder: Path) -> str:
    # The first run fills the kernel cache, and the second sizes the sweep.
    run_experiment("demo", folder / "warm", overrides=SWEEP | {"replications": 1}, jobs=1)
    run_experiment("demo", folder / "trial", overrides=SWEEP | {"replications": 3}, jobs=1)
    replications = math.ceil(3 * LEAST_SECONDS / sum(job_seconds(folder / "trial")))
    one, two = (command(folder / str(jobs), jobs, replications) for jobs in (1, 2))
    row = len(job_seconds(folder / "1")), duration(one), duration(two), f"{one / two:.2f}x"
    return table(["jobs in the sweep", "1 worker", "2 workers", "speed-up"], [row])


def overhead(folder: Path) -> str:
    count, setup = TINY.replications, prepare(TINY)

    def bare() -> None:
        for replication in range(count):
            AuctionModel(setup, replication=replication, collect=False).step()

    played = seconds(bare)
    whole = seconds(lambda: run_experiment(TINY, folder / "here", jobs=1))
    began = time.process_time()
    results = run_experiment(TINY, folder / "workers", jobs=2)
    serial = (time.process_time() - began) / count
    rows = [
        ("all that the runner adds, in one process", duration((whole - played) / count)),
        ("CPU of the coordinating process, with 2 local workers", duration(serial)),
        ("summarising, once, at the end", duration(seconds(results.summary) / count)),
    ]
    return (
        table([f"for each of {count:,} one-round jobs", "time"], rows)
        + f"\n\nOne coordinator can thus serve {1 / serial:,.0f} jobs a second. By extrapolation, "
        f"1,000 workers stay busy if a job takes {duration(1000 * serial)} or more. A Dask "
        "scheduler and a network add costs that this does not measure."
    )


def run(shared: Path | None) -> str:
    with TemporaryDirectory() as folder:
        return f"{speed_up(Path(folder))}\n\n{overhead(Path(folder))}"
