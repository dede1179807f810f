"""The largest inputs that are served. Each lies above real use."""

from crowdbid.errors import InputError

MAX_FILE_BYTES = 500_000_000
MAX_CELLS = 25_000_000
MAX_ODS_CELLS = 10_000_000
MAX_ORDERS = 100_000
MAX_SAMPLE = 1_000_000
"""Orders in the sample of a longer table, over all its dates."""

MAX_CARRIERS = 100_000
MAX_ROUTES = 1_000_000
MAX_BIDS = 10_000_000

MAX_LINES = 11_000_000
"""Lines of a table, blank ones too. They are counted before any is parsed."""

MAX_PLACES = 3_000
MAX_ZONES = 5_000
"""Places in a travel-time table, and zones of a road network: their times are held dense."""

MAX_ROUTED_BUNDLE = 10
"""Orders in a bundle that is routed. The dynamic program has 3 ** size states."""

MAX_LABELS = 4_000_000
"""Partial tours of one bundle under windows. Running out counts as running out of steps."""

MAX_LEVEL = 10_000_000
"""Candidate bundles of one size on one route. They are counted before any is routed."""

MAX_PAIRS = 500_000_000
"""Routes times orders in one round: each pair is tried."""

MAX_ROUTE_STEPS = 1_000_000_000
MAX_STEPS = 4_000_000_000
"""Steps of bundle construction for one route and one market. Unlike seconds, they repeat."""


def at_most(count: int, limit: int, what: str, mend: str) -> None:
    """Refuse a `count` of `what` that passes its limit."""
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}. {mend}")
