"""Confidence intervals across replications."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from crowdbid.arrays import Floats


def half_width(deviation: ArrayLike, count: ArrayLike) -> Floats:
    """Half the width of the 95% t interval of a mean of `count` independent values.

    `deviation` is their sample standard deviation, as pandas' `std` gives it. With fewer than two
    values there is no interval, and the result is NaN.
    """
    counts = np.asarray(count, dtype=np.float64)
    counts = np.where(counts > 1, counts, np.nan)
    error = np.asarray(deviation, dtype=np.float64) / np.sqrt(counts)
    return np.asarray(stdtrit(counts - 1, 0.975) * error)


def interval_ends(mean: ArrayLike, half: ArrayLike, floor: float) -> tuple[Floats, Floats]:
    """The lower and upper ends of an interval, for a true mean that cannot be below `floor`.

    The part of an interval below the floor never holds the true mean. Without that part, the
    interval therefore holds it exactly as often. A mean that is itself below the floor shows that
    something is wrong, and keeps its whole interval.
    """
    means, halves = np.asarray(mean, dtype=np.float64), np.asarray(half, dtype=np.float64)
    low = np.where(means < floor, means - halves, np.maximum(means - halves, floor))
    return low, means + halves


def across_or_own(groups: Any, name: str) -> Any:
    """Each pandas group's `half_width` of a column, or if it has one row, that row's `NAME_ci`."""
    count = groups.size()
    return groups[f"{name}_ci"].first().where(count == 1, half_width(groups[name].std(), count))
