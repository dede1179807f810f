from dataclasses import replace

import numpy as np
import pytest

from crowdbid import Market
from crowdbid.arrays import Bundles, offsets_of
from crowdbid.mechanisms import get_mechanism
from crowdbid.mechanisms.checked import Checked
from crowdbid.mechanisms.reports import Reports

BUNDLES = Bundles.of([[0], [1], [2], [0, 1], [0, 2], [1, 2], [0, 1, 2]])
NAMES = ["a", "b", "c", "a+b", "a+c", "b+c", "a+b+c"]


@pytest.mark.parametrize(
    "name",
    [
        "vcg",
        "vcg(reserve=0.5)",
        "pay-as-bid",
        "threshold",
        "core",
        "greedy",
        "greedy(exponent=1)",
        "greedy-critical(exponent=0.5, reserve=0.75)",
        "greedy-pay-as-bid",
        "posted-price",
        "posted-price(share=1)",
    ],
)
def test_bulk_replays_equal_clearing_from_scratch(name):
    # Small whole amounts make ties of every kind common.
    rng, mechanism, wins = np.random.default_rng(1), get_mechanism(name), 0
    for seed in range(12):
        costs = {
            rival: {str(each): rng.integers(7) for each in rng.choice(NAMES, 2, replace=False)}
            for rival in "xz"
        }
        bids = Market.of(dict.fromkeys("abc", 4), costs | {"y": {}}).bids(seed=seed)
        menus = [np.sort(rng.choice(7, size, replace=False)) for size in rng.integers(1, 5, 12)]
        offered = np.concatenate(menus)
        prices = rng.choice([0, 1, 2, 3, 4, 6, 8, np.inf], len(offered))
        reports = Reports.of(BUNDLES, offsets_of([len(each) for each in menus]), offered, prices)
        won, payments, _ = Checked(mechanism, bids, name).bulk(1, BUNDLES)(reports)
        for k, report in enumerate(reports.dense(np.arange(len(reports)))):
            sent = np.flatnonzero(np.isfinite(report))
            changed = bids.with_report(1, BUNDLES.take(sent), report[sent])
            outcome = mechanism.clear(changed)
            row = outcome.won[1]
            assert won[k] == (sent[row - changed.starts[1]] if row >= 0 else -1)
            assert payments[k] == outcome.payments[1]
            wins += row >= 0
    assert wins > 15


def test_tables_give_each_run_of_wanted_reports_on_the_same_bundles():
    offered, prices = np.array([0, 3, 0, 3, 0, 3, 1]), np.array([0, 1, 2, 3, 4, np.inf, 6])
    reports = Reports.of(BUNDLES, np.array([0, 2, 4, 6, 7]), offered, prices)
    tables = replace(reports, wanted=np.array([True, False, True, True])).tables()
    assert [[each.tolist() for each in table] for table in tables] == [
        [[0, 2], [0, 3], [[0, 1], [4, np.inf]]],
        [[3], [1], [[6]]],
    ]
