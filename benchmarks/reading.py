"""Time and peak memory for large inputs, each read in a fresh process.

All inputs are made here, from fixed seeds.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import peak_megabytes

from crowdbid import InputError, Market
from crowdbid.arrays import Bundles
from crowdbid.scenarios import read_market, synthetic_market, write_market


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
    return "\n".join(
        ["| input | result | CPU s | peak MB |", "| --- | ---: | ---: | ---: |", *rows]
    )


if __name__ == "__main__":
    print(_measure_here(*sys.argv[1:]) if sys.argv[1:] else run(None))
