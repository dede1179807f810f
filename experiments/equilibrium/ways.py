"""One way of misreporting, as the choices of an equilibrium search."""

from __future__ import annotations

import numpy as np

from crowdbid.agents.misreports import WAYS, Actions
from crowdbid.agents.strategy import Claim, View
from crowdbid.arrays import Floats
from crowdbid.errors import InputError, suggest
from crowdbid.market import Market
from crowdbid.money import TICKS
from crowdbid.regret.equilibrium.choices import Way
from crowdbid.scenarios.scenario import Types

CONTINUOUS = ("markup", "saving_share", "best_bundle", "value_of_time")
"""The ways whose bids are linear in the amount. A type may choose any amount in their range."""
ON_A_GRID = ("withhold", "tolerance", "window", "capacity", "max_orders")
"""The other ways of lying in one auction. A type chooses among the amounts that learners have."""


def check_way(name: str | None) -> None:
    """Refuse a way that the search cannot take."""
    known = [*CONTINUOUS, *ON_A_GRID]
    if name is not None and name not in known:
        hint = (
            "That is a lie over a day, not in one auction."
            if name in WAYS
            else suggest(name, known)
        )
        raise InputError(f"equilibrium.way is {name!r}. {hint}")


def way_of(name: str, types: Types, max_bids: int | None) -> Way:
    """What a way makes of the types' truthful bids, of which each has at most `max_bids`."""
    continuous = name in CONTINUOUS
    actions = Actions(name, [WAYS[name].low, WAYS[name].high] if continuous else None)
    sent = np.isfinite(types.market.truthful(max_bids))
    claimed = {
        claim: types.drawn.claimed_costs(**claim._asdict())[sent] for claim in actions.route_claims
    }
    pool = types.market.select(sent)
    asks = [actions.reports(_view(pool, each, claimed)) for each in np.unique(pool.owners).tolist()]
    return Way(np.array(actions.amounts), np.rint(np.hstack(asks) * TICKS), continuous)


def _view(pool: Market, carrier: int, claimed: dict[Claim, Floats]) -> View:
    rows = pool.rows(carrier)
    return View(
        carrier=pool.carriers[carrier],
        fees=pool.fee_ticks[rows] / TICKS,
        costs=pool.costs[rows],
        truthful=pool.costs[rows],
        max_bids=None,
        _orders=pool.orders,
        _bundles=pool.bundles.between(rows.start, rows.stop),
        claimed={claim: costs[rows] for claim, costs in claimed.items()},
    )
