"""Small experiments for tests of the runner, and a comparison of their tables."""

import pandas as pd

from crowdbid.experiments import load
from crowdbid.experiments.results.storage import JOBS, stored

SMALL = """\
rounds = 4
replications = 2
mechanisms = ["greedy", "greedy-critical"]

[scenario]
carriers = 11
orders = 6
detour_tolerance = 12

[[population]]
strategy = "truthful"

[[population]]
strategy = "overbid"
markup = 0.5

[regret]
every = 2
"""

RULES = """\
from crowdbid.mechanisms import payment_rule


@payment_rule(allocation="greedy")
def split(auction, winner):
    return (winner.bid + winner.fees) / 2


@payment_rule(allocation="greedy")
def broken(auction, winner):
    return 1 / 0
"""


def study(folder, text=SMALL):
    """Write an experiment, with `rules.py` beside it, and give its path."""
    folder.mkdir(exist_ok=True)
    (folder / "rules.py").write_text(RULES)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def assert_same_tables(first, second):
    """Two folders hold equal tables, bit for bit, and not empty ones."""
    first, second = load(first), load(second)
    assert len(first.carriers)
    for name in ("rounds", "carriers", "places"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)
    pd.testing.assert_frame_equal(first.summary(), second.summary(), check_exact=True)


def stamps(folder):
    """When each stored job was written."""
    return {
        name: (folder / JOBS / name / "job.json").stat().st_mtime_ns
        for name in stored(folder, JOBS)
    }
