"""The known equilibria of the textbook presets, as reported saving against true saving."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from crowdbid.arrays import Floats

Formula = Callable[[Floats], Floats]

# Only the end of the path, so that results from another installation are recognised.
_GAMES = ("config", "presets", "games")

# Goeree and Lien (2016), and Ausubel and Baranov (2020).
_LOCALS: dict[str, Formula] = {
    "core": lambda v: np.maximum(0, v - 3 + 2 * np.sqrt(2)),
    'core(nearest="fees")': lambda v: np.maximum(0, 1 + np.log(v)),
    'core(nearest="bid")': lambda v: np.log(2 / (2 - v)),
}


def closed_form(source: str, mechanism: str, role: str, carriers: int) -> Formula | None:
    """The formula for a role's bids, if the source is a preset's game and one is known."""
    game = Path(source).name if Path(source).parts[-4:-1] == _GAMES else None
    if game and mechanism == "vcg":
        return lambda v: v
    if game == "first-price" and mechanism == "pay-as-bid":
        return lambda v: v * (carriers - 1) / carriers
    if game == "unequal-bidders" and mechanism == "pay-as-bid":
        sign = -1 if role == "weak" else 1
        return lambda v: v / (1 + np.sqrt(1 + sign * 0.75 * v**2))
    if game == "llg" and mechanism in _LOCALS:
        return (lambda v: v) if role == "global" else _LOCALS[mechanism]
    return None
