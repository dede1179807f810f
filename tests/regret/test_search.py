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
from crowdbid.regret.search import search, search_all
from crowdbid.regret.search.explorer import DecoyPricing, Decoys, Explorer
from crowdbid.regret.search.log import Log
from crowdbid.scenarios import read_market, synthetic_market
from reference.markets import APPENDIX_E, misreported, random_market, single_minded


def play_of(market, name, max_bids=None):
    asks = np.where(np.isfinite(market.truthful(max_bids)), market.asks, np.inf)
    return Play(market, get_mechanism(name), asks, name=name, max_bids=max_bids)


def regrets(market, mechanism, method="search"):
    return run_auction(market, mechanism, regret=method).carriers["regret"].to_numpy()


@pytest.mark.parametrize("name", ["greedy", "greedy-pay-as-bid", "vcg", "posted-price"])
@pytest.mark.parametrize(("budget", "max_bids"), [(2, None), (3, 2), (9, 1), (64, 2), (None, 3)])
def test_every_report_is_legal_and_the_answer_is_the_best_of_them(name, budget, max_bids):
    for seed in range(5):
        play = play_of(misreported(random_market(seed, bids=6), seed), name, max_bids)
        for carrier in range(len(play.won)):
            menu, batches = play.menu(carrier), []

            def spy(reports, menu=menu, batches=batches):
                batches.append(reports.copy())
                return menu.replay(reports)

            found = search(replace(menu, replay=spy), budget)
            sent = np.concatenate(batches)
            rows = set(map(tuple, sent))
            assert len(rows) == len(sent) <= (budget or 1000)
            assert {tuple(menu.truthful), tuple(menu.played), tuple(found.report)} <= rows
            assert (sent >= 0).all() and (sent == snap(sent)).all()
            assert np.isfinite(sent).sum(axis=1).max() <= (max_bids or 6)
            (utility,), (won,), _ = menu.utilities(found.report[None])
            utilities = menu.utilities(sent)[0]
            assert (found.utility, found.won) == (utility, won) == (utilities.max(), won)
            assert found.utility >= found.first.utility
            assert (found.first.report == search(menu, budget, thorough=False).report).all()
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
@pytest.mark.parametrize(
    ("size", "tolerance"), [(20, 8), (20, 14), pytest.param(50, 10, marks=pytest.mark.slow)]
)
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
    for seed in range(12):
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


def by_other_bids(auction, winner):
    savings = [o.saving for o in auction.bids if o.carrier == winner.carrier and o != winner]
    return winner.bid + min(max([0, *savings]), winner.saving) / 2


def by_losing_bids(auction, winner):
    winners = {each.carrier for each in auction.winners}
    losing = [
        o for o in auction.bids if o.carrier not in winners and {*o.bundle} & {*winner.bundle}
    ]
    return max(winner.bid, winner.fees - max([0, *(o.saving for o in losing)]))


def city_menu(pay, seed, carrier):
    market = synthetic_market(8, 12, seed=seed, max_bundle=3, detour_tolerance=21)
    play = Play(market, payment_rule("greedy")(pay), market.asks, name="odd")
    bundles = [market.bundle(row) for row in np.flatnonzero(market.owners == market.index(carrier))]
    return play.menu(market.index(carrier)), ["+".join(each) for each in bundles]


@pytest.mark.parametrize(
    ("pay", "seed", "carrier", "prices"),
    [
        (by_other_bids, 10, "c6", {"o1+o4+o10": 1.606452, "o2+o3+o10": 5.776899}),
        (by_losing_bids, 8, "c7", {"o4+o11": 0}),
    ],
)
def test_it_reaches_reports_that_the_first_stage_misses(pay, seed, carrier, prices):
    menu, bundles = city_menu(pay, seed, carrier)
    (known,), _, _ = menu.utilities(np.array([[prices.get(each, np.inf) for each in bundles]]))
    found = search(menu)
    assert found.first.utility + 9 < known <= found.utility + 1e-3


@pytest.mark.parametrize("max_bids", [None, 2])
def test_a_decoy_sits_just_above_its_threshold(max_bids):
    """c0 wins a at 6, and b loses from 1 up, so the decoy saves 9 and the best pay is 6 + 9 / 4."""

    @payment_rule("optimal")
    def pay(auction, winner):
        own = [o.saving for o in auction.bids if o.carrier == winner.carrier and o != winner]
        return winner.bid + max([0, *own]) / 4

    costs = {"c0": {"a": 1, "b": 9, "c": 9}, "c1": {"a": 6}, "c2": {"b": 1}, "c3": {"c": 4}}
    market = Market.of(dict.fromkeys("abc", 10), costs)
    play = Play(market, pay, market.truthful(max_bids), name="pay", max_bids=max_bids)
    assert search(play.menu(0)).utility == pytest.approx(6 + 9 / 4 - 1, abs=0.01)


def test_a_rule_that_pays_losers_by_their_bids():
    @payment_rule(joint=True)
    def rebate(auction):
        losers = {o.carrier: o.bid / 10 for o in auction.bids if o.saving > 0}
        return losers | {o.carrier: o.bid for o in auction.winners}

    assert regrets(single_minded(("a", 2), ("a", 4)), rebate)[1] == pytest.approx(0.6, abs=1e-5)


def test_a_rule_that_pays_within_thresholds_is_spared_the_second_stage():
    market = synthetic_market(50, 50, seed=1, detour_tolerance=8)
    play, sent = play_of(market, "pay-as-bid"), []

    def counted(menu):
        return replace(
            menu, replay=lambda reports: sent.append(len(reports)) or menu.replay(reports)
        )

    menus = [counted(play.menu(carrier)) for carrier in range(50)]
    for menu in menus:
        search(menu, thorough=False)
    first = sum(sent)
    search_all(menus)
    assert first < sum(sent) - first < 1.2 * first


def test_a_lone_decoy_is_the_one_with_the_largest_saving():
    fees = {"a": 10, "b": 10, "c": 20}
    market = Market.of(fees, {"me": {"a": 1, "b": 1, "c": 1}, "you": {"a": 5}})
    explorer = Explorer(Log(play_of(market, "greedy").menu(0), 10))
    # Just above these, b saves 4 and c saves 12.
    explorer.lowest_loss = np.array([5e6, 6e6, 8e6])
    report = explorer.offer(0, 2e6, Decoys(DecoyPricing.LOSING, only_one=True))
    assert report.tolist() == [2e6, np.inf, 8e6 + 1]
