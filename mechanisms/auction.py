"""The auction that a payment rule sees."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from crowdbid.bids import Bids, Offer
from crowdbid.mechanisms.allocation.interface import NOBODY, Absent, Allocation
from crowdbid.money import TICKS, to_ticks


class Auction:
    """Bids under an allocation rule. Each figure is computed when it is first asked for."""

    def __init__(self, allocation: Allocation, names: Bids, absent: Absent = NOBODY) -> None:
        # Ids and orders are read from `names`, so that a replay need not build its own bids.
        self._allocation, self._names, self._absent = allocation, names, absent
        self._smaller: dict[Absent, Auction] = {}

    @cached_property
    def bids(self) -> Bids:
        """The sealed bids. Iterate over them for `Offer`s."""
        bids = self._allocation.bids
        return bids.without(*(bids.carriers[i] for i in self._absent)) if self._absent else bids

    @cached_property
    def saving(self) -> float:
        """The winning bids' total saving: their orders' fees less their prices."""
        return self._allocation.saving(self._absent) / TICKS

    @cached_property
    def winners(self) -> tuple[Offer, ...]:
        """The winning bids, in the order of their carriers."""
        return self._allocation.winners(self._absent)

    def without(self, *carriers: str) -> Auction:
        """The same allocation rule, without the bids of some carriers.

        Args:
            *carriers: Their ids.
        """
        absent = self._absent.union(map(self._names.index, carriers))
        if absent not in self._smaller:
            self._smaller[absent] = Auction(self._allocation, self._names, absent)
        return self._smaller[absent]

    def critical_price(self, winner: Offer) -> float:
        """The bid at which a bundle, as its carrier's only bid, turns from winning to losing.

        Args:
            winner: Any offer, winning or not.

        Returns:
            That bid. It is negative if the bundle wins at no bid.
        """
        names = self._names
        orders = tuple(sorted(map(names.position, winner.bundle)))
        threshold = self._allocation.threshold(names.index(winner.carrier), orders, self._absent)
        return (int(to_ticks(names.fees[list(orders)]).sum()) - threshold) / TICKS

    def order(self, order: str) -> dict[str, Any]:
        """What the platform knows of an order, as `Bids.order` gives it.

        Args:
            order: Its id.
        """
        return self._names.order(order)
