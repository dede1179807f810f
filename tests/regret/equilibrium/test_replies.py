"""Samples and best replies, against auctions cleared from scratch and against a plain search."""

import numpy as np
import pytest

from crowdbid import Market, Outcome
from crowdbid.mechanisms import get_mechanism
from crowdbid.regret.equilibrium.replayed import Replayed
from crowdbid.regret.equilibrium.replies import Replies, value
from crowdbid.regret.equilibrium.table import Tabled
from crowdbid.scenarios import synthetic_market
from reference.games import POOL, EntryFee, Opaque, evenly_spaced, game_of, replies_to
from reference.replies import GreedyRivals, Rivals, enumerated, greedy_runs

TABLED = [
    "vcg",
    "pay-as-bid(reserve=0.8)",
    "greedy",
    "greedy(exponent=0.5)",
    "greedy-critical",
    "greedy-pay-as-bid(exponent=1)",
    "posted-price",
]
CITY = synthetic_market(24, 4, seed=1, max_bundle=2, detour_tolerance=20).capped(4)


def samples(rule, risk_aversion):
    """The same 32 draws as a table and as replays, and a report in which nothing ties."""
    game, rng = game_of(CITY, rule, 4, risk_aversion=risk_aversion), np.random.default_rng(1)
    (role,) = game.roles
    profile = np.rint(game.truthful * rng.uniform(0.3, 0.9, len(game.truthful)))
    seats = list(game.seats(role, profile, ("x",), 32))
    return Tabled(game, role, seats, 32), Replayed(game, role, seats), profile[role.rows], rng


@pytest.mark.parametrize("risk_aversion", [0, 0.3])
@pytest.mark.parametrize("rule", ["greedy", "pay-as-bid", "threshold", EntryFee()])
def test_sampled_utilities_equal_those_of_every_possible_auction(rule, risk_aversion):
    # Four evenly spread draws of one rival meet each of four types once, so a batch is exact.
    game, power = game_of(POOL, rule, 2, risk_aversion=risk_aversion), 1 - risk_aversion
    mechanism = get_mechanism(rule) if isinstance(rule, str) else rule
    profile, other = 0.8 * game.truthful, 0.55 * game.truthful
    sampled = value(game, game.roles[0], profile, other, ("x",), 32) / 1e6
    for own, utilities in zip((profile, other), sampled, strict=True):
        asks = game.asks(profile), game.asks(own)
        felt = [enumerated(POOL, mechanism, 2, *asks, name, power) for name in POOL.carriers]
        sure = np.sign(felt) * np.abs(felt) ** (1 / power)
        np.testing.assert_allclose(utilities, np.tile(sure, (8, 1)), atol=1e-9)


@pytest.mark.parametrize("risk_aversion", [0, 0.5])
@pytest.mark.parametrize("rule", TABLED)
def test_a_table_gives_what_replays_give(rule, risk_aversion):
    table, replays, report, rng = samples(rule, risk_aversion)
    reports = np.rint(table.values * rng.uniform(0, 1.2, (5, len(report))))
    reports = np.where(rng.random(reports.shape) < 0.2, -np.inf, reports.clip(max=table.ceilings))
    ours, theirs = table.earnings(reports), replays.earnings(reports)
    np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-9)
    assert theirs.chances.mean() > 0.05

    trials = np.maximum(reports[:3], 1)
    ours, theirs = (each.along(report, trials, rng).utilities for each in (table, replays))
    tried = ~np.isnan(theirs[0])
    assert tried.sum() > 30
    scale = np.abs(theirs[:, tried]).max()
    np.testing.assert_allclose(
        np.diff(ours[:, tried], axis=0), np.diff(theirs[:, tried], axis=0), atol=1e-5 * scale
    )


@pytest.mark.parametrize("risk_aversion", [0, 0.5])
@pytest.mark.parametrize("rule", TABLED)
def test_no_price_on_a_fine_grid_beats_the_one_that_a_sweep_finds(rule, risk_aversion):
    table, _, report, rng = samples(rule, risk_aversion)
    swept, last = table.sweep(report, rng), table.role.starts[1:] - 1
    trials = np.tile(swept, (2001, 1))
    trials[:, last] = np.linspace(0, 1, 2001)[:, None] * table.ceilings[last]
    found, before = table.earnings(np.array([swept, report])).utilities
    assert (found >= 0.997 * table.earnings(trials).utilities.max(axis=0)).all()
    assert (found >= before).all() and found.sum() > 1.01 * before.sum()


