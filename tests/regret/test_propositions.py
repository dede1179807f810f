"""Propositions 1 to 9 of the paper, on small random markets with ties."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from crowdbid.regret import run_auction
from reference.auctions import best_saving, plain_rows
from reference.markets import misreported, random_market

both = pytest.mark.parametrize("name", ["vcg", "greedy"])


@cache
def played(name, lying):
    markets = [random_market(seed, 6, 5, 4) for seed in range(120)]
    if lying:
        markets = [misreported(market, seed) for seed, market in enumerate(markets)]
    return [(each, run_auction(each, name, seed=seed)) for seed, each in enumerate(markets)]


def carriers(name, lying):
    return [row for _, result in played(name, lying) for row in result.to_dict()["carriers"]]


@pytest.mark.parametrize("lying", [False, True])
def test_1_vcg_is_strategy_proof(lying):
    assert {row["regret"] for row in carriers("vcg", lying)} == {0}
    assert max(row["gain"] for row in carriers("vcg", lying)) == 0


@both
def test_2_and_6_the_truthful_never_lose(name):
    assert min(row["utility"] for row in carriers(name, False)) == 0
    assert min(row["utility"] - row["gain"] for row in carriers(name, True)) > -1e-9


@both
def test_3_and_7_payments_are_not_negative(name):
    assert all(row["payment"] >= (row["bid"] or 0) for row in carriers(name, True))


@both
def test_4_and_8_the_budget_balances(name):
    assert min(result.profit for _, result in played(name, False) + played(name, True)) >= 0


def test_5_greedy_regret_and_gain_are_bounded():
    rows = carriers("greedy", False) + carriers("greedy", True)
    assert all(row["gain"] <= row["regret"] <= row["bound"] for row in rows)
    assert all(row["gain"] <= row["gain_bound"] for row in rows)
    assert {row["case"] for row in rows} == {1, 2, 3, 4}
    assert {row["case"] for row in rows if row["gain"] > 0} == {4}


def test_5_underbidding_never_gains_under_greedy():
    gains = []
    for seed in range(150):
        market = random_market(seed, 8, 6, 5)
        share = np.random.default_rng(seed).choice([1, 0.8, 0.3, 0], len(market.costs))
        market = replace(market, asks=np.round(market.costs * share, 6))
        gains += run_auction(market, "greedy", regret="gain", seed=seed).carriers.gain.tolist()
    assert min(gains) < max(gains) == 0


def test_9_greedy_keeps_its_share_of_the_optimum():
    short = 0
    for market, result in played("greedy", False):
        best = best_saving(plain_rows(market.bids())) / 1e6
        ratio = min(
            len(market.carriers), len(market.orders), market.bundles.sizes.max(initial=0) + 1
        )
        assert best / ratio - 1e-9 <= result.saving <= best
        short += result.saving < best
    assert short > 5
