"""Many wins at once, each in a replay of its own, and all that they have in common to read.

If a carrier wins the bundle s, its rivals share out the other orders as they would have at any
price of s. So the total saving, the saving without the carrier and its critical price follow from
its bid and from three figures of the bundle, its `Prospects`. A payment function that reads
nothing else needs no replay.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints
from crowdbid.bids import Offer
from crowdbid.mechanisms.allocation.interface import Allocation
from crowdbid.mechanisms.allocation.prospects import Prospects
from crowdbid.mechanisms.auction import Auction
from crowdbid.money import TICKS, to_ticks


class Cases:
    """In case `k`, the bid on row `rows[k]` of the prospects wins at `prices[k]`.

    Amounts are in ticks. Those that may cost a solve are computed when they are first asked for.
    """

    def __init__(self, prospects: Prospects, rows: Ints, prices: Ints) -> None:
        self.prospects, self.rows, self.prices = prospects, rows, prices
        self.fees = prospects.fees[rows]

    @classmethod
    def of_winners(cls, allocation: Allocation) -> Cases:
        """One for each winner of an allocation that `has_prospects`."""
        bids, rows = allocation.bids, allocation.winning_rows()
        prospects = allocation.prospects(bids.owners[rows], bids.bundles.take(rows))
        cases = cls(prospects, np.arange(len(rows)), to_ticks(bids.prices[rows]))
        cases.totals = np.full(len(rows), allocation.saving())
        return cases

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def totals(self) -> Ints:
        """The winners' total saving."""
        return self.fees - self.prices + self.prospects.savings_beside(self.rows)

    @cached_property
    def totals_without(self) -> Ints:
        """The total saving without the winner."""
        return self.prospects.rivals_savings(self.rows)

    @cached_property
    def critical_prices(self) -> Ints:
        """The price at which the bundle, offered alone, turns from winning to losing."""
        return self.fees - self.prospects.thresholds(self.rows)

    def label(self, case: int) -> tuple[str, tuple[str, ...]]:
        """The ids of a case's carrier, and of the orders that it wins."""
        (label,) = self.prospects.labels(self.rows[case : case + 1])
        return label


class Cleared(Prospects):
    """Row `k` is the offer `winners[k]`, which wins in `allocations[k]`. Any allocation will do."""

    def __init__(
        self, original: Allocation, allocations: Sequence[Allocation], winners: Sequence[Offer]
    ) -> None:
        bids = original.bids
        bundles = Bundles.of([sorted(map(bids.position, each.bundle)) for each in winners])
        carriers = np.array([bids.index(each.carrier) for each in winners], np.int64)
        super().__init__(bids, carriers, bundles, bundles.sums(to_ticks(bids.fees)))
        self._allocations, self._prices = allocations, to_ticks([each.bid for each in winners])

    @property
    def exact(self) -> bool:
        return all(each.exact for each in self._allocations)

    def cases(self) -> Cases:
        """One for each offer."""
        return Cases(self, np.arange(len(self._prices)), self._prices)

    def thresholds(self, rows: Ints) -> Ints:
        found = [
            self._allocations[k].threshold(self.carriers.item(k), tuple(self.bundles[k].tolist()))
            for k in rows.tolist()
        ]
        return np.array(found, np.int64)

    def rivals_savings(self, rows: Ints) -> Ints:
        absent = ((k, frozenset([self.carriers.item(k)])) for k in rows.tolist())
        return np.array([self._allocations[k].saving(each) for k, each in absent], np.int64)

    def savings_beside(self, rows: Ints) -> Ints:
        totals = np.array([self._allocations[k].saving() for k in rows.tolist()], np.int64)
        return totals - (self.fees - self._prices)[rows]


class NeedsReplay(BaseException):
    """A plain function has asked for more than `Cases` hold. It passes `except Exception`."""


class Figures:
    """What `Cases` hold, as the plain floats that a function of one winner reads."""

    def __init__(self, cases: Cases) -> None:
        self._cases, self.names = cases, cases.prospects.bids
        self.needs_replay = False

    def offers(self) -> list[Offer]:
        """Each case's winning bid."""
        cases = self._cases
        labels = cases.prospects.labels(cases.rows)
        return [
            Offer(carrier, bundle, bid, fees)
            for (carrier, bundle), bid, fees in zip(
                labels, _money(cases.prices), _money(cases.fees), strict=True
            )
        ]

    @cached_property
    def totals(self) -> list[float]:
        return _money(self._cases.totals)

    @cached_property
    def totals_without(self) -> list[float]:
        return _money(self._cases.totals_without)

    @cached_property
    def critical_prices(self) -> list[float]:
        return _money(self._cases.critical_prices)

    def give_up(self) -> NoReturn:
        """Stop the function. The flag stays, in case it catches even this."""
        self.needs_replay = True
        raise NeedsReplay


def _money(ticks: Ints) -> list[float]:
    amounts: Floats = ticks / TICKS
    return amounts.tolist()  # type: ignore[no-any-return]


class CaseAuction(Auction):
    """The auction of one case, with or without its winner, for as long as `Figures` can answer."""

    def __init__(self, figures: Figures, case: int, winner: Offer, absent: bool = False) -> None:
        self._figures, self._case, self._winner, self._is_absent = figures, case, winner, absent
        self._names = figures.names

    @property
    def _allocation(self) -> Allocation:  # type: ignore[override]
        self._figures.give_up()

    @property
    def saving(self) -> float:
        figures = self._figures
        return (figures.totals_without if self._is_absent else figures.totals)[self._case]

    def without(self, *carriers: str) -> Auction:
        if carriers != (self._winner.carrier,):
            self._figures.give_up()
        return CaseAuction(self._figures, self._case, self._winner, True)

    def critical_price(self, winner: Offer) -> float:
        if winner is not self._winner:
            self._figures.give_up()
        return self._figures.critical_prices[self._case]
