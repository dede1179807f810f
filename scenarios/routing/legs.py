"""The minutes of one leg, as the kernels compute them, for each kind of `Travel`."""

import math

from crowdbid.arrays import Floats
from crowdbid.jit import inlined

PLANE, ROUNDED, SPHERE, TABLE = range(4)
"""The kinds of `Travel`."""

NOWHERE = -1
"""The destination of a route that ends at its last drop-off."""

EARTH_KM = 6371.0088
"""The Earth's mean radius."""


@inlined
def leg(kind: int, data: Floats, start: int, end: int, speed: float) -> float:
    """Minutes from one place to another: `Travel.minutes` for one leg."""
    if end == NOWHERE:
        return 0.0
    if kind == TABLE:
        return data[start, end]  # type: ignore[no-any-return]
    x, y = data[start, 0] - data[end, 0], data[start, 1] - data[end, 1]
    if kind == SPHERE:
        # A chord of length c on the unit sphere spans an arc of 2 asin(c / 2).
        z = data[start, 2] - data[end, 2]
        half = math.sqrt(x * x + y * y + z * z) / 2
        return 2 * EARTH_KM * math.asin(half if half < 1.0 else 1.0) / speed
    minutes = math.sqrt(x * x + y * y) / speed
    return float(math.ceil(minutes)) if kind == ROUNDED else minutes
