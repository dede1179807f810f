"""Runs small enough to work out on paper, with every cell written down."""

import io

import pandas as pd
import pytest

from crowdbid.experiments import Experiment, run
from crowdbid.experiments.results.display import closing_tables
from reference.models import play

# Appendix E's market, with fares, and an order c that nobody can serve.
ORDERS = "order,fee,fare\na,9,12\nb,8,10\nc,5,5\n"
BIDS = "carrier,bundle,cost\n1,a,3\n1,b,4\n2,a,4\n"
PLUGINS = """\
from dataclasses import replace

import numpy as np

from crowdbid.agents import Report
from crowdbid.mechanisms import get_mechanism

PRICES = {"1": [[3, 4], [6, 4.5], [3, 4], [9, 8]], "2": [[4], [4], [2], [4]]}
ACTIONS = {"1": [0, 1, 0, 2], "2": [0, 0, -1, 0]}


class Script:
    round = -1

    def bid(self, view, rng):
        self.round += 1
        others = np.array([[3, 4], [6, 4.5]]) if view.carrier == "1" else None
        return Report(PRICES[view.carrier][self.round], ACTIONS[view.carrier][self.round], others)


class CutShort:
    # A limit cuts in whenever carrier 1 bids `at` on a.
    def __init__(self, at):
        self.at = at

    def clear(self, bids):
        outcome = get_mechanism("greedy").clear(bids)
        return replace(outcome, exact=False, gap=0.25) if bids.prices[0] == self.at else outcome
"""

# Greedy pays the fees less the best open saving of a rival.
# Round 0, all truthful: 1 takes a (saving 6 against 5) for 4. Offering b alone, it would get 8.
# Round 1, 1 asks more: 2 takes a (5 against 3.5) for 5.5, and 1 takes b for 8. By waiting until b
#   is gone, 2 would get 9.
# Round 2, 2 underbids: it takes a (7 against 6) for 3, at a loss, and 1 takes b for 8.
# Round 3, 1 asks the whole fees and loses. 2 takes a for 9.
# Carrier 1's best fixed report earns 4 in each round, and its play 1, 4, 4 and 0.
CARRIERS = """\
round carrier action bundle cost bid payment utility gain case gain_bound regret bound open_gain
0     1       0      a      3    3   4       1       0    4    6          3      4     3
0     2       0      ""     -    -   0       0       0    1    0          0      0     0
1     1       1      b      4    4.5 8       4       3    4    4          3      4     0
1     2       0      a      4    4   5.5     1.5     0    4    5          3.5    5     3.5
2     1       0      b      4    4   8       4       0    4    4          0      4     0
2     2       -1     a      4    2   3       -1      -1   3    0          0      0     1
3     1       2      ""     -    -   0       0       -1   2    0          3      4     4
3     2       0      a      4    4   9       5       0    4    5          0      5     0
"""
LEARNING = [3, None, 3 / 2, None, 3 / 3, None, 7 / 4, None]
ROUNDS = """\
round system_cost optimal_cost compensation spend profit outsourced exact gap optimal_cost_bound
0     16          13           4            17    10     2          True  0   -
1     13          13           13.5         18.5  8.5    1          True  0   -
2     13          13           11           16    11     1          True  0   -
3     17          13           9            22    5      2          True  0   -
"""


def table(text):
    return pd.read_csv(io.StringIO(text), sep=r"\s+", na_values="-", keep_default_na=False)


def market(folder, bids=BIDS):
    (folder / "market").mkdir()
    (folder / "market" / "orders.csv").write_text(ORDERS)
    (folder / "market" / "bids.csv").write_text(bids)
    return {"source": str(folder / "market"), "redraw": "never"}


def scripted(folder, mechanism="greedy", **settings):
    (folder / "mine.py").write_text(PLUGINS)
    experiment = Experiment(
        rounds=4,
        replications=1,
        mechanisms=[{"label": "rule"} | mechanism if isinstance(mechanism, dict) else mechanism],
        scenario=market(folder),
        population=[{"strategy": f"{folder}/mine.py:Script", "label": "script"}],
        **{"regret": {"every": 1}} | settings,
    )
    return run(experiment, folder / "out")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return scripted(tmp_path_factory.mktemp("hand"), warm_up=1)


