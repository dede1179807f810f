"""The equilibrium search against closed forms, and its gain left and time in routed cities."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from timing import duration, table

from crowdbid.experiments import find_equilibria
from crowdbid.plots.figures.closed_forms import closed_form

# The preset, the mechanism, the carriers of an auction, and all fees less the spend in theory.
GAMES = [
    ("first-price", "pay-as-bid", 2, 1 / 3),
    ("unequal-bidders", "pay-as-bid", 2, 0.4590),
    ("first-price", "pay-as-bid", 5, 2 / 3),
    ("llg", "vcg", 3, 0.5833),
    ("llg", "core", 3, 0.5327),
    ("llg", 'core(nearest="fees")', 3, 0.5360),
    ("llg", 'core(nearest="bid")', 3, 0.5000),
]
LARGE = {"scenario.carriers": 50, "scenario.orders": 50, "scenario.detour_tolerance": 9}


def search(preset: str, mechanism: str, out: Path, settings: dict):
    """One search from truthful bids, its row of results, and its CPU time."""
    once = {"mechanisms": [mechanism], "replications": 1, "equilibrium.starts": ["truthful"]}
    began = time.process_time()
    found = find_equilibria(preset, out, overrides=once | {"optimum": "off"} | settings, jobs=1)
    return found, found.results.iloc[0], duration(time.process_time() - began)


def known(preset: str, mechanism: str, carriers: int, revenue: float, out: Path) -> list[str]:
    """A game's errors. That of the bids is the root mean square in the worst role."""
    found, row, spent = search(preset, mechanism, out, {"scenario.carriers": carriers})
    source, errors = found.manifest["experiment"]["scenario"]["source"], []
    for role, own in found.bids.groupby("role"):
        formula = closed_form(source, mechanism, role, carriers)
        gaps = (own.fees - own.bid).clip(lower=0) - formula(own.fees - own.cost)
        errors.append(np.sqrt((gaps**2).mean()))
    found_revenue = found.bids.fees.max() - row.spend
    figures = f"{max(errors):.3f}", f"{revenue:.4f}", f"{found_revenue - revenue:+.4f}"
    return [f"`{preset}`", f"`{mechanism}`", str(carriers), *figures, _left(row), spent]


def routed(mechanism: str, settings: dict, out: Path) -> list[str]:
    """The gain left in a synthetic city."""
    _, row, spent = search("city-equilibrium", mechanism, out, settings)
    gains = f"{row.truthful_interim_gain:.2f}", f"{row.interim_gain:.2f}", _left(row)
    return [f"{row.carriers} of {row.types}", f"`{mechanism}`", *gains, spent]


def _left(row) -> str:
    share = f"{row.interim_gain / row.utility:.1%} ± {row.interim_gain_ci / row.utility:.1%}"
    return share if row.converged else f"{share}, not converged"


def run(shared: Path | None) -> str:
    with TemporaryDirectory() as folder:
        games = [known(*game, Path(folder, f"game-{at}")) for at, game in enumerate(GAMES)]
        cities = [
            routed(mechanism, size, Path(folder, f"{mechanism}-{len(size)}"))
            for size in ({}, LARGE)
            for mechanism in ("greedy", "pay-as-bid")
        ]
    errors = ["error of bids", "revenue in theory", "its error"]
    gains = ["gain, truthful", "gain, found", "share of utility"]
    return (
        table(["preset", "mechanism", "carriers", *errors, "gain left", "CPU time"], games)
        + "\n\n"
        + table(["carriers", "mechanism", *gains, "CPU time"], cities)
    )
