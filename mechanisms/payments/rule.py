"""What the rules on an allocation share: the reserve, and one auction's clearing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

import numpy as np

from crowdbid.arrays import Bundles, Floats
from crowdbid.bids import Bids
from crowdbid.mechanisms.allocation.interface import Allocation, Rivals
from crowdbid.mechanisms.as_if import with_fees
from crowdbid.mechanisms.protocol import Clearing
from crowdbid.money import TICKS
from crowdbid.numerals import parameter
from crowdbid.outcome import Outcome

A = TypeVar("A", bound=Allocation)
R = TypeVar("R", bound=Rivals)
MAX_RESERVE = 1000
"""The largest reserve that is accepted. It is so large that it binds no sensible bid."""


@dataclass(frozen=True, kw_only=True)
class Reserve:
    """A rule runs as if each fee were `reserve` times what it is, or `reserve(order)` times."""

    reserve: float | Callable[[dict[str, Any]], float] = 1.0

    def __post_init__(self) -> None:
        if not callable(self.reserve):
            parameter("reserve", self.reserve, 0, MAX_RESERVE)

    def reserved(self, bids: Bids) -> Bids:
        """The bids as the rule sees them."""
        if not callable(reserve := self.reserve):
            return bids if reserve == 1 else with_fees(bids, bids.fees * float(reserve))
        shares = [
            parameter(f"The reserve of order {name!r}", reserve(bids.order(name)), 0, MAX_RESERVE)
            for name in bids.orders
        ]
        return with_fees(bids, bids.fees * shares)


class AllocatedClearing(Clearing, Generic[A, R]):
    """An auction whose winners come from an allocation."""

    def __init__(self, allocation: A) -> None:
        self.bids, self.allocation = allocation.bids, allocation
        self._rivals: dict[int, R] = {}

    @property
    def tied(self) -> bool:
        return self.allocation.tied

    def rivals(self, carrier: int, bundles: Bundles) -> R:
        """`Allocation.rivals`, kept so that all questions about a carrier share their work."""
        kept = self._rivals.get(carrier)
        if kept is None or not kept.bundles.equals(bundles):
            kept = self._rivals[carrier] = cast(R, self.allocation.rivals(carrier, bundles))
        return kept


def outcome_of(allocation: Allocation, payments: Floats) -> Outcome:
    """The outcome of an allocation with these payments, one for each carrier."""
    won, rows = np.full(len(payments), -1), allocation.winning_rows()
    won[allocation.bids.owners[rows]] = rows
    return Outcome(won, payments, allocation.exact, allocation.gap / TICKS)
