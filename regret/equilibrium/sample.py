"""A sample of rivals for one role, against which any report of its bidders can be valued."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Mask
from crowdbid.regret.equilibrium.game import Game, Role, Seat


class Earnings(NamedTuple):
    """Means over the draws: the utility as it is felt, and the chance of winning."""

    utilities: Floats
    chances: Floats


class RivalSample(ABC):
    """Draws of the rivals of one seat.

    Attributes:
        values: The true saving of each of the role's rows.
        ceilings: The ceiling of each of those rows, which is its largest saving.
        served: Whether each draw counts for each bidder, shape (bidders, draws).
    """

    served: Mask

    def __init__(self, game: Game, role: Role, twins: bool) -> None:
        """A draw does not serve a type that is among its rivals. With `twins`, it does serve such
        a lookalike: its absence would leave a hole in its rivals' bids, just at its own.
        """
        self.game, self.role = game, role
        self.values, self.ceilings = game.truthful[role.rows], game.ceilings[role.rows]
        self._has_twin = np.zeros(len(role.bidders), dtype=np.bool_)
        for group in game.lookalikes(role) if twins else ():
            self._has_twin[group] = True

    @property
    def draws(self) -> int:
        """The size of the sample."""
        return int(self.served.shape[1])

    @property
    @abstractmethod
    def thresholds(self) -> Floats:
        """The saving that each of the role's bundles needs to win, shape (bundles, draws)."""

    @abstractmethod
    def earnings(self, reports: Floats) -> Earnings:
        """What (K, rows) reports earn, as (K, bidders). A bidder's NaN report earns NaN."""

    @abstractmethod
    def along(self, report: Floats, trials: Floats, rng: np.random.Generator) -> Earnings:
        """What the bidder earns if one row alone moves to its (K, rows) trial savings.

        Utilities may lack a constant for each row, and chances are those of that row. Rows that
        were not tried have NaN.
        """

    @abstractmethod
    def sweep(self, report: Floats, rng: np.random.Generator) -> Floats:
        """The report after each row in turn has moved to its best saving."""

    @abstractmethod
    def first(self, draws: int) -> RivalSample:
        """The sample of only the first draws."""

    def _served_by(self, seat: Seat) -> Mask:
        absent = np.ones(len(self.game.pool.carriers), dtype=np.bool_)
        absent[seat.rivals] = False
        return absent[self.role.bidders] | self._has_twin

    def _expected(self) -> Floats:
        """The draws by which each bidder can expect to be served. Dividing by them has no bias."""
        return self.draws * np.where(self._has_twin, 1.0, self.role.free)
