"""The price from which a bid can no longer win: a bundle's fees, unless the rule has a reserve.

Utility jumps there, and a slope taken across the jump would push bids away from it.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.errors import PluginError
from crowdbid.mechanisms.payments.rule import MAX_RESERVE
from crowdbid.mechanisms.reports import Reports
from crowdbid.money import MAX_TOTAL, TICKS, to_ticks
from crowdbid.regret.equilibrium.game import Game, Role
from crowdbid.regret.equilibrium.trials import Draw, sample


def ceilings(game: Game) -> Floats:
    """For each row, the lowest bid that loses even if no rival's bid can win."""
    found = game.pool.fee_ticks.copy()
    for role in (role for role in game.roles if role.blocks):
        rows = np.concatenate([block.rows.ravel() for block in role.blocks])
        # A rule need not cope with the odd bids tried here, and then the fees stand.
        with suppress(PluginError):
            found[rows] = _of_role(game, role, rows)
    return found / TICKS


def _of_role(game: Game, role: Role, rows: Ints) -> Ints:
    bundles, first, place = np.unique(game.bundle_of[rows], return_index=True, return_inverse=True)
    fees = game.pool.fee_ticks[rows[first]]
    hopeless = (
        np.minimum((MAX_RESERVE + 1) * game.pool.fee_ticks.astype(float), MAX_TOTAL * TICKS) / TICKS
    )
    alone = list(sample(game, role, game.ceilings - hopeless, ("ceilings",), 1))

    def wins(prices: Ints, draws: Iterable[Draw] = alone) -> Mask:
        reports = Reports.of(game.bundles, np.arange(len(bundles) + 1), bundles, prices / TICKS)
        return np.asarray(np.any([seat(reports).won >= 0 for seat, _ in draws], axis=0))

    if wins(np.maximum(fees - 1, 0)).all() and not wins(fees).any():
        return fees[place]
    low, high = 0 * fees, np.maximum(to_ticks(hopeless[rows[first]]) - fees // 2, 0)
    bounded = wins(low) & ~wins(high)
    while (high - low)[bounded].max(initial=0) > 1:
        middle = (low + high) // 2
        won = wins(middle)
        low, high = np.where(won, middle, low), np.where(won, high, middle)
    # Where rivals can help a higher bid to win, the ceiling of a lone bid is none.
    helped = wins(high + 1, sample(game, role, game.truthful, ("ceilings",), 16))
    return np.where(bounded & ~helped, high, fees)[place]
