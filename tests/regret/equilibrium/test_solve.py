import numpy as np
import pytest

from crowdbid import InputError, Market, Outcome, PluginError
from crowdbid.regret.equilibrium import budget
from crowdbid.regret.equilibrium.choices import choices_of
from crowdbid.regret.equilibrium.search import Search
from crowdbid.regret.equilibrium.settings import EquilibriumSettings
from crowdbid.regret.equilibrium.solve import solve
from crowdbid.scenarios import synthetic_market
from reference.games import Opaque, Quorum, evenly_spaced, game_of, replies_to


def walked(game, start="truthful", steps=60, draws=512):
    search = Search(game, [choices_of(game, role, None) for role in game.bidding], steps, draws)
    walk = search.begin(start)
    while not search.is_over(walk):
        search.advance(walk)
    return walk.profile


def solved(game, **settings):
    return solve(game, EquilibriumSettings(**settings), optimum=False)


def test_steps_find_first_price_bids_where_low_values_are_commonest():
    # If values have the distribution function sqrt(v), each of two bidders bids v / 3.
    costs = {f"c{k}": {"a": round(1 - ((k + 0.5) / 64) ** 2, 6)} for k in range(64)}
    game = game_of(Market.of({"a": 1}, costs), "greedy-pay-as-bid", 2)
    assert np.abs(walked(game) - game.truthful / 3).max() < 0.02e6


@pytest.mark.parametrize("start", ["truthful", "high"])
def test_a_fee_that_does_not_bind_changes_no_bid(start):
    games = [game_of(evenly_spaced(50, fee), "greedy-pay-as-bid", 2) for fee in (10, 1000)]
    low, high = (game.asks(walked(game, start)) for game in games)
    np.testing.assert_allclose(low, high, atol=1e-4)
    np.testing.assert_allclose(high, (1 + games[0].pool.costs) / 2, atol=0.02)


def test_carriers_that_fear_risk_ask_less():
    game = game_of(evenly_spaced(50), "greedy-pay-as-bid", 2, risk_aversion=0.5)
    assert np.abs(walked(game) - game.truthful / 1.5).max() < 0.025e6


def test_steps_along_several_bundles_remove_most_of_the_gain():
    pool = synthetic_market(40, 3, seed=1, max_bundle=2, detour_tolerance=20)
    game = game_of(pool, "greedy-pay-as-bid", 4)
    before, after = (
        replies_to(game, each, 256) for each in (game.truthful, walked(game, steps=120))
    )
    assert after.gain.mean < 0.2 * before.gain.mean < after.utility.mean


@pytest.mark.parametrize("risk_aversion", [0, 0.5])
@pytest.mark.parametrize("rule", ["vcg", "posted-price"])
def test_the_truth_has_no_interim_gain_under_a_strategy_proof_rule(rule, risk_aversion):
    pool = synthetic_market(30, 6, seed=3, max_bundle=2, detour_tolerance=14)
    game = game_of(pool, rule, 8, risk_aversion=risk_aversion)
    first, high = solved(game, draws=32).endings
    replies = first.verdict.replies
    assert replies.utility.mean > 1e5 and not replies.gains.any() and not replies.searched.any()
    assert np.array_equal(first.profile, game.truthful) and not high.apart
    assert np.array_equal(high.outcomes.spend, first.outcomes.spend)
    assert first.within(1e-9) and first.spend_error == 0


@pytest.mark.parametrize("roles", [["p", "p", "q", "q", "solo"], None])
def test_a_bystander_does_not_turn_the_verdict(roles):
    # Each type's rival is as often cheap as dear, which leaves no equilibrium in pure bids.
    costs = {"p1": {"a": 1.5}, "p2": {"a": 0.5}, "q1": {"a": 1.5}, "q2": {"a": 0.5}}
    pool = Market.of({"a": 2.5, "b": 150}, costs | {"solo": {"b": 1}})
    game = game_of(pool, "greedy-pay-as-bid", 3, roles)
    (ending,) = solved(game, draws=64, starts=["truthful"]).endings
    replies = ending.verdict.replies
    assert replies.searched.mean() < 0.02 * replies.utility.mean
    assert ending.verdict.high > 0.1 and ending.verdict.role.name != "solo"


