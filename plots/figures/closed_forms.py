"""The known equilibria of the textbook presets.

A carrier's saving is a bundle's fees less its cost. To report a saving is to bid in a forward
auction, whose value v is the true saving, so each formula is the textbook's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.experiments.notation import call_text
from crowdbid.experiments.results.storage import is_shipped_game

Formula = Callable[[Floats], Floats]
"""The savings reported in equilibrium, given the true savings."""

_SEARCH_SETTINGS = (
    "seed",
    "equilibrium.starts",
    "equilibrium.steps",
    "equilibrium.draws",
    "equilibrium.tolerance",
)
"""These change how an equilibrium is looked for, and not the game."""

_IN_FORMULAS = ("scenario.carriers", "equilibrium.risk_aversion")
"""These change the game in ways that `closed_form` is told of."""


def _truthful(v: Floats) -> Floats:
    return v


def _first_price(carriers: int, risk_aversion: float) -> Formula:
    """Values are uniform on [0, 1]. Against n - 1 rivals who bid in proportion to their values, a
    bid b is worth b^(n - 1) (v - b)^(1 - r) times a constant, which peaks at v (n - 1) / (n - r).
    """
    return lambda v: v * (carriers - 1) / (carriers - risk_aversion)


def _unequal_bidders(role: str) -> Formula:
    """First price, with a weak bidder's value uniform on [0, 1] and a strong one's on [0, 2].

    The bid is v / (1 + sqrt(1 + k v^2)), where k = 1 / (the rival's highest value)^2 less
    1 / (the own highest value)^2.
    """
    own_highest, rival_highest = (1, 2) if role == "weak" else (2, 1)
    k = 1 / rival_highest**2 - 1 / own_highest**2
    return lambda v: v / (1 + np.sqrt(1 + k * v**2))


def _nearest_vcg(v: Floats) -> Floats:
    return np.maximum(0.0, v - (3 - 2 * math.sqrt(2)))


def _nearest_fees(v: Floats) -> Floats:
    return np.asarray(np.maximum(0, 1 + np.log(v)))


def _nearest_bid(v: Floats) -> Floats:
    return np.log(2 / (2 - v))


_LOCAL_BIDS: dict[str, Formula] = {
    "core": _nearest_vcg,
    'core(nearest="vcg")': _nearest_vcg,
    'core(nearest="fees")': _nearest_fees,
    'core(nearest="bid")': _nearest_bid,
}
"""Two local bidders value one order each, uniformly on [0, 1], and a global bidder values the pair
uniformly on [0, 2]. The global bidder tells the truth, and each local one shades its bid so that
the other pays more: Goeree and Lien (2016), and Ausubel and Baranov (2020)."""


def closed_form(
    source: str, mechanism: str, role: str, carriers: int, risk_aversion: float = 0.0
) -> Formula | None:
    """The formula for a role's bids, if the source is a preset's game and one is known.

    `mechanism` is the rule with all its parameters, as `rule_played` gives it.
    """
    path = Path(source)
    if not is_shipped_game(path):
        return None
    if mechanism == "vcg":
        return _truthful  # A dominant strategy, whatever a carrier makes of risk.
    if path.name == "first-price" and mechanism == "pay-as-bid":
        return _first_price(carriers, risk_aversion)
    if risk_aversion:
        return None
    if path.name == "unequal-bidders" and mechanism == "pay-as-bid" and carriers == 2:
        return _unequal_bidders(role)
    if path.name == "llg" and mechanism in _LOCAL_BIDS and carriers == 3:
        return _truthful if role == "global" else _LOCAL_BIDS[mechanism]
    return None


def rule_played(manifest: Mapping[str, Any], name: str, point: Mapping[str, Any]) -> str | None:
    """The rule behind a stored name at a sweep point, or None if the game is not the source's own.

    The stored name cannot tell: it may be a label, and it lacks the parameters that are swept.
    Any setting that may change the game, swept or not, gives None, unless the formulas take it.
    """
    experiment, index = manifest["experiment"], manifest["mechanisms"].index(name)
    changed_scenario = manifest["given"].get("scenario", {}).keys() - {"source", "carriers"}
    capped = any(cap is not None for cap in experiment["bidding"].values())
    narrowed = any(experiment["equilibrium"].get(key) is not None for key in ("types", "way"))
    if changed_scenario or capped or narrowed:
        return None
    if len(experiment["mechanisms"]) != len(manifest["mechanisms"]):
        return None  # The list of mechanisms is itself swept.
    rule = dict(experiment["mechanisms"][index])
    for key, value in point.items():
        parts = key.split(".")
        if parts[0] == "mechanisms" and len(parts) == 3:
            if int(parts[1]) == index:
                rule[parts[2]] = value
        elif key not in (*_IN_FORMULAS, *_SEARCH_SETTINGS):
            return None
    parameters = {key: value for key, value in rule.items() if key not in ("name", "label")}
    return call_text(rule["name"], parameters)
