"""Carriers against fixed rivals: what the optimal allocation gives each for any report."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints
from crowdbid.bids import Offer
from crowdbid.mechanisms.allocation.interface import NOBODY, Absent, Replay, Rivals
from crowdbid.mechanisms.allocation.thresholds import Thresholds
from crowdbid.money import TICKS

if TYPE_CHECKING:
    from crowdbid.mechanisms.allocation.optimal import Optimum


class Awards(NamedTuple):
    """For each report of each carrier, as (K, carriers): the row won or -1, its price, and
    W - W_without_i. Money is in ticks.
    """

    won: Ints
    prices: Ints
    surplus: Ints


class Menus(Thresholds):
    """A menu for each of some carriers, each of which faces all others' bids as they stand.

    A carrier wins the bundle whose saving most exceeds its threshold.
    """

    def __init__(
        self, optimum: Optimum, carriers: Sequence[int], starts: Ints, bundles: Bundles
    ) -> None:
        super().__init__(optimum, [frozenset([carrier]) for carrier in carriers], starts, bundles)
        self._carriers = carriers
        self._ties: dict[tuple[bytes, bool], int] = {}

    def awards(self, savings: Ints) -> Awards:
        """The results of (K, rows) `savings`."""
        surplus, best = self.leading(savings)
        reports, rows = best.nonzero()
        cells = reports * surplus.shape[1] + self.menus[rows]
        won, prices = np.full(surplus.size, -1), np.zeros(surplus.size, dtype=np.int64)
        won[cells] = rows
        # To a carrier that adds nothing, losing is one more option.
        options = np.bincount(cells, minlength=surplus.size) + (surplus.ravel() == 0)
        for cell in (options > 1).nonzero()[0].tolist():
            tied = rows[cells.searchsorted(cell) : cells.searchsorted(cell, "right")]
            own = savings[cell // surplus.shape[1], tied]
            won[cell] = self._break_tie(tied, own, int(surplus.flat[cell]))
        cells = (won >= 0).nonzero()[0]
        prices[cells] = self.fees[won[cells]] - savings[cells // surplus.shape[1], won[cells]]
        return Awards(won.reshape(surplus.shape), prices.reshape(surplus.shape), surplus)

    def _break_tie(self, tied: Ints, savings: Ints, surplus: int) -> int:
        key = tied.tobytes(), surplus > 0
        if key not in self._ties:
            carrier, bundles = self._carriers[self.menus[tied[0]]], self.bundles.take(tied)
            own = self._optimum.choice(carrier, bundles, savings, surplus)
            self._ties[key] = int(tied[own]) if own >= 0 else -1
        return self._ties[key]


class OptimalRivals(Rivals):
    """One carrier's menu, and what its reports do to the others."""

    def __init__(self, optimum: Optimum, carrier: int, bundles: Bundles) -> None:
        super().__init__(optimum, carrier, bundles)
        self.optimum = optimum
        self.menu = Menus(optimum, [carrier], np.array([0, len(bundles)]), bundles)
        self._latest_awards: dict[bytes, tuple[int, int]] = {}

    def won(self, reports: Floats) -> Ints:
        return self.awards(reports).won

    def after(self, report: Floats) -> Replay:
        return _Replay(self, report)

    def thresholds(self) -> Ints:
        return self.menu.of(np.arange(len(self.bundles)))

    def awards(self, reports: Floats) -> Awards:
        """The result of each row of a (K, bundles) array of prices, as arrays of length K."""
        found = Awards._make(each[:, 0] for each in self.menu.awards(self.menu.savings(reports)))
        results = zip(found.won.tolist(), found.surplus.tolist(), strict=True)
        self._latest_awards = dict(zip(map(np.ndarray.tobytes, reports), results, strict=True))
        return found

    def award(self, report: Floats) -> tuple[int, int]:
        """The bundle that one report wins or -1, and W - W_without_i."""
        if (key := report.tobytes()) not in self._latest_awards:
            self.awards(report[None])
        return self._latest_awards[key]

    def savings_without(self, report: Floats, others: Ints) -> Ints:
        """The total saving after a report, without each of these other carriers in turn.

        That is the saving without both, and what the report adds to it.
        """
        savings = np.full((len(self.optimum.bids.carriers), len(report)), -1)
        savings[others] = self.menu.savings(report)
        added = self._pairs.leading(savings.reshape(1, -1))[0][0, others]
        both = self.optimum.solutions([frozenset([self.carrier, j]) for j in others.tolist()])
        return np.asarray(added + [each.value * self.optimum.packing.unit for each in both])

    @cached_property
    def _pairs(self) -> Thresholds:
        """The carrier's menu again for each other carrier that may be absent."""
        count, size = len(self.optimum.bids.carriers), len(self.bundles)
        absent = [frozenset([self.carrier, other]) for other in range(count)]
        bundles = self.bundles.take(np.tile(np.arange(size), count))
        return Thresholds(self.optimum, absent, np.arange(count + 1) * size, bundles)


class _Replay(Replay):
    """The winners, and the saving without any one carrier, come from the original's warm state."""

    against: OptimalRivals

    def __init__(self, rivals: OptimalRivals, report: Floats) -> None:
        super().__init__(rivals, report)
        self._savings: dict[int, int] = {}

    def winning_rows(self, absent: Absent = NOBODY) -> Ints:
        if absent:
            return super().winning_rows(absent)
        starts, own = self.original.bids.starts, self._won
        sent = np.isfinite(self.report)
        later = self._others >= starts[self.carrier + 1]
        rows = self._others + later * (self.bids.starts - starts)[self.carrier + 1]
        mine = [starts[self.carrier] + sent[:own].sum()] if own >= 0 else []
        return np.sort(np.concatenate([rows, np.array(mine, dtype=np.int64)]))

    def winners(self, absent: Absent = NOBODY) -> tuple[Offer, ...]:
        if absent:
            return super().winners(absent)
        bids, own = self.original.bids, self._won
        offers = self.against.optimum.offers(self._others)
        if own >= 0:
            orders = tuple(bids.orders[order] for order in self.against.bundles[own].tolist())
            amounts = float(self.report[own]), int(self.against.fees[own]) / TICKS
            place = self._others.searchsorted(bids.starts[self.carrier])
            offers.insert(place, Offer(bids.carriers[self.carrier], orders, *amounts))
        return tuple(offers)

    def saving(self, absent: Absent = NOBODY) -> int:
        if self.carrier in absent or len(absent) > 1:
            return super().saving(absent)
        if not absent:
            alone = self.original.saving(frozenset([self.carrier]))
            return alone + self.against.award(self.report)[1]
        (other,) = absent
        if other not in self._savings:
            others = [other]
            # A rule that has listed the winners tends to ask about each of them.
            if "_others" in vars(self) and not self._savings:
                others += self.original.bids.owners[self._others].tolist()
            savings = self.against.savings_without(self.report, np.array(others)).tolist()
            self._savings.update(zip(others, savings, strict=True))
        return self._savings[other]

    @cached_property
    def _won(self) -> int:
        return self.against.award(self.report)[0]

    @cached_property
    def _others(self) -> Ints:
        """The other winners' rows in the original bids: the rivals' choice of what is left."""
        orders = self.against.bundles[self._won].tolist() if self._won >= 0 else ()
        return self.against.optimum.winning_rows(frozenset([self.carrier]), tuple(orders))
