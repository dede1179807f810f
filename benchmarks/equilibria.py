"""The equilibrium search against closed forms."""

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


def known(preset: str, mechanism: str, carriers: int, revenue: float, out: Path) -> list[str]:
    """A game's errors. That of the bids is the root mean square in the worst role."""
    once = {"mechanisms": [mechanism], "replications": 1, "equilibrium.starts": ["truthful"]}
    once |= {"optimum": "off", "scenario.carriers": carriers}
    began = time.process_time()
    found = find_equilibria(preset, out, overrides=once, jobs=1)
    row, spent = found.results.iloc[0], duration(time.process_time() - began)
    source, errors = found.manifest["experiment"]["scenario"]["source"], []
    for role, own in found.bids.groupby("role"):
        formula = closed_form(source, mechanism, role, carriers)
        gaps = (own.fees - own.bid).clip(lower=0) - formula(own.fees - own.cost)
        errors.append(np.sqrt((gaps**2).mean()))
    found_revenue = found.bids.fees.max() - row.spend
    figures = f"{max(errors):.3f}", f"{revenue:.4f}", f"{found_revenue - revenue:+.4f}"
    return [f"`{preset}`", f"`{mechanism}`", str(carriers), *figures, _left(row), spent]


def _left(row) -> str:
    share = f"{row.interim_gain / row.utility:.1%} ± {row.interim_gain_ci / row.utility:.1%}"
    return share if row.converged else f"{share}, not converged"


def run(shared: Path | None) -> str:
    with TemporaryDirectory() as folder:
        games = [known(*game, Path(folder, f"game-{at}")) for at, game in enumerate(GAMES)]
    errors = ["error of bids", "revenue in theory", "its error"]
    return table(["preset", "mechanism", "carriers", *errors, "gain left", "CPU time"], games)
