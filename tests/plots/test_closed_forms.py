"""Each closed form is a best reply to itself, and is drawn only for the game that it solves."""

import numpy as np
import pytest

from crowdbid import plots
from crowdbid.experiments import find_equilibria
from crowdbid.plots.figures.closed_forms import closed_form, rule_played
from reference.studies import words

GAMES = "/anywhere/config/presets/games/"
BIDS = np.linspace(0, 1, 1001)
SHARES = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.98])
"""Values to try, as shares of a bidder's highest."""

QUICK = {"equilibrium.draws": 32, "equilibrium.steps": 1, "equilibrium.starts": ["truthful"]}


def assert_best_replies(formula, values, chance, payment):
    """`chance` of winning and the mean `payment` are given for each of `BIDS`."""
    best = BIDS[(values[:, None] * chance - payment).argmax(axis=1)]
    assert formula(values) == pytest.approx(best, abs=0.002)


def chance_to_beat(formula, highest):
    """For each of `BIDS`, the chance that it beats a rival whose value is uniform up to this."""
    quantiles = np.linspace(0, 1, 20_001)
    return np.interp(BIDS, formula(highest * quantiles), quantiles)


@pytest.mark.parametrize("carriers", [2, 3, 7])
def test_first_price(carriers):
    formula = closed_form(GAMES + "first-price", "pay-as-bid", "", carriers)
    chance = chance_to_beat(formula, 1) ** (carriers - 1)
    assert_best_replies(formula, SHARES, chance, chance * BIDS)


@pytest.mark.parametrize(("carriers", "aversion"), [(2, 0.5), (4, 0.8)])
def test_first_price_under_risk_aversion(carriers, aversion):
    formula = closed_form(GAMES + "first-price", "pay-as-bid", "", carriers, aversion)
    margins = SHARES[:, None] - BIDS
    felt = np.sign(margins) * np.abs(margins) ** (1 - aversion)
    best = (chance_to_beat(formula, 1) ** (carriers - 1) * felt).argmax(axis=1)
    assert formula(SHARES) == pytest.approx(BIDS[best], abs=0.002)


@pytest.mark.parametrize(("own", "rival"), [("weak", "strong"), ("strong", "weak")])
def test_unequal_bidders(own, rival):
    highest = {"weak": 1, "strong": 2}
    bids = {role: closed_form(GAMES + "unequal-bidders", "pay-as-bid", role, 2) for role in highest}
    chance = chance_to_beat(bids[rival], highest[rival])
    assert_best_replies(bids[own], highest[own] * SHARES, chance, chance * BIDS)


@pytest.mark.parametrize(
    "rule", ["vcg", "core", 'core(nearest="vcg")', 'core(nearest="fees")', 'core(nearest="bid")']
)
def test_local_local_global(rule):
    formula = closed_form(GAMES + "llg", rule, "east", 3)
    midpoints = (np.arange(100) + 0.5) / 100
    # Axes: the own bid, the other local's, and the global's, given that the locals beat it.
    own, other = BIDS[:, None, None], formula(midpoints)[:, None]
    beaten = (own + other) * midpoints[2::5]
    least, others_least = np.maximum(beaten - other, 0), np.maximum(beaten - own, 0)
    # The core payments add up to the global bid. Of those, a rule takes the nearest to a point.
    lead = {'core(nearest="fees")': 0, 'core(nearest="bid")': own - other}
    paid = np.clip(
        (beaten + lead.get(rule, least - others_least)) / 2, least, beaten - others_least
    )
    if rule == "vcg":
        paid = least
    chance = (own + other) / 2
    values = SHARES[:, None]
    utility = values * chance.mean(axis=(1, 2)) - (chance * paid).mean(axis=(1, 2))
    assert formula(SHARES) == pytest.approx(BIDS[utility.argmax(axis=1)], abs=0.003)
    # The global bidder pays the sum of the local bids, which its own bid does not move.
    assert closed_form(GAMES + "llg", rule, "global", 3)(2 * SHARES) == pytest.approx(2 * SHARES)


@pytest.mark.parametrize(
    "game",
    [
        ("/mine/games/first-price", "pay-as-bid", "", 2),
        ("/mine/city", "vcg", "", 2),
        (GAMES + "first-price", "pay-as-bid(reserve=0.5)", "", 2),
        (GAMES + "first-price", "core", "", 3),
        (GAMES + "unequal-bidders", "greedy", "weak", 2),
        (GAMES + "unequal-bidders", "pay-as-bid", "weak", 4),
        (GAMES + "llg", "pay-as-bid", "east", 3),
        (GAMES + "llg", "core", "east", 6),
        (GAMES + "llg", "core", "east", 3, 0.5),
        (GAMES + "unequal-bidders", "pay-as-bid", "weak", 2, 0.5),
    ],
)
def test_another_game_has_no_formula(game):
    assert closed_form(*game) is None


def curves(figure):
    return [line.get_xydata() for line in figure.axes[0].lines if len(line.get_xdata()) == 200]


@pytest.mark.slow
def test_the_figure_follows_the_rule_played_and_not_its_name(tmp_path):
    rules = ["pay-as-bid", {"name": "pay-as-bid", "label": "vcg"}]
    sweep = {"mechanisms.0.reserve": [0.5], "scenario.carriers": [4]}
    sweep["equilibrium.risk_aversion"] = [0.0, 0.5]
    settings = QUICK | {"mechanisms": rules, "sweep": sweep}
    found = find_equilibria("first-price", tmp_path, overrides=settings, jobs=1)
    reserved = plots.plot_bids(found, mechanism="pay-as-bid")
    assert not curves(reserved)
    assert "closed form" not in words(reserved)
    for aversion, slope in (0, 3 / 4), (0.5, 3 / 3.5):
        point = {"equilibrium.risk_aversion": aversion}
        (curve,) = curves(figure := plots.plot_bids(found, mechanism="vcg", point=point))
        assert curve[:, 1] == pytest.approx(slope * curve[:, 0])
        assert ("risk aversion 0.5" in words(figure)) == bool(aversion)


@pytest.mark.parametrize(
    ("change", "point", "rule"),
    [
        ({}, {"seed": 2, "mechanisms.1.reserve": 0.5}, "core"),
        ({}, {"mechanisms.0.nearest": "bid"}, 'core(nearest="bid")'),
        ({}, {"mechanisms.0.name": "vcg"}, "vcg"),
        ({}, {"scenario.source": "mine"}, None),
        ({}, {"bidding.max_bundle": 1}, None),
        ({"bidding": {"max_bundle": 1}}, {}, None),
        ({"equilibrium": {"types": 5}}, {}, None),
        ({"equilibrium": {"way": "markup"}}, {}, None),
        ({}, {"equilibrium.way": "markup"}, None),
        ({"scenario": {"orders": 1}}, {}, None),
    ],
)
def test_a_setting_that_changes_the_game(change, point, rule):
    experiment = {
        "mechanisms": [{"name": "core", "label": "mine"}, {"name": "vcg", "label": None}],
        "bidding": {"max_bundle": None},
        "equilibrium": {"types": None},
    }
    manifest = {"experiment": experiment | change, "given": change, "mechanisms": ["mine", "vcg"]}
    assert rule_played(manifest, "mine", point) == rule
