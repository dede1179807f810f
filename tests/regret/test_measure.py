from dataclasses import replace

import numpy as np
import pytest

from crowdbid import Market
from crowdbid.mechanisms import get_mechanism, payment_rule
from crowdbid.money import snap
from crowdbid.regret import run_auction
from reference.auctions import literal_greedy, plain_rows
from reference.markets import APPENDIX_E, misreported, random_market, single_minded

GREEDY_RULES = ["greedy", "greedy-critical", "greedy-pay-as-bid"]
OVERBID = replace(APPENDIX_E, asks=np.array([6.0, 4, 4]))


@pytest.mark.parametrize(
    ("market", "name", "cost", "payments", "utilities", "regrets", "bounds"),
    [
        (APPENDIX_E, "vcg", 8, [8, 7], [4, 3], [0, 0], [4, 5]),
        (APPENDIX_E, "greedy", 11, [4, 0], [1, 0], [3, 0], [4, 0]),
        (OVERBID, "greedy", 8, [8, 5], [4, 1], [3, 4], [4, 5]),
    ],
)
def test_appendix_e(market, name, cost, payments, utilities, regrets, bounds):
    result = run_auction(market, name)
    found = result.carriers[["payment", "utility", "regret", "bound"]].T.to_numpy().tolist()
    assert (result.system_cost, found) == (cost, [payments, utilities, regrets, bounds])
    assert set(result.carriers.regret_kind) == {"exact"}
    assert result.profit == 17 - result.spend == 17 - sum(payments) - 8 * (cost == 11)


def test_the_overbid_of_appendix_e_gains_3_of_at_most_4():
    liar = run_auction(OVERBID, "greedy").carriers.loc["c1"]
    assert (liar.gain, liar.case, liar.gain_bound, liar.open_gain) == (3, 4, 4, 0)


def test_regret_without_competition():
    assert run_auction(single_minded(("a", 2), ("b", 3)), "greedy").carriers.regret["c0"] == 7


@pytest.mark.parametrize("name", ["vcg", "greedy"])
def test_identical_bidders_have_no_regret_and_take_turns(name):
    market = single_minded(("a", 4), ("a", 4), ("a", 4))
    table = run_auction(market, name).carriers
    assert (sorted(table.payment), list(table.regret)) == ([0, 0, 4], [0, 0, 0])
    wins = sum(get_mechanism(name).clear(market.bids(seed=s)).won >= 0 for s in range(600))
    assert wins.sum() == 600
    assert wins.min() > 160


def test_the_four_cases():
    market = Market.of(
        {"a": 10, "b": 10, "c": 10},
        {"1": {"a": 9}, "2": {"b": 1}, "3": {"c": 6}, "4": {"a": 2}, "rival": {"c": 5}},
        bids={"2": {"b": 11}, "3": {"c": 4}, "4": {"a": 3}},
    )
    table = run_auction(market, "vcg").carriers
    assert table.case.tolist() == [1, 2, 3, 4, 1]
    assert table.gain.tolist() == [0, -9, -1, 0, 0]
    assert table.gain_bound.tolist() == [0, 0, 0, 8, 0]


def utility_of(market, name, carrier, prices, seed):
    """Clear from scratch, with one carrier's asks replaced."""
    asks = market.asks.copy()
    asks[market.rows(carrier)] = prices
    outcome = get_mechanism(name).clear(market.bids(asks, seed=seed))
    row = outcome.won[carrier]
    cost = market.costs[np.isfinite(asks)][row] if row >= 0 else 0
    return snap(outcome.payments[carrier] - cost)


@pytest.mark.parametrize("name", GREEDY_RULES)
def test_exact_regret_is_reached_by_a_real_report_and_beaten_by_none(name):
    positive = 0
    for seed in range(80):
        market, rng = misreported(random_market(seed, 7, 7, 9), seed), np.random.default_rng(seed)
        result = run_auction(market, name, seed=seed)
        for carrier, row in enumerate(result.to_dict()["carriers"]):
            rows = market.rows(carrier)
            honest = utility_of(market, name, carrier, market.costs[rows], seed)
            report = result.best_report(row["carrier"])
            prices = [report.get(market.bundle(at), np.inf) for at in range(rows.start, rows.stop)]
            best = utility_of(market, name, carrier, prices, seed)
            assert snap(best - honest) == row["regret"] >= 0
            assert snap(row["utility"] - honest) == row["gain"]
            positive += row["regret"] > 0
            for _ in range(10):
                shares = rng.uniform(0, 1.3, len(prices))
                trial = np.round(shares * market.fee_ticks[rows] / 1e6, rng.integers(3))
                trial[shares > 1] = np.inf
                assert utility_of(market, name, carrier, trial, seed) <= best
    assert positive >= 5


def test_exact_regret_follows_the_threshold_formula():
    for seed in range(100):
        market = random_market(seed, 8, 8, 5)
        rows = plain_rows(market.bids(seed=seed))
        table = run_auction(market, "greedy", seed=seed).carriers
        for carrier, best in enumerate(table.regret + table.utility):
            steps = literal_greedy([row for row in rows if row.carrier != carrier])
            taken = {order: step.saving for step, _ in steps for order in step.orders}
            earnings = [
                row.saving - max(taken.get(order, 0) for order in row.orders)
                for row in rows
                if row.carrier == carrier
            ]
            assert best == pytest.approx(max([0, *earnings]) / 1e6, abs=1e-9)


def test_a_broken_vcg_payment_shows_as_regret():
    @payment_rule(allocation="optimal")
    def stingy(auction, winner):
        return winner.bid + 0.9 * (auction.saving - auction.without(winner.carrier).saving)

    assert run_auction(APPENDIX_E, stingy).carriers.regret.tolist() == pytest.approx(
        [0.4, 0.3], abs=0.01
    )


def test_what_is_not_measured_is_missing():
    for method, absent in (("none", ["gain", "case", "regret"]), ("gain", ["regret", "bound"])):
        for row in run_auction(OVERBID, "greedy", regret=method).to_dict()["carriers"]:
            assert [row[name] for name in [*absent, "regret_kind"]] == [None] * (len(absent) + 1)


def test_the_utility_curve_peaks_at_the_best_response():
    curve = run_auction(APPENDIX_E, "greedy").utility_curve("c1", ("1",))
    assert curve.set_index("bid").among[3.0] == 1
    assert (curve.among.max(), curve.alone.max()) == (4, 1)


@pytest.mark.parametrize("name", ["vcg", "greedy"])
@pytest.mark.parametrize(
    ("fees", "costs"), [({}, {}), ({"a": 3}, {}), ({}, {"x": {}}), ({"a": 3}, {"x": {}})]
)
def test_empty_markets_are_valid(name, fees, costs):
    result = run_auction(Market.of(fees, costs), name)
    assert (result.system_cost, result.compensation) == (sum(fees.values()), 0)
    assert result.carriers.regret.tolist() == [0] * len(costs)


def test_a_best_report_does_not_rest_on_a_tie():
    market = single_minded(("a", 2), ("b", 3), ("a", 6))
    reports = [run_auction(market, "greedy", seed=seed).best_report("c0") for seed in range(8)]
    assert reports == [{("a",): 5.999999}] * 8
