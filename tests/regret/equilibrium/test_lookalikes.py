"""Steps under rules that make losers pay, against the symmetric equilibrium of one order."""

import numpy as np
import pytest
from scipy import stats

from crowdbid import Market
from crowdbid.regret.equilibrium import search
from crowdbid.regret.equilibrium.choices import choices_of
from crowdbid.regret.equilibrium.grid import Stencil
from crowdbid.regret.equilibrium.lookalikes import damped
from crowdbid.regret.equilibrium.replayed import Replayed
from crowdbid.regret.equilibrium.sample import Earnings, RivalSample
from reference.games import AllPay, EntryFee, Opaque, evenly_spaced, game_of

TYPES, FINE = ((np.arange(count) + 0.5) / count for count in (100, 20_000))


class AllPaySample(RivalSample):
    """A step's sample under `AllPay`, by formula. It is hundreds of times quicker than replays."""

    along = sweep = first = thresholds = None

    def __init__(self, game, role, profile, label, draws, skip=0):
        super().__init__(game, role, twins=True)
        drawn = game.draws((*label, role.name), draws, role, skip, repeats=True)
        self.thresholds = np.array([[np.rint(profile[types[:-1]]).max() for types, _ in drawn]])
        self.served = np.ones((len(role.bidders), draws), dtype=bool)

    def earnings(self, reports):
        chances = (np.rint(reports)[..., None] > self.thresholds[0]).mean(axis=-1)
        return Earnings(chances * self.values - np.rint(reports), chances)


def test_the_formula_earns_what_replays_do():
    game = game_of(evenly_spaced(20), AllPay(), 3)
    (role,), profile = game.bidding, game.truthful / 2
    replayed = Replayed(game, role, game.seats(role, profile, ("x",), 8, twins=True), twins=True)
    formula = AllPaySample(game, role, profile, ("x",), 8)
    reports = np.array([profile + 1, game.truthful + 1])
    np.testing.assert_allclose(formula.earnings(reports), replayed.earnings(reports), atol=1e-6)
    np.testing.assert_array_equal(formula.thresholds, replayed.thresholds)


@pytest.mark.parametrize("start", ["truthful", "high"])
@pytest.mark.parametrize(
    ("values", "carriers", "tolerance"),
    [
        (stats.uniform(), 2, 0.003),
        (stats.uniform(), 3, 0.005),
        (stats.uniform(), 4, 0.007),
        (stats.beta(2, 2), 3, 0.005),
        (stats.triang(0.25), 4, 0.01),
        # If even the weakest type has much to win, all bids can shift alike by far.
        (stats.uniform(0.5, 0.5), 2, 0.01),
    ],
)
def test_steps_find_all_pay_bids(values, carriers, tolerance, start, monkeypatch):
    # Each bids what it would expect to pay under any standard rule (Krishna 2010, section 3.2).
    paid = np.cumsum(values.ppf(FINE) * (carriers - 1) * FINE ** (carriers - 2)) / len(FINE)
    costs = {f"c{k}": {"a": round(1 - value, 6)} for k, value in enumerate(values.ppf(TYPES))}
    game = game_of(Market.of({"a": 1}, costs), AllPay(), carriers)
    monkeypatch.setattr(search, "sample_of", AllPaySample)
    steps = search.Search(game, [choices_of(game, game.bidding[0], None)], 120, 128)
    steps.pauses.clear()
    walk = steps.begin(start)
    while not steps.is_over(walk):
        steps.advance(walk)
    errors = walk.profile / 1e6 - np.interp(TYPES, FINE, paid)
    assert abs(carriers * errors.mean()) < tolerance and np.sqrt((errors**2).mean()) < tolerance


@pytest.mark.parametrize(
    ("rule", "expected"),
    [(AllPay(), True), (EntryFee(), False), (Opaque("pay-as-bid"), False), ("pay-as-bid", False)],
)
def test_only_a_charge_that_varies_counts_as_losers_paying(rule, expected):
    assert game_of(evenly_spaced(20), rule, 3).losers_pay is expected


@pytest.mark.parametrize("travel", [0.1, 1, 30])
def test_a_damped_step_is_the_implicit_one(travel):
    rng = np.random.default_rng(1)
    moves, gaps = rng.normal(size=20), rng.uniform(0.1, 2, 19)
    found = damped(moves, np.full(19, travel), gaps)
    np.testing.assert_allclose(found + travel * np.r_[0, np.diff(found) / gaps], moves)


def test_a_rooted_slope_follows_a_root_that_a_plain_one_misses():
    lowest, heights = 5e6, np.array([[0], [1e4], [5e4], [15e4]]).repeat(2, axis=1)
    at, spans, rooted = np.full(2, 8e3), np.full(2, 1e6), np.array([True, False])
    stencil = Stencil(lowest + heights, lowest + at, np.zeros(2, int), spans, at, rooted)
    ratios = stencil.slopes(np.sqrt(heights)) * 2 * np.sqrt(at)
    assert ratios[0] == pytest.approx(1) and ratios[1] > 1.3
