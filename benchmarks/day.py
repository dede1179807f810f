"""Exact regret over a day of auctions against the play of that day, and a day ten times as long."""

import gc
import time
from pathlib import Path

from timing import duration, table

from crowdbid.experiments import AuctionModel, Experiment

INTERVAL, PATIENCE, ARRIVALS = 5, 30, 500
LENGTH = 215
"""With the last arrivals' stays, this makes 48 auctions."""

DAYS = 3
"""Short days, each from another seed. Their mean is the baseline."""


def _day(rule: str, times: int, method: str, seed: int) -> tuple[float, int]:
    """The CPU seconds of one day, from its draw to its rows, and its number of auctions."""
    experiment = Experiment(
        seed=seed,
        mechanisms=[rule],
        optimum="off",
        scenario={"carriers": ARRIVALS * times, "orders": ARRIVALS * times},
        day={
            "interval": INTERVAL,
            "length": LENGTH * times,
            "order_patience": PATIENCE,
            "carrier_patience": PATIENCE,
        },
        regret={"method": method},
    )
    model = AuctionModel(experiment, collect=False)
    gc.collect()  # Otherwise this day might pay for clearing away the last.
    began = time.process_time()
    model.step()
    spent = time.process_time() - began
    assert method == "none" or (model.carriers["regret_kind"] == "exact").all()
    return spent, len(model.auctions)


def run(shared: Path | None) -> str:
    rows, sentences = [], []
    for rule in "vcg", "greedy":
        _day(rule, 1, "auto", 0)  # Loads the kernels.
        spent = {}
        for times, seeds in (1, range(1, DAYS + 1)), (10, [1]):
            days = [[_day(rule, times, each, seed) for each in ("none", "auto")] for seed in seeds]
            play, whole = (sum(day[at][0] for day in days) / len(days) for at in (0, 1))
            spent[times], auctions = (play, whole), days[0][0][1]
            figures = duration(play), duration(whole - play), f"{(whole - play) / play:.1f}x"
            rows.append([f"`{rule}`", f"{ARRIVALS * times:,}", auctions, *figures])
        play, whole = (long / short for long, short in zip(spent[10], spent[1], strict=True))
        sentences.append(
            f"Under `{rule}`, the long day costs {play:.1f} times as much to play, and {whole:.1f} "
            "times as much with its regrets."
        )
    header = "rule", "orders, and carriers", "auctions", "play", "every regret", "regret / play"
    return f"{table(header, rows)}\n\n{' '.join(sentences)}"
