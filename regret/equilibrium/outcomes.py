"""What auctions cost under a profile. All profiles and mechanisms face the same draws."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.bids import Bids
from crowdbid.mechanisms.allocation.optimal import optimal_saving
from crowdbid.money import TICKS
from crowdbid.regret.equilibrium.game import Game
from crowdbid.regret.equilibrium.tuning import TUNING

BATCHES = TUNING.batches
_CONFIRM_EVERY = 64
"""One auction in so many is cleared again, to catch a rule that keeps state."""


class Outcomes(NamedTuple):
    """The mean spend and system cost in each batch, and each row's share of auctions won."""

    spend: Floats
    system_cost: Floats
    wins: Floats


def outcomes(game: Game, profile: Floats, auctions: int) -> Outcomes:
    """Clear so many auctions at the profile's bids."""
    totals, wins = np.zeros((2, BATCHES)), np.zeros(len(profile))
    for number, (batch, bids, rows) in enumerate(_auctions(game, profile, auctions)):
        outcome = game.open(bids).outcome
        if number % _CONFIRM_EVERY == 0:
            game.confirm(bids, outcome)
        game.exact &= outcome.exact
        won = rows[outcome.won[outcome.won >= 0]]
        wins[won] += 1 / auctions
        paid = np.array([outcome.payments.sum(), game.pool.costs[won].sum()])
        totals[:, batch] += paid - game.pool.fee_ticks[won].sum() / TICKS
    spend, system_cost = game.pool.fees.sum() + totals * BATCHES / auctions
    return Outcomes(spend, system_cost, wins)


def optimal_costs(game: Game, auctions: int) -> Floats:
    """The mean of the least system cost in each batch."""
    saved = np.zeros(BATCHES)
    for batch, bids, _ in _auctions(game, game.truthful, auctions):
        saved[batch] += optimal_saving(bids)[0]
    costs: Floats = game.pool.fees.sum() - saved * BATCHES / auctions
    return costs


def _auctions(game: Game, profile: Floats, count: int) -> Iterator[tuple[int, Bids, Ints]]:
    asks = game.asks(profile)
    for batch in range(BATCHES):
        for types, seed in game.draws(("outcomes", batch), count // BATCHES):
            yield batch, *game.bids(asks, types, seed)
