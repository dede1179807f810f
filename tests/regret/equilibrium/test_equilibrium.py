from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from crowdbid import Market, Outcome, PluginError
from crowdbid.mechanisms import get_mechanism
from crowdbid.regret import run_auction
from crowdbid.regret.equilibrium.ascent import Ascent
from crowdbid.regret.equilibrium.ceilings import ceilings
from crowdbid.regret.equilibrium.game import Game
from crowdbid.regret.equilibrium.lines import Ladder
from crowdbid.regret.equilibrium.outcomes import optimal_costs, outcomes
from crowdbid.regret.equilibrium.replies import BATCHES, Replies, best_replies, value
from crowdbid.regret.equilibrium.settings import EquilibriumSettings
from crowdbid.regret.equilibrium.solve import solve
from crowdbid.scenarios import synthetic_market

POOL = Market.of(
    {"a": 10, "b": 10},
    {
        "p": {"a": 1.1, "a+b": 7.3},
        "q": {"b": 2.7},
        "r": {"a": 4.9, "b": 3.2, "a+b": 5.6},
        "s": {"b": 0.4},
    },
)


class EntryFee:
    """Greedy, where all who take part share a charge of 1."""

    def clear(self, bids):
        outcome = get_mechanism("greedy").clear(bids)
        return Outcome(outcome.won, outcome.payments - 1 / len(bids.carriers))


class Quorum:
    """Greedy pay-as-bid, but only if the bids save 15 in all."""

    def clear(self, bids):
        greedy = get_mechanism("greedy-pay-as-bid").clear(bids)
        enough = bids.saving_ticks.clip(min=0).sum() >= 15e6
        return greedy if enough else Outcome.of(bids, [])


def game_of(pool, mechanism, carriers, roles=None):
    rule = get_mechanism(mechanism) if isinstance(mechanism, str) else mechanism
    return Game(pool, roles, carriers, rule, "rule", 1)


def evenly_spaced(count):
    return Market.of({"a": 1}, {f"c{k}": {"a": (k + 0.5) / count} for k in range(count)})


def enumerated(pool, mechanism, carriers, asks, own, carrier):
    """A type's mean utility with the report `own`, by clearing every auction that it can be in."""
    rivals, utilities = [each for each in pool.carriers if each != carrier], []
    sent = np.where(pool.owners == pool.index(carrier), own, asks)
    for others in combinations(rivals, carriers - 1):
        rows = {name: range(len(asks))[pool.rows(pool.index(name))] for name in (carrier, *others)}
        costs, bids = (
            {name: {pool.bundle(k): each[k] for k in rows[name]} for name in rows}
            for each in (pool.costs, sent)
        )
        market = Market.of(dict(zip(pool.orders, pool.fees, strict=True)), costs, bids=bids)
        outcome, at = mechanism.clear(market.bids()), market.index(carrier)
        cost = market.costs[outcome.won[at]] if outcome.won[at] >= 0 else 0
        utilities.append(outcome.payments[at] - cost)
    return np.mean(utilities)


def test_draws_are_uniform_without_replacement_or_one_of_each_role():
    drawn = [tuple(types) for types, _ in game_of(evenly_spaced(5), "vcg", 3).draws(("x",), 1024)]
    counts = Counter(map(frozenset, drawn))
    assert len(counts) == 10 and {len(each) for each in counts} == {3}
    assert max(abs(count - 102.4) for count in counts.values()) < 12
    draws = game_of(POOL, "vcg", 2, ["x", "y", "y", "x"]).draws(("x",), 16)
    pairs = Counter(tuple(types.tolist()) for types, _ in draws)
    assert pairs == dict.fromkeys([(0, 1), (0, 2), (3, 1), (3, 2)], 4)


def test_a_sample_goes_on_where_an_earlier_one_ended():
    game = game_of(evenly_spaced(40), "vcg", 3)
    whole, rest = game.draws(("x",), 24), game.draws(("x",), 4, skip=20)
    assert [(a.tolist(), b) for a, b in whole][20:] == [(a.tolist(), b) for a, b in rest]


