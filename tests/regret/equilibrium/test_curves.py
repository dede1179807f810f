"""A user's rule as curves, against its own replays and against a plain search for best replies."""

import numpy as np
import pytest

from crowdbid import PluginError
from crowdbid.mechanisms import payment_rule
from crowdbid.regret.equilibrium.replayed import Replayed
from crowdbid.regret.equilibrium.replies import sample_of
from crowdbid.regret.equilibrium.table import Tabled
from crowdbid.scenarios import synthetic_market
from reference.games import evenly_spaced, game_of, replies_to
from reference.replies import Rivals

CITY = synthetic_market(24, 4, seed=1, max_bundle=2, detour_tolerance=20).capped(4)


def added(auction, winner):
    return auction.saving - auction.without(winner.carrier).saving


SHAPES = {
    "line": lambda a, w: w.bid + added(a, w) / 2,
    "kinks": lambda a, w: np.clip(a.critical_price(w), w.bid + 0.5, w.bid + 0.1 * w.fees + 0.5),
    "jump": lambda a, w: w.bid + np.where(w.saving >= 0.4 * w.fees, 3, 0),
    "window": lambda a, w: w.bid + np.where(np.abs(w.saving / w.fees - 0.5) < 0.02, 4, 0),
    "root": lambda a, w: w.bid + np.sqrt(a.critical_price(w) - w.bid + 1e-6),
    "rising": lambda a, w: 0.5 * w.fees + 0.2 * w.saving,
}
DESIGNS = {"optimal": {}, "greedy": {"allocation": "greedy", "exponent": 0.5, "reserve": 0.9}}


def samples(rule, risk_aversion=0.0):
    game, rng = game_of(CITY, rule, 4, risk_aversion=risk_aversion), np.random.default_rng(1)
    (role,) = game.roles
    profile = np.rint(game.truthful * rng.uniform(0.3, 0.9, len(game.truthful)))
    table = sample_of(game, role, profile, ("x",), 32)
    return table, Replayed(game, role, game.seats(role, profile, ("x",), 32)), profile, rng


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("shape", SHAPES)
def test_curves_give_what_replays_give(shape, design, vectorized):
    rule = payment_rule(**DESIGNS[design], vectorized=vectorized)(SHAPES[shape])
    table, replays, report, rng = samples(rule)
    assert isinstance(table, Tabled)
    reports = np.rint(table.ceilings * rng.random((20, len(report))) ** 2)
    reports[rng.random(reports.shape) < 0.2] = -np.inf
    ours, theirs = table.earnings(reports), replays.earnings(reports)
    # A bend, or a kink too slight to be found, is right to a thousandth of a margin of 5 or so.
    slack = 5000 if shape in ("root", "kinks") else 2
    np.testing.assert_allclose(ours.utilities, theirs.utilities, atol=slack)
    assert (ours.chances == theirs.chances).all() and theirs.chances.mean() > 0.05


def test_curves_that_are_sampled_a_few_draws_at_a_time_give_what_replays_give(monkeypatch):
    monkeypatch.setattr("crowdbid.regret.equilibrium.table._MOST_OPEN", 5)
    table, replays, report, _ = samples(payment_rule(vectorized=True)(SHAPES["line"]))
    ours, theirs = (each.earnings(report[None]).utilities for each in (table, replays))
    np.testing.assert_allclose(ours, theirs, atol=2)
    assert theirs.any()


@pytest.mark.parametrize("risk_aversion", [0, 0.5])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("shape", SHAPES)
def test_no_replayed_price_on_a_fine_grid_beats_a_sweep(shape, design, risk_aversion):
    rule = payment_rule(**DESIGNS[design], vectorized=True)(SHAPES[shape])
    table, replays, report, rng = samples(rule, risk_aversion)
    swept, last = table.sweep(report, rng), table.role.starts[1:] - 1
    trials = np.tile(swept, (401, 1))
    trials[:, last] = np.linspace(0, 1, 401)[:, None] * table.ceilings[last]
    found, before = replays.earnings(np.array([swept, report])).utilities
    best = replays.earnings(trials).utilities.max(axis=0)
    assert (found >= best - 0.005 * best.mean()).all() and found.sum() > 1.01 * before.sum()


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["kinks", "jump", "window", "rising"])
def test_the_gain_reported_is_that_of_a_plain_search(shape):
    rule = payment_rule("greedy", vectorized=True)(SHAPES[shape])
    game, rng = game_of(CITY, rule, 4), np.random.default_rng(1)
    profile, some = np.rint(0.6 * game.truthful), game.roles[0].types[-4:]
    replies, asks, gains = replies_to(game, profile, 1024), game.asks(profile), []
    for carrier in some.tolist():
        own = asks[CITY.rows(carrier)]
        choosing, fresh = (Rivals(CITY, asks, rule, 4, carrier, n, rng) for n in (150, 600))
        reply = choosing.best_reply(own, 200, 2, rng)
        gains.append(np.diff(fresh.utilities(np.array([own, reply])))[0])
    assert game.has_terms and replies.searched[some].mean() / 1e6 > 0.9 * np.mean(gains) > 0


def test_a_bonus_for_one_narrow_range_of_bids_is_found_to_the_tick():
    @payment_rule("greedy", vectorized=True)
    def bonus(auction, winner):
        return auction.critical_price(winner) + np.where((winner.bid - 0.01) ** 2 < 4e-6, 5, 0)

    game = game_of(evenly_spaced(8), bonus, 2)
    replies = replies_to(game, game.truthful, 64)
    assert np.abs(game.asks(replies.profile) - 0.01).max() < 0.002001
    assert replies.gain.mean / 1e6 > 4.5


def test_a_rule_with_the_payments_of_vcg_leaves_nothing_to_gain():
    game = game_of(CITY, payment_rule()(lambda a, w: w.bid + added(a, w)), 4)
    assert replies_to(game, game.truthful, 32).gain_left(game.roles[0]) == (0, 0)
    assert game.has_terms


@pytest.mark.parametrize(
    "function",
    [
        lambda a, w: w.bid + len(a.winners),
        lambda a, w: w.bid + (len(a.winners) if w.bid < 0.01 else 0),
        lambda a, w: w.bid + round(added(a, w) * 20) / 20,
        lambda a, w: w.bid + 1 / w.bid,
    ],
)
def test_what_curves_cannot_stand_for_is_replayed(function):
    table, *_ = samples(payment_rule()(function))
    assert isinstance(table, Replayed) and not table.game.has_terms


def test_a_rule_that_mixes_its_entries_stops_the_search():
    with pytest.raises(PluginError, match="in a call of its own"):
        samples(payment_rule(vectorized=True)(lambda a, w: w.bid + w.saving.mean()))
