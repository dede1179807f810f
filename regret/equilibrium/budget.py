"""How large the search's pool and samples are, and how far it may raise them by itself.

The budget counts work and not seconds, so that a result does not depend on the machine. The unit is
a *cell*: one row of the pool against one draw of rivals.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from crowdbid.errors import InputError
from crowdbid.regret.equilibrium.tuning import TUNING

if TYPE_CHECKING:  # Settings import the limits, and need none of the search's code.
    from crowdbid.regret.equilibrium.game import Game

# Limits on the settings. At each, a search takes many hours.
MAX_TYPES, MAX_STEPS, MAX_DRAWS = 100_000, 100_000, 2**17
MIN_DRAWS = 32
"""Four in each batch of a fresh sample."""

GROWTH = 4
"""The factor by which types or draws are raised. A smaller one would barely change the verdict."""
MOST_RAISES = 2
"""Of the types, and of the draws."""

_TABLED_DRAWS, _TABLED_CELLS = 4096, 2**28
"""Under a rule that states terms. A check of so many cells takes a minute or two."""
_SHARED_DRAWS, _REPLAYED_CELLS = 128, 2**18
"""Under any other rule, where a cell costs dozens of replays unless types can share them."""
_SMALL_AUCTION = 8
"""With fewer carriers, an auction is cheap to clear, and its outcome varies most between draws."""
_AUCTIONS, _SHARED_AUCTIONS = 512, 1024
"""What stands in for `draws` in counting auctions, if that is unset. Lone bids get the second."""
_TOPPED_UP, _SMALL_TOPPED_UP = 256, 2048
"""An auction costs less than a draw, so few draws get more auctions, up to so many."""
_MAX_BYTES = 2**32
"""For a sample's thresholds, and its record of which types each draw serves."""


def first_draws(game: Game, wanted: int | None) -> int:
    """The draws of the check: those wanted as a power of two, or else by what a draw costs."""
    if wanted:
        draws = _power_of_two(wanted)
        size = max(8 * len(role.bundles) + len(role.bidders) for role in game.bidding)
        if size * draws > _MAX_BYTES:
            raise InputError(
                f"equilibrium.draws is {wanted:,}, which needs {size * draws / 2**30:.0f} GB for "
                f"this pool. Lower it to {_power_of_two(_MAX_BYTES // size + 1) // 2:,} or less."
            )
        return draws
    if game.whole_pool:
        return MIN_DRAWS
    if not game.has_terms:
        return _SHARED_DRAWS if has_lone_bids_in_a_small_auction(game) else MIN_DRAWS
    draws = _TABLED_DRAWS
    while draws > MIN_DRAWS and not affords(game, draws):
        draws //= 2
    return draws


def fresh(count: int) -> int:
    """The size of the fresh sample that goes with one of `count` draws or auctions."""
    return max(count // TUNING.fresh, min(count, TUNING.fewest_fresh))


def affords(game: Game, draws: int) -> bool:
    """Whether a check on so many draws is within the budget."""
    cells = len(game.truthful) * draws
    return cells <= (_TABLED_CELLS if game.has_terms else _REPLAYED_CELLS)


def affords_growth(game: Game, wanted_draws: int | None) -> bool:
    """Whether a search in the next larger pool is within the budget."""
    within = affords(game, GROWTH * first_draws(game, wanted_draws))
    return within and GROWTH * len(game.pool.carriers) <= MAX_TYPES


def auctions(game: Game, wanted: int | None) -> int:
    """The auctions over which spend is averaged. They are the same under every rule."""
    if wanted:
        draws = _power_of_two(wanted)
    elif game.whole_pool:
        draws = MIN_DRAWS
    else:
        draws = _SHARED_AUCTIONS if has_lone_bids_in_a_small_auction(game) else _AUCTIONS
    most = _SMALL_TOPPED_UP if game.carriers < _SMALL_AUCTION else _TOPPED_UP
    return max(draws, min(draws**2 // 8, most))


def has_lone_bids_in_a_small_auction(game: Game) -> bool:
    """Whether a few carriers meet, each with one bundle. Types then share their replays."""
    return game.carriers < _SMALL_AUCTION and all(role.sizes.max() == 1 for role in game.bidding)


def _power_of_two(count: int) -> int:
    """Sobol points are evenest in such numbers."""
    return 1 << (count - 1).bit_length()
