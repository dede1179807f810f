"""Money lies on a grid of 1e-6. Users see floats; every comparison is on whole ticks."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

TICKS = 1_000_000
"""Ticks in one unit of money."""

MAX_FEE = 1e9
"""The largest fee or fare. Beyond about nine times this, a float cannot hold every tick."""

MAX_TOTAL = 1e12
"""The largest cost, bid or sum of a market's fees. It keeps sums of ticks inside an int64."""


def to_ticks(amounts: ArrayLike) -> NDArray[np.int64]:
    """Finite amounts of money as whole ticks."""
    return np.asarray(np.rint(np.multiply(amounts, TICKS, dtype=np.float64)), dtype=np.int64)


def snap(amounts: ArrayLike) -> NDArray[np.float64]:
    """Amounts moved to the nearest grid point. Infinity and NaN stay; -0.0 becomes 0.0."""
    return np.asarray(np.rint(np.multiply(amounts, TICKS, dtype=np.float64)) / TICKS + 0.0)


def total(amounts: ArrayLike) -> float:
    """The sum of amounts on the grid, free of rounding error and so of their order."""
    return int(to_ticks(amounts).sum()) / TICKS


def money_text(amount: float) -> str:
    """An amount of money with every digit that it has on the grid, and no more."""
    return f"{round(amount, 6) + 0.0:.6f}".rstrip("0").rstrip(".")
