"""The arrays in which the kernels of `tours.py` and `schedules.py` work."""

from typing import Any

import numpy as np

from crowdbid.scenarios import limits
from crowdbid.scenarios.routing import schedules, tours


def slots(size: int) -> int:
    """The states of a bundle: each order waits, rides or is delivered, and one was served last."""
    return int(3**size * size)


def states(size: int) -> tours.States:
    """Space for `least_time`, for bundles of up to `size` orders."""
    return tours.States(np.full(slots(size), np.inf), np.empty(slots(size), dtype=tours.STATE))


def labels(size: int, count: int) -> schedules.Labels:
    """Space for `least_duration`, with `count` labels or the limit. Unused ones take no memory."""
    queue = np.empty(min(count, limits.MAX_LABELS), dtype=schedules.LABEL)
    return schedules.Labels(np.zeros(slots(size), dtype=np.int32), queue)


def progress() -> Any:
    """A `tours.PROGRESS` record before any work. The kernels change it in place."""
    record = np.zeros(1, dtype=tours.PROGRESS)[0]
    record["market_steps"] = limits.MAX_STEPS
    record["max_route_steps"] = limits.MAX_ROUTE_STEPS
    record["max_candidates"] = limits.MAX_LEVEL
    return record