def test_every_cell_of_the_rows(results):
    same = {"mechanism": "greedy", "replication": 0}
    carriers = table(CARRIERS).assign(
        **same,
        strategy="script",
        regret_kind="exact",
        learning_regret=LEARNING,
        joint_gain=None,
        run_gain=None,
    )
    of_a_day = ["arrives", "leaves", "time", "best_time", "price_regret", "timing_regret"]
    for found, wanted in (
        (results.rounds, table(ROUNDS).assign(**same, mean_wait=None)),
        (results.carriers, carriers.assign(**dict.fromkeys(of_a_day))),
    ):
        pd.testing.assert_frame_equal(
            found, wanted.astype(found.dtypes), check_like=True, check_exact=True
        )


def test_every_cell_of_the_summaries(results):
    """They leave out round 0, so they hold three rounds and six rows of carriers."""
    (summary,), (group,) = (
        each.dropna(axis=1).to_dict("records")
        for each in (results.summary(), results.by_strategy())
    )
    same = {"mechanism": "greedy", "replications": 1, "regret_kind": "exact"}
    means = {"gain": 1 / 6, "regret": 9.5 / 6, "open_gain": 8.5 / 6}
    assert summary == pytest.approx(
        same
        | {f"mean_{name}": mean for name, mean in means.items()}
        | {"system_cost": 43 / 3, "optimal_cost": 13, "compensation": 33.5 / 3, "spend": 56.5 / 3}
        | {"profit": 24.5 / 3, "outsourced": 4 / 3, "cost_ratio": 43 / 39}
        | {"price_of_anarchy": 43 / 39, "max_regret": 3.5, "max_regret_over_bound": 3 / 4}
        | {"bound_violations": 0, "regrets_measured": 6, "inexact_rounds": 0}
    )
    own = {"strategy": "script", "utility": 13.5 / 6, "win_rate": 5 / 6, "learning_regret": 7 / 4}
    assert group == pytest.approx(same | means | own | {"reruns": 0})
    assert results.flags() == []
    learners = closing_tables(results)[-1]
    assert learners.header == ["mechanism", "strategy", "mean gain", "open gain"]
    assert learners.rows == [["greedy", "script", "0.167", "1.417"]]


@pytest.mark.parametrize(
    ("at", "regret", "exact", "gap"),
    [
        (9, {"method": "none"}, [True, True, True, False], [0, 0, 0, 0.25]),
        # The truth is bid in rounds 0 and 2, and only replayed in the others.
        (3, {"method": "gain", "every": 1, "learning": False}, [False] * 4, [0.25, 0, 0.25, 0]),
        # Its alternative is bid in round 1, and replayed in all for its learning regret.
        (6, {"method": "gain", "every": 9}, [False] * 4, [0, 0.25, 0, 0]),
    ],
)
def test_a_limit_in_the_play_or_a_replay_makes_a_round_inexact(tmp_path, at, regret, exact, gap):
    results = scripted(tmp_path, {"name": f"{tmp_path}/mine.py:CutShort", "at": at}, regret=regret)
    assert (results.rounds.exact.tolist(), results.rounds.gap.tolist()) == (exact, gap)
    assert results.summary().inexact_rounds[0] == exact.count(False)
    assert "a solver limit cut into a round" in results.flags()[0]


def test_a_ring_of_both_carriers(tmp_path):
    """1 holds a, so 2 withholds. 1 asks half its saving, and is paid 9 where the truth got 4."""
    ring = {"strategy": "coalition", "grid": [0.5]}
    rows = play(ring, "greedy", market(tmp_path), rounds=1).carriers
    assert rows[["bundle", "payment", "joint_gain"]].to_numpy().tolist() == [
        ["a", 9, 5],
        ["", 0, 5],
    ]
    assert rows.bid[0] == 6


@pytest.mark.parametrize("mechanism", ["greedy", "vcg"])
def test_equal_bidders_take_turns(tmp_path, mechanism):
    equal = market(tmp_path, "carrier,bundle,cost\n1,a,4\n2,a,4\n3,a,4\n")
    rows = play("truthful", mechanism, equal, rounds=90, regret={"method": "none"}).carriers
    wins = rows[rows.payment == 4].carrier.value_counts()
    assert (len(wins), wins.sum()) == (3, 90)
    assert wins.min() > 17  # Three standard deviations below 30.
