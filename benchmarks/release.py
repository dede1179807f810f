"""Whole studies against the first release: the same work, interpreter and libraries for both.

`python benchmarks/release.py [ROW]...` runs some rows. The release is unpacked from git into
`build/release`, where its compiled kernels stay for the next time.
"""

import io
import json
import os
import resource
import shutil
import subprocess
import sys
import tarfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from timing import duration, table

COMMIT = "5bd1ed5"
ROOT = Path(__file__).resolve().parents[1]
ONE_THREAD = {f"{each}_NUM_THREADS": "1" for each in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
IMPORTS = "import crowdbid.cli, crowdbid.plots.report.page"
ROWS = {
    "vcg": ("VCG with payments", 1),
    "regret": ("all carriers' regret under `vcg`", 10),
    "sioux": ("the same on Sioux Falls", 10),
    "core": ("the same under `core`", 200),
    "threshold": ("the same under a searched Threshold rule", 5),
    "hedge-vcg": ("a round of `hedge` under `vcg`, fixed market", 5),
    "hedge-greedy": ("a round of `hedge` under `greedy`, all redrawn", 2),
    "auction": ("`crowdbid auction` on the toy market, warm", 2),
    "demo": ("the demo with its report, cold kernels", 2),
}
"""Each row's meaning, and the ratio that it aims at."""
TURNS = {"core": 1, "threshold": 2, "demo": 2}


def threshold(auction, winner, share=0.5):
    """Cut all VCG bonuses by one amount, so that they take at most a share of the saving."""

    def bonus(offer):
        return auction.saving - auction.without(offer.carrier).saving

    cut, total = 0.0, 0.0
    for count, each in enumerate(sorted(map(bonus, auction.winners), reverse=True), 1):
        total += each
        cut = max(cut, (total - share * auction.saving) / count)
    return winner.bid + max(bonus(winner) - cut, 0)


def cpu_seconds(work: Callable[[], object]) -> float:
    """The median of as many calls as begin within two seconds."""
    times: list[float] = []
    while sum(times) < 2:
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return median(times)


def measure(row: str, shared: Path | None) -> float | None:
    """A row's CPU seconds in whichever crowdbid this process imports, with kernels loaded."""
    from crowdbid.mechanisms import get_mechanism, payment_rule
    from crowdbid.regret import run_auction
    from crowdbid.scenarios import read_market, synthetic_market

    size = {"carriers": 50, "orders": 50}
    if row.startswith("hedge"):
        city = size | {"detour_tolerance": 9, "redraw": "never" if row == "hedge-vcg" else "all"}
        return round_seconds(row.removeprefix("hedge-"), city)
    if row != "sioux":
        market = synthetic_market(50, 50, seed=1, max_bundle=3, detour_tolerance=9)  # 746 bids
    elif shared:
        market = read_market(
            shared / "tntp/SiouxFalls", seed=1, max_bundle=3, detour_tolerance=9, **size
        )
    else:
        return None
    vcg = get_mechanism("vcg")
    if row == "vcg":
        vcg.clear(market.bids())
        return cpu_seconds(lambda: vcg.clear(market.bids()))
    rules = {"core": get_mechanism("core"), "threshold": payment_rule("optimal")(threshold)}
    rule = rules.get(row, vcg)
    run_auction(market, vcg)
    run_auction(synthetic_market(4, 4, detour_tolerance=20), rule)
    return cpu_seconds(lambda: run_auction(market, rule).to_dict())


def round_seconds(mechanism: str, scenario: dict[str, object], rounds: int = 40) -> float:
    """A learning round, without the measurement of regret that some rounds add."""
    from crowdbid.experiments import AuctionModel, Experiment

    study = Experiment(
        mechanisms=[mechanism],
        population=["hedge"],
        scenario=scenario,
        bidding={"max_bundle": 3},
        regret={"every": 1000},
    )

    def play() -> float:
        model = AuctionModel(study, collect=False)
        model.step()
        began = time.process_time()
        for _ in range(rounds):
            model.step()
        return (time.process_time() - began) / rounds

    return min(play() for _ in range(3))


def release(commit: str = COMMIT) -> Path:
    """A folder from which a release imports as `crowdbid`."""
    home = ROOT / "build" / "release" / commit
    if not (home / "crowdbid").is_dir():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
            tar.extractall(name, filter="data")
            layout = tomllib.loads(Path(name, "pyproject.toml").read_text())["tool"]["setuptools"]
            for package, folder in sorted(layout["package-dir"].items()):
                shutil.copytree(Path(name, folder), home / package.replace(".", "/"))
    return home


def command(words: list[str], environment: dict[str, str], folder: str) -> tuple[float, float]:
    """The wall and CPU seconds of a command, with all the processes that it starts."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    program = [sys.executable, "-m", "crowdbid.cli", *words]
    subprocess.run(program, env=environment, cwd=folder, check=True, capture_output=True)
    wall, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def side(row: str, shared: Path | None, path: dict[str, str]) -> dict[str, float | None]:
    """A row's seconds by clock. Commands get all cores, as a user's would."""
    unset = {*ONE_THREAD, "PYTHONDONTWRITEBYTECODE"}
    user = {key: value for key, value in os.environ.items() if key not in unset} | path
    with TemporaryDirectory() as folder:
        if row == "demo":
            # An install leaves bytecode behind.
            subprocess.run([sys.executable, "-c", IMPORTS], env=user, cwd=folder, check=True)
            cold = user | {"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))}
            wall, cpu = command(["run", "demo", "--out", "demo"], cold, folder)
        elif row == "auction":
            words = ["auction", str(ROOT / "examples/market")]
            runs = [command(words, user, folder) for _ in range(6)][1:]
            wall, cpu = map(median, zip(*runs, strict=True))
        else:
            program = [sys.executable, str(Path(__file__).resolve()), "--measure", row]
            printed = subprocess.check_output([*program, str(shared or "")], env=user | ONE_THREAD)
            return {"CPU": json.loads(printed)}
    return {"wall": wall, "CPU": cpu}


def run(shared: Path | None, rows: list[str] | None = None) -> str:
    old, lines = {"PYTHONPATH": str(release())}, []
    for row in rows or ROWS:
        # A shared machine's speed drifts, so the two take turns, and each keeps its best time.
        turns = [(side(row, shared, old), side(row, shared, {})) for _ in range(TURNS.get(row, 4))]
        work, target = ROWS[row]
        for clock, measured in turns[0][0].items():
            if measured:
                before, after = (min(turn[at][clock] for turn in turns) for at in (0, 1))
                times = duration(before), duration(after), f"{before / after:.1f}x"
                lines.append((work, clock, *times, f"{target}x"))
    return table(["work, at 50 by 50", "clock", COMMIT, "now", "ratio", "target"], lines)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(sys.argv[2], Path(sys.argv[3]) if sys.argv[3] else None)))
    elif unknown := set(sys.argv[1:]) - set(ROWS):
        sys.exit(f"There is no row {min(unknown)!r}. Choose from: {', '.join(ROWS)}.")
    else:
        from main import DATA

        print(run(DATA if DATA.is_dir() else None, sys.argv[1:]))