def test_a_ladder_is_for_a_crowd_whose_rivals_bid_on_its_one_bundle():
    sizes = {"a": 30, "b": 30, "c": 24}
    costs = {f"{o}{k}": {o: k / 40} for o, count in sizes.items() for k in range(count)}
    pool = Market.of(dict.fromkeys(sizes, 1), costs)

    def ladders(game):
        pairs = [(role, block) for role in game.roles for block in role.blocks]
        return sorted(len(block.types) for role, block in pairs if Ladder.suits(game, role, block))

    assert ladders(game_of(pool, "vcg", 2)) == [30, 30]
    assert ladders(game_of(pool, "vcg", 3, [name[0] for name in pool.carriers])) == []


def test_steps_find_first_price_bids_where_low_values_are_commonest():
    # If values have the distribution function sqrt(v), each of two bidders bids v / 3.
    costs = {f"c{k}": {"a": round(1 - ((k + 0.5) / 64) ** 2, 6)} for k in range(64)}
    game = game_of(Market.of({"a": 1}, costs), "greedy-pay-as-bid", 2)
    ascent = Ascent(game, game.truthful.copy())
    for rate in np.geomspace(0.4, 0.1, 30):
        ascent.step(game.roles, 16, 0.3, rate)
    assert np.abs(ascent.profile - game.truthful / 3).max() < 0.02


def test_steps_along_several_bundles_remove_most_of_the_gain():
    pool = synthetic_market(40, 3, seed=1, max_bundle=2, detour_tolerance=20)
    game = game_of(pool, "greedy-pay-as-bid", 4)
    ascent = Ascent(game, game.truthful.copy())
    for rate in np.geomspace(0.4, 0.1, 12):
        ascent.step(game.roles, 16, 0.3, rate)
    before, after = (
        best_replies(game, each, ("x",), 64) for each in (game.truthful, ascent.profile)
    )
    assert after.gain.mean < 0.2 * before.gain.mean < after.utility.mean


def test_outcomes_of_a_whole_pool_are_those_of_its_one_auction():
    game = game_of(POOL, "pay-as-bid", 4)
    profile = np.array([1, 9, 2, 3, 1, 4, 2.5])
    alone = run_auction(replace(POOL, asks=game.asks(profile)), "pay-as-bid", regret="none")
    found = outcomes(game, profile, 8)
    assert found.spend == pytest.approx(alone.spend) and alone.spend == 11
    assert found.system_cost == pytest.approx(alone.system_cost) and alone.system_cost == 7.3
    assert optimal_costs(game, 8) == pytest.approx(1.1 + 0.4)


@pytest.mark.parametrize("rule", ["greedy", "pay-as-bid", "threshold", EntryFee()])
def test_sampled_utilities_equal_those_of_every_possible_auction(rule):
    # Four evenly spread draws of one rival meet each of four types once, so a batch is exact.
    game = game_of(POOL, rule, 2)
    mechanism = get_mechanism(rule) if isinstance(rule, str) else rule
    profile, other = 0.8 * game.truthful, 0.55 * game.truthful
    sampled = value(game, game.roles[0], profile, other, ("x",), 4 * BATCHES)
    for own, utilities in zip((profile, other), sampled, strict=True):
        asks = game.asks(profile), game.asks(own)
        exact = [enumerated(POOL, mechanism, 2, *asks, name) for name in POOL.carriers]
        np.testing.assert_allclose(utilities, np.tile(exact, (BATCHES, 1)), atol=1e-9)


@pytest.mark.parametrize(
    ("rule", "share"),
    [("greedy", 1), ("pay-as-bid(reserve=0.3)", 0.3), ("greedy(reserve=2)", 2), (Quorum(), 1)],
)
def test_a_ceiling_is_the_reserve_unless_rivals_can_lift_it(rule, share):
    found = ceilings(game_of(POOL, rule, 2))
    np.testing.assert_allclose(found, share * POOL.fee_ticks / 1e6, atol=1e-9, rtol=0)


