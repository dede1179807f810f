"""Risk aversion. A carrier with aversion r feels a utility x as sign(x) |x|^(1 - r).

It maximises the mean of what it feels. The *certainty equivalent* of that mean is the sure amount
that feels the same. Scaling all money scales it alike, so r means the same in any currency.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from crowdbid.arrays import Floats

MAX_RISK_AVERSION = 0.999999
"""Anything under 1. At 1, all gains would feel the same."""


def felt(money: ArrayLike, risk_aversion: float) -> Floats:
    """What these utilities are worth to a carrier."""
    return _signed_power(money, 1 - risk_aversion)


def certainty_equivalent(mean_felt: ArrayLike, risk_aversion: float) -> Floats:
    """The inverse of `felt`."""
    return _signed_power(mean_felt, 1 / (1 - risk_aversion))


def _signed_power(values: ArrayLike, power: float) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    return array if power == 1 else np.asarray(np.sign(array) * np.abs(array) ** power)
