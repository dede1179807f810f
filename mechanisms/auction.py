"""The auction that a payment rule sees."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

from crowdbid.arrays import Ints
from crowdbid.bids import Bids, Offer
from crowdbid.mechanisms.allocation.optimal import NOBODY, Absent
from crowdbid.money import TICKS


class Allocator(Protocol):
    """An allocation rule on one set of bids. `exact` and `gap` cover all its work so far."""

    @property
    def bids(self) -> Bids: ...

    @property
    def exact(self) -> bool: ...

    @property
    def gap(self) -> int: ...

    def saving(self, absent: Absent) -> int:
        """The winners' total saving, in ticks."""

    def winning_rows(self, absent: Absent) -> Ints:
        """The ascending rows of the bids that win."""


class Auction:
    """Bids under an allocation rule. Each figure is computed when it is first asked for."""

    def __init__(
        self, allocator: Allocator, index: Callable[[str], int], absent: Absent = NOBODY
    ) -> None:
        self._allocator, self._index, self._absent = allocator, index, absent
        self._smaller: dict[Absent, Auction] = {}

    @cached_property
    def bids(self) -> Bids:
        """The sealed bids. Iterate over them for `Offer`s."""
        bids = self._allocator.bids
        return bids.without(*(bids.carriers[i] for i in self._absent)) if self._absent else bids

    @property
    def saving(self) -> float:
        """The winning bids' total saving: their orders' fees less their prices."""
        return self._allocator.saving(self._absent) / TICKS

    @cached_property
    def winners(self) -> tuple[Offer, ...]:
        """The winning bids, in the order of their carriers."""
        rows = self._allocator.winning_rows(self._absent)
        return tuple(map(self._allocator.bids.offer, rows.tolist()))

    def without(self, *carriers: str) -> Auction:
        """The same allocation rule, without the bids of the carriers with these ids."""
        absent = self._absent.union(map(self._index, carriers))
        if absent not in self._smaller:
            self._smaller[absent] = Auction(self._allocator, self._index, absent)
        return self._smaller[absent]