def test_the_gain_found_is_just_under_the_exact_gain():
    # Against truthful first-price bids, a type's best reply just beats one of the other seven.
    game = game_of(evenly_spaced(8), "greedy-pay-as-bid", 2)
    values = np.sort(game.truthful)
    exact = [
        max([(v - w) * (k + 1) / 7 for k, w in enumerate(values) if w < v] + [0]) for v in values
    ]
    replies = best_replies(game, game.truthful, ("x",), 64)
    assert 0.93 * np.mean(exact) < replies.gain.mean <= np.mean(exact)
    assert replies.largest.mean == pytest.approx(max(exact), abs=0.015)
    assert not replies.within(0.05)


@pytest.mark.parametrize("rule", ["vcg", "posted-price"])
def test_the_truth_has_no_interim_gain_under_a_strategy_proof_rule(rule):
    pool = synthetic_market(30, 6, seed=3, max_bundle=2, detour_tolerance=14)
    game = game_of(pool, rule, 8)
    found = solve(game, EquilibriumSettings(draws=32), optimum=False)
    assert found.truthful.check.utility.mean > 1
    assert not found.truthful.check.gains.any() and not found.truthful.check.hoped.any()
    first, high = found.endings
    assert np.array_equal(first.profile, game.truthful) and not high.apart
    assert np.array_equal(high.outcomes.spend, first.outcomes.spend)


def test_a_rule_with_dear_replays_clears_the_same_auctions_as_a_compiled_one():
    class Plain:
        def clear(self, bids):
            return get_mechanism("greedy").clear(bids)

    pool = evenly_spaced(10)
    settings = EquilibriumSettings(steps=0, starts=["truthful"])
    plain, compiled = (
        solve(game_of(pool, rule, 8), settings, False).truthful for rule in (Plain(), "greedy")
    )
    assert plain.check.draws < compiled.check.draws
    assert np.array_equal(plain.outcomes.spend, compiled.outcomes.spend)


def test_replies_that_only_fit_their_own_sample_do_not_pass_for_convergence():
    def verdict(hoped, gains):
        fresh = np.resize(gains, (BATCHES, 1))
        return Replies(np.zeros(1), np.array([hoped]), fresh, 0 * fresh + 1, 32).within(0.05)

    assert verdict(0.06, [0.03, 0.04])
    assert not verdict(0.5, [-0.1, -0.11])
    assert not verdict(0.06, [-0.02, 0.1])


@pytest.mark.slow
def test_starts_that_end_apart_are_both_kept_and_checked():
    # At high bids neither can reach the quorum alone, which is an equilibrium too.
    pool = Market.of({"a": 10, "b": 10}, {"p": {"a": 0}, "q": {"b": 0}})
    settings = EquilibriumSettings(steps=6)
    ends = {each.start: each for each in solve(game_of(pool, Quorum(), 2), settings, False).endings}
    assert ends["high"].profile.tolist() == [2, 2] and ends["high"].check.within(0.05)
    assert ends["truthful"].profile.min() > 5 and ends["truthful"].check
    assert sum(each.apart for each in ends.values()) == 1


def test_a_mechanism_that_keeps_state_is_refused():
    class Drifting:
        calls = 0

        def clear(self, bids):
            self.calls += 1
            return Outcome.of(bids, [(offer, self.calls) for offer in list(bids)[:1]])

    with pytest.raises(PluginError, match="keeps state"):
        solve(game_of(evenly_spaced(2), Drifting(), 2), EquilibriumSettings(steps=0))


def test_progress_rises_through_both_starts():
    shares, settings = [], EquilibriumSettings(steps=3, draws=32)
    solve(game_of(POOL, "greedy-pay-as-bid", 2), settings, False, shares.append)
    assert len(shares) == 6 and shares == sorted(shares)
    assert 0 < shares[0] < shares[2] < 0.5 < shares[3] < shares[5] < 1
