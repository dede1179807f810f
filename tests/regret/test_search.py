from dataclasses import replace

import numpy as np
import pytest

from crowdbid import Market
from crowdbid.mechanisms import get_mechanism, payment_rule
from crowdbid.mechanisms.protocol import Replays
from crowdbid.money import snap
from crowdbid.regret import run_auction
from crowdbid.regret.measure import measure
from crowdbid.regret.play import Menu, Play
from crowdbid.regret.search import search
from crowdbid.scenarios import read_market, synthetic_market
from reference.markets import APPENDIX_E, misreported, random_market, single_minded


def play_of(market, name, max_bids=None):
    asks = np.where(np.isfinite(market.truthful(max_bids)), market.asks, np.inf)
    return Play(market, get_mechanism(name), asks, name=name, max_bids=max_bids)


def regrets(market, mechanism, method="search"):
    return run_auction(market, mechanism, regret=method).carriers["regret"].to_numpy()


@pytest.mark.parametrize("name", ["greedy", "greedy-pay-as-bid", "vcg", "posted-price"])
@pytest.mark.parametrize(("budget", "max_bids"), [(2, None), (3, 2), (9, 1), (64, 2), (64, None)])
def test_every_report_is_legal_and_the_answer_is_the_best_of_them(name, budget, max_bids):
    for seed in range(12):
        play = play_of(misreported(random_market(seed, bids=6), seed), name, max_bids)
        for carrier in range(len(play.won)):
            menu, batches = play.menu(carrier), []

            def spy(reports, menu=menu, batches=batches):
                batches.append(reports.copy())
                return menu.replay(reports)

            found = search(replace(menu, replay=spy), budget)
            sent = np.concatenate(batches)
            rows = set(map(tuple, sent))
            assert len(rows) == len(sent) <= budget
            assert {tuple(menu.truthful), tuple(menu.played), tuple(found.report)} <= rows
            assert (sent >= 0).all() and (sent == snap(sent)).all()
            assert np.isfinite(sent).sum(axis=1).max() <= (max_bids or 6)
            (utility,), (won,), _ = menu.utilities(found.report[None])
            utilities = menu.utilities(sent)[0]
            assert (found.utility, found.won) == (utility, won) == (utilities.max(), won)
            if utilities[0] == utility:
                assert (found.report == menu.truthful).all()


def assert_recall(markets, name, max_bids=None):
    plays = [play_of(market, name, max_bids) for market in markets]
    exact, found = (
        np.concatenate([measure(play, method).figures["regret"] for play in plays])
        for method in ("auto", "search")
    )
    assert (found <= exact).all()
    assert found.sum() >= 0.99 * exact.sum() > 0


@pytest.mark.parametrize("name", ["greedy", "greedy-critical", "greedy-pay-as-bid"])
@pytest.mark.parametrize(("size", "tolerance"), [(20, 8), (20, 14), (50, 10)])
def test_it_finds_99_percent_of_the_exact_regret_and_no_more(name, size, tolerance):
    market = synthetic_market(size, size, seed=size + tolerance, detour_tolerance=tolerance)
    assert_recall([market, misreported(market, 0)], name)


def test_recall_on_the_outside_market(shared):
    assert_recall([read_market(shared / "markets" / "50x50")], "greedy")


def test_under_a_cap_it_looks_beyond_the_truthful_bundles():
    assert_recall([synthetic_market(20, 20, seed=5, detour_tolerance=12)], "greedy", max_bids=3)


def test_appendix_e():
    assert regrets(APPENDIX_E, "greedy").tolist() == [3, 0]


def test_regret_under_pay_as_bid_is_the_vcg_utility():
    for seed in range(25):
        market = random_market(seed)
        vcg = run_auction(market, "vcg", regret="none").carriers["utility"].to_numpy()
        assert regrets(market, "pay-as-bid") == pytest.approx(vcg, abs=1.5e-6)


@pytest.mark.parametrize("scale", [1e-3, 1e3, 1e7])
@pytest.mark.parametrize("name", ["greedy", "greedy-pay-as-bid"])
def test_the_currency_does_not_matter(name, scale):
    for seed in range(10):
        market = random_market(seed, unit=0.1)
        amounts = {key: snap(getattr(market, key) * scale) for key in ("fees", "costs", "asks")}
        found = regrets(replace(market, **amounts), name) / scale
        assert found == pytest.approx(regrets(market, name), abs=2e-6 / min(scale, 1))


@pytest.mark.parametrize(
    ("pay", "market", "regret"),
    [
        (lambda a, w: w.fees - w.bid / 2, single_minded(("a", 4)), 2),
        (lambda a, w: w.fees, single_minded(("a", 6), ("a", 1)), 4),
        (lambda a, w: 0, single_minded(("a", 4)), 4),
        (lambda a, w: (w.bid + w.fees) / 2, single_minded(("a", 4), ("a", 5)), 0.5),
        (lambda a, w: 9 - abs(w.bid - 6.3), single_minded(("a", 4)), 2.3),
        (lambda a, w: w.bid if w.bid < 7.7 else 0, single_minded(("a", 4)), 3.7),
        (
            lambda a, w: w.fees if w.bundle == ("b",) else w.bid,
            Market.of({"a": 10, "b": 10}, {"c0": {"a": 1, "b": 2}, "c1": {"a": 2}}),
            0,
        ),
        (
            lambda a, w: 20 if w.bundle == ("b",) else w.fees,
            Market.of({"a": 10, "b": 10}, {"c0": {"a": 1, "b": 2}}),
            9,
        ),
    ],
    ids=["underbid", "jump in", "withhold", "threshold", "peak", "cliff", "content", "switch"],
)
def test_known_best_responses_of_odd_rules(pay, market, regret):
    assert regrets(market, payment_rule("optimal")(pay))[0] == pytest.approx(regret, abs=1e-3)


def test_of_equal_gains_it_takes_the_bundle_with_the_least_surplus():
    costs = np.array([1.0, 2.0, 3.0])

    def replay(reports):
        won = np.where(np.isfinite(reports).sum(axis=1) == 1, reports.argmin(axis=1), -1)
        return Replays(won, np.where(won >= 0, costs[won] + 1, 0), False)

    found = search(Menu(np.full(3, 10.0), costs, costs, costs, None, replay))
    assert (found.won, found.utility, found.exact) == (2, 1, False)
