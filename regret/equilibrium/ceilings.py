"""The price from which a bid can no longer win: a bundle's fees, unless the rule has a reserve.

Utility jumps there, and a slope taken across the jump would push bids away from it. A rule that
states `Terms` says where it is. For any other, bisection finds it.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from crowdbid.arrays import Ints, Mask
from crowdbid.errors import PluginError
from crowdbid.mechanisms.payments.rule import MAX_RESERVE
from crowdbid.mechanisms.reports import Reports
from crowdbid.money import MAX_TOTAL, TICKS
from crowdbid.regret.equilibrium.game import Game, Role, Seat
from crowdbid.regret.equilibrium.replayed import replays_of

_HELPERS = 16
"""Draws of truthful rivals, in which a bid above its lone ceiling gets the chance to win."""


def ceilings(game: Game) -> Ints:
    """For each row, the lowest bid in ticks that loses even if no rival's bid can win."""
    found = game.pool.fee_ticks.copy()
    for role in game.bidding:
        (seat,) = game.seats(role, game.truthful, ("probe",), 1)
        if terms := seat.auction.terms(seat.carrier, role.bundles):
            found[role.rows] = terms.ceilings[role.bundle_of]
            continue
        # A rule need not cope with the odd bids tried here, and then the fees stand.
        with suppress(PluginError):
            found[role.rows] = _bisected(game, role)[role.bundle_of]
    return found


def _bisected(game: Game, role: Role) -> Ints:
    """The ceiling of each of the role's bundles."""
    fees = role.by_bundle(np.maximum, game.pool.fee_ticks[role.rows].astype(float)).astype(np.int64)

    def hopeless(fee_ticks: Ints) -> Ints:
        """A price above any reserve."""
        prices = np.minimum((MAX_RESERVE + 1.0) * fee_ticks, MAX_TOTAL * TICKS)
        return np.asarray(prices, dtype=np.int64)

    def wins(prices: Ints, seats: list[Seat]) -> Mask:
        """Whether each bundle, offered alone at its price, wins in any of these auctions."""
        each = np.arange(len(prices) + 1)
        reports = Reports.of(role.bundles, each, each[:-1], prices / TICKS)
        return np.asarray(np.any([replays_of(seat, role)(reports).won >= 0 for seat in seats], 0))

    no_rivals = game.ceilings - hopeless(game.pool.fee_ticks)
    alone = list(game.seats(role, no_rivals, ("ceilings",), 1))
    if wins(np.maximum(fees - 1, 0), alone).all() and not wins(fees, alone).any():
        return fees
    # The highest price tried still undercuts the rivals' hopeless ones.
    low, high = np.zeros_like(fees), np.maximum(hopeless(fees) - fees // 2, 0)
    bounded = wins(low, alone) & ~wins(high, alone)
    while (high - low)[bounded].max(initial=0) > 1:
        middle = (low + high) // 2
        won = wins(middle, alone)
        low, high = np.where(won, middle, low), np.where(won, high, middle)
    # Where rivals can help a higher bid to win, the ceiling of a lone bid is none.
    helped = wins(high + 1, list(game.seats(role, game.truthful, ("ceilings",), _HELPERS)))
    return np.where(bounded & ~helped, high, fees)