@pytest.mark.parametrize("fee", [1, 1000])
@pytest.mark.parametrize("rule", ["pay-as-bid", Opaque("greedy-pay-as-bid")])
def test_the_gain_at_truthful_first_price_bids_is_exact_at_any_fee(rule, fee):
    # A type's best reply just undercuts one of the other seven, or takes the fee if that is more.
    game = game_of(evenly_spaced(8, fee), rule, 2)
    costs = np.sort(game.pool.costs)
    exact = [
        max([(w - c) * (8 - k) / 7 for k, w in enumerate(costs) if w > c] + [0]) for c in costs
    ]
    replies = replies_to(game, game.truthful, 64)
    assert replies.gain.mean / 1e6 == pytest.approx(np.mean(exact), rel=0.002)
    assert replies.largest.mean / 1e6 == pytest.approx(max(exact), rel=0.002)
    assert replies.share_gaining == 7 / 8 and replies.gain_left(game.roles[0]) == (np.inf, np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["greedy", "greedy-critical", "pay-as-bid"])
def test_the_gain_reported_is_that_of_a_plain_search(rule):
    game, rng = game_of(CITY, rule, 4), np.random.default_rng(1)
    profile, some = np.rint(0.6 * game.truthful), game.roles[0].types[-6:]
    replies, asks, gains = replies_to(game, profile, 4096), game.asks(profile), []
    for carrier in some.tolist():
        own, rule = asks[CITY.rows(carrier)], game.open(CITY.bids())._mechanism
        choosing, fresh = (Rivals(CITY, asks, rule, 4, carrier, 600, rng) for _ in range(2))
        reply = choosing.best_reply(own, 200, 2, rng)
        gains.append(np.diff(fresh.utilities(np.array([own, reply])))[0])
    assert replies.gains[:, some].mean() / 1e6 > 0.9 * np.mean(gains) > 0


def test_the_plain_greedy_rivals_give_the_utilities_of_every_possible_auction():
    rng, greedy = np.random.default_rng(1), get_mechanism("greedy")
    asks, own = POOL.costs + 1.3, POOL.costs + 0.6
    runs = greedy_runs(POOL, asks, 3, 6000, rng)
    for at, name in enumerate(POOL.carriers):
        (sampled,) = GreedyRivals(POOL, runs, at).utilities(own[None, POOL.rows(at)])
        assert sampled == pytest.approx(enumerated(POOL, greedy, 3, asks, own, name), abs=0.12)


def test_a_type_with_one_bundle_also_tries_no_bid():
    class ChargeForBidding:
        def clear(self, bids):
            outcome = get_mechanism("greedy").clear(bids)
            return Outcome(outcome.won, outcome.payments - 5 * (np.diff(bids.starts) > 0))

    game = game_of(evenly_spaced(4), ChargeForBidding(), 2)
    replies = replies_to(game, game.truthful, 32)
    assert np.isinf(replies.profile).all() and replies.gain.mean == -replies.utility.mean > 4e6


def checked(searched, gains, utilities, contested):
    fresh = np.resize(gains, (8, len(searched))) * 1e6
    searched, utilities = np.multiply(searched, 1e6), np.multiply(utilities, 1e6)
    own = np.tile(utilities, (8, 1))
    return Replies(searched, searched, utilities, searched, np.array(contested), fresh, own, 32)


def test_the_high_estimate_is_the_searched_gain_with_the_interval_of_the_fresh_one():
    (role,) = game_of(Market.of({"a": 1}, {"x": {"a": 0}}), "vcg", 1).roles
    assert checked([0.06], [0.03], [1], [1]).gain_left(role) == pytest.approx((0.03, 0.06))
    assert checked([0.01], [0.03], [1], [1]).gain_left(role) == pytest.approx((0.03, 0.03))
    low, high = checked([0.04], [-0.02, 0.06], [1], [1]).gain_left(role)
    assert (low, high) == pytest.approx((0.02, 0.04 + 2.3646 * 0.04 / 7**0.5), rel=1e-4)


def test_a_type_with_no_rival_neither_dilutes_the_rest_nor_escapes_the_verdict():
    (role,) = game_of(evenly_spaced(2), "vcg", 1).roles
    assert checked([0.3, 0], [0.3, 0], [1, 99], [1, 0]).gain_left(role)[1] == pytest.approx(0.3)
    assert checked([0, 20], [0, 20], [1, 99], [1, 0]).gain_left(role)[1] == pytest.approx(0.2)