def test_a_small_gain_that_hides_a_large_difference_shows_in_the_error_of_spend():
    # Under the core rule, LLG's truthful bids spend 0.07 less than its equilibrium, 1.467.
    shares = (np.arange(32) + 0.5) / 32
    bundles = {"east": "a", "global": "a+b", "west": "b"}
    costs = {
        f"{role}{k}": {bundle: share * len(bundle.split("+"))}
        for role, bundle in bundles.items()
        for k, share in enumerate(shares)
    }
    pool = Market.of({"a": 1, "b": 1}, costs)
    game = game_of(pool, "core", 3, [name.rstrip("0123456789") for name in pool.carriers])
    (ending,) = solved(game, draws=64, steps=0, starts=["truthful"]).endings
    missed = 1.467 - ending.outcomes.spend.mean()
    assert 0.1 < missed < ending.spend_error < 3 * missed


def test_a_rule_with_dear_replays_clears_the_same_auctions_as_one_with_terms():
    games = [game_of(evenly_spaced(10), rule, 8) for rule in (Opaque("greedy"), "greedy")]
    assert budget.first_draws(games[0], None) < budget.first_draws(games[1], None)
    assert budget.auctions(games[0], None) == budget.auctions(games[1], None)


def test_a_replayed_rule_gets_more_draws_where_under_eight_carriers_meet():
    games = (game_of(evenly_spaced(10), Opaque("greedy"), carriers) for carriers in (7, 8))
    assert [budget.first_draws(game, None) for game in games] == [128, 32]


def test_draws_that_would_not_fit_in_memory_are_refused():
    game = game_of(evenly_spaced(40_000), "greedy", 2)
    with pytest.raises(InputError, match=r"equilibrium.draws is 131,072.* to 65,536 or less"):
        budget.first_draws(game, 2**17)


@pytest.mark.slow
def test_the_check_raises_its_draws_until_it_can_tell(monkeypatch):
    monkeypatch.setattr(budget, "_TABLED_DRAWS", 32)
    pool = synthetic_market(60, 3, seed=1, max_bundle=2, detour_tolerance=20)
    settings = {"starts": ["truthful"], "steps": 30}
    (fixed,) = solved(game_of(pool, "greedy", 4), draws=32, **settings).endings
    between = (fixed.verdict.low + fixed.verdict.high) / 2
    (raised,) = solved(game_of(pool, "greedy", 4), tolerance=between, **settings).endings
    assert raised.verdict.replies.draws > 32 and raised.verdict.high < fixed.verdict.high


@pytest.mark.slow
def test_starts_that_end_apart_are_both_kept_and_checked():
    # At high bids neither can reach the quorum alone, which is an equilibrium too.
    pool = Market.of({"a": 10, "b": 10}, {"p": {"a": 0}, "q": {"b": 0}})
    ends = {each.start: each for each in solved(game_of(pool, Quorum(), 2), steps=6).endings}
    assert ends["high"].profile == pytest.approx([2e6, 2e6]) and ends["high"].within(0.05)
    assert ends["truthful"].profile.min() > 5e6 and ends["truthful"].verdict
    assert sum(each.apart for each in ends.values()) == 1


def test_a_start_that_converged_is_reported_before_one_that_did_not():
    # Under VCG the truth is an equilibrium, and a search of no steps leaves high bids as they are.
    game = game_of(evenly_spaced(20, 1), "vcg", 2)
    first, second = solved(game, starts=["high", "truthful"], steps=0, draws=32).endings
    assert (first.start, first.within(0.05), first.apart) == ("truthful", True, False)
    assert (second.start, second.within(0.05), second.apart) == ("high", False, True)


def test_a_mechanism_that_keeps_state_is_refused():
    class Drifting:
        calls = 0

        def clear(self, bids):
            self.calls += 1
            return Outcome.of(bids, [(offer, self.calls) for offer in list(bids)[:1]])

    with pytest.raises(PluginError, match="keeps state"):
        solved(game_of(evenly_spaced(2), Drifting(), 2), steps=0)


@pytest.mark.parametrize("rule", ["greedy-pay-as-bid", Opaque("greedy-pay-as-bid")])
def test_progress_is_told_from_the_first_draw_and_ends_near_the_whole(rule):
    shares, game = [], game_of(evenly_spaced(6), rule, 2)
    solve(game, EquilibriumSettings(steps=6, draws=32), optimum=False, tick=shares.append)
    assert 0 < shares[0] < 0.01 and np.diff(shares).max() < 0.1 and 0.6 < shares[-1] < 1


def test_progress_is_told_for_most_of_a_search_that_goes_as_planned():
    shares, game = [], game_of(evenly_spaced(30), "greedy-pay-as-bid", 2)
    settings = EquilibriumSettings(steps=12, draws=32, starts=["truthful"])
    solve(game, settings, optimum=False, tick=shares.append)
    assert shares.count(shares[-1]) < len(shares) / 3
