"""Time and peak memory for large inputs, each read in a fresh process.

All inputs are made here, from fixed seeds.
"""

from __future__ import annotations

import json
import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import peak_megabytes

from crowdbid import InputError, Market
from crowdbid.arrays import Bundles
from crowdbid.scenarios import read_market, synthetic_market, write_market
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.sources import open_scenario
from crowdbid.scenarios.timetable import DaySettings

TRIP_FILES = (
    (3_000_000, 18, "parquet"),
    (1_000_000, 18, "csv"),
    (1_000_000, 5, "csv"),
    (100_000, 18, "csv"),
)
"""Rows, columns and format. The last is the longest that is read whole."""


def write_bids(folder: Path, count: int) -> None:
    """A market of 2,000 orders, in which each carrier has 500 random bundles of three."""
    rng = np.random.default_rng(0)
    firsts = np.tile(np.arange(500), count // 500)
    items = np.column_stack([firsts, *rng.integers(0, 750, (2, count))]) + np.array([0, 500, 1250])
    market = Market.from_arrays(
        orders=[f"o{k}" for k in range(2000)],
        carriers=[f"c{k}" for k in range(count // 500)],
        fees=rng.uniform(10, 30, 2000).round(2),
        owners=np.arange(count) // 500,
        bundles=Bundles(np.arange(count + 1) * 3, items.ravel().astype(np.int32)),
        costs=rng.uniform(1, 40, count).round(4),
    )
    write_market(market, folder)


def write_network(folder: Path, zones: int = 387, width: int = 26, height: int = 21) -> None:
    """A grid with zones hung on it: Chicago Sketch's 933 nodes and 387 zones, and full demand."""
    rng = np.random.default_rng(0)
    grid = np.arange(width * height).reshape(height, width) + zones + 1
    pairs = [
        *zip(grid[:, 1:].ravel(), grid[:, :-1].ravel(), strict=True),
        *zip(grid[1:].ravel(), grid[:-1].ravel(), strict=True),
        *enumerate(rng.choice(grid.ravel(), zones), 1),
    ]
    links = [
        f"\t{tail}\t{head}\t1000\t1\t{rng.uniform(0.2, 0.8):.2f}\t0.15\t4\t0\t0\t1\t;"
        for pair in pairs
        for tail, head in (pair, pair[::-1])
    ]
    head = f"<FIRST THRU NODE> {zones + 1}\n<NUMBER OF LINKS> {len(links)}\n<END OF METADATA>\n"
    blocks = []
    for origin in range(1, zones + 1):
        flows = enumerate(rng.uniform(1, 50, zones), 1)
        entries = (f"{zone:5} : {flow:9.2f};" + "\n" * (zone % 5 == 0) for zone, flow in flows)
        blocks.append(f"Origin {origin}\n{''.join(entries)}\n")
    folder.mkdir()
    (folder / "grid_net.tntp").write_text(head + "\n".join(links))
    (folder / "grid_trips.tntp").write_text("<END OF METADATA>\n" + "".join(blocks))


def write_one_address(folder: Path) -> None:
    """200 orders between the same two points, all on the way of 50 carriers."""
    folder.mkdir()
    (folder / "orders.csv").write_text(
        "order,pickup_x,pickup_y,dropoff_x,dropoff_y,fee\n"
        + "".join(f"o{k},1,0,2,0,10\n" for k in range(200))
    )
    (folder / "carriers.csv").write_text(
        "carrier,origin_x,origin_y,destination_x,destination_y,value_of_time,detour_tolerance,"
        "max_orders,capacity\n" + "".join(f"c{k},0,0,3,0,0.5,30,5,5\n" for k in range(50))
    )


def month_of_trips(count: int) -> pd.DataFrame:
    """Trips of May 2024 in one city, with two rush hours, in 18 columns as taxi records have."""
    rng = np.random.default_rng(0)
    hours = rng.normal(rng.choice([8.5, 17.5], count), 2.5) % 24
    seconds = np.sort(86_400 * rng.integers(0, 31, count) + (3600 * hours).astype(int))
    picked_up = pd.Timestamp("2024-05-01") + pd.to_timedelta(seconds, unit="s")
    columns = {"pickup_datetime": picked_up}
    for end in "pickup", "dropoff":
        columns[f"{end}_latitude"] = rng.normal(40.75, 0.02, count).round(6)
        columns[f"{end}_longitude"] = rng.normal(-73.97, 0.02, count).round(6)
    columns["dropoff_datetime"] = picked_up + pd.to_timedelta(rng.integers(120, 2400, count), "s")
    columns["vendor"] = rng.choice(["red", "green"], count)
    amounts = {f"amount_{k}": rng.gamma(2, 4, count).round(2) for k in range(11)}
    return pd.DataFrame(columns | amounts)


def measure_trips(path: Path, rounds: str) -> str:
    """The cells "pandas | ours | ratio | peak MB", for `rounds` that are "auctions" or "days"."""
    command = [sys.executable, __file__, "trips", str(path), rounds]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def _measure_trips_here(path: str, rounds: str) -> str:
    """The best of three turns each. Memory is read after our first, before pandas adds its own."""
    logging.getLogger("crowdbid").setLevel(logging.ERROR)
    day = DaySettings(interval=10) if rounds == "days" else None
    read = pd.read_parquet if path.endswith("parquet") else pd.read_csv
    ours, theirs, peaks = [], [], []
    for _ in range(3):
        start = time.process_time()
        open_scenario(ScenarioSettings(source=path), day=day)
        ours.append(time.process_time() - start)
        peaks.append(peak_megabytes())
        start = time.process_time()
        read(path)
        theirs.append(time.process_time() - start)
    return f"{min(theirs):.2f} | {min(ours):.2f} | {min(ours) / min(theirs):.1f} | {peaks[0]:,.0f}"


def run_trips() -> str:
    """A Markdown table. The target for the sampled files is 3 times pandas, and under 1,500 MB."""
    rows = ["| trips | rounds | pandas, CPU s | crowdbid, CPU s | ratio | peak MB |"]
    rows.append("| --- | --- | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as scratch:
        for count, width, kind in TRIP_FILES:
            path, trips = Path(scratch, f"trips.{kind}"), month_of_trips(count).iloc[:, :width]
            (trips.to_parquet if kind == "parquet" else trips.to_csv)(path, index=False)
            for rounds in "auctions", "days":
                rows.append(
                    f"| {count:,} x {width}, {kind} | {rounds} | {measure_trips(path, rounds)} |"
                )
    return "\n".join(rows)


def measure(source: Path | str, **settings: float) -> str:
    """The table cells "result | seconds | peak MB" for reading a source in a fresh process."""
    command = [sys.executable, __file__, str(source), json.dumps(settings)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def _measure_here(source: str, settings: str) -> str:
    synthetic_market(10, 10)  # Loads the kernels, which is no part of reading.
    start = time.process_time()
    try:
        result = f"{len(read_market(source, **json.loads(settings)).costs):,} bids"
    except InputError as error:
        if "is refused" not in str(error):
            raise
        result = "refused"
    return f"{result} | {time.process_time() - start:.2f} | {peak_megabytes():,.0f}"


def run(shared: Path | None) -> str:
    """A Markdown table. No outside data is needed."""
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        for count in 1_000, 100_000, 1_000_000:
            write_bids(root / str(count), count)
        write_network(root / "network")
        write_one_address(root / "address")
        cases = {
            "market folder, small": measure(root / "1000"),
            "market folder, medium": measure(root / "100000"),
            "market folder, large": measure(root / "1000000"),
            "TNTP, 933 nodes and 387 zones, 50 x 50, M = 3": measure(
                root / "network", carriers=50, orders=50, max_bundle=3
            ),
            **{
                f"200 orders at one address, 50 carriers, M = {cap}": measure(
                    root / "address", max_bundle=cap
                )
                for cap in (2, 3, 5)
            },
        }
    rows = [f"| {name} | {cells} |" for name, cells in cases.items()]
    head = ["| input | result | CPU s | peak MB |", "| --- | ---: | ---: | ---: |"]
    return "\n".join([*head, *rows, "", run_trips()])


if __name__ == "__main__":
    if sys.argv[1:2] == ["trips"]:
        print(_measure_trips_here(*sys.argv[2:]))
    else:
        print(_measure_here(*sys.argv[1:]) if sys.argv[1:] else run(None))
