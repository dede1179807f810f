"""What an allocation offers. All but `choose` has a correct default that clears from scratch."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, read_only
from crowdbid.bids import Bids, Offer
from crowdbid.errors import PluginError
from crowdbid.money import MAX_TOTAL, TICKS, to_ticks

Absent = frozenset[int]
"""The positions of the carriers that are left out of an auction."""
NOBODY: Absent = frozenset()


class Allocator(Protocol):
    """An allocation rule with its settings: a dataclass whose fields are its parameters."""

    maximises_saving: ClassVar[bool]

    def allocate(self, bids: Bids) -> Allocation:
        """The rule on one set of bids."""


class Allocation(ABC):
    """An allocation rule on one set of bids, with and without some carriers. Money is in ticks.

    `exact` and `gap` cover all its work so far.
    """

    exact = True
    gap = 0

    def __init__(self, bids: Bids) -> None:
        self.bids = bids

    @abstractmethod
    def choose(self) -> Ints:
        """The ascending rows of the bids that win."""

    def again(self, bids: Bids) -> Allocation:
        """The same rule on other bids."""
        return type(self)(bids)

    def rivals(self, carrier: int, bundles: Bundles) -> Rivals:
        """What one carrier would win with other reports on these bundles."""
        return Rivals(self, carrier, bundles)

    def winning_rows(self, absent: Absent = NOBODY) -> Ints:
        """The ascending rows of `bids` that win."""
        if not absent:
            return self._chosen
        left = self._without(absent)
        rows = left.winning_rows()
        return rows + (self.bids.starts - left.bids.starts)[left.bids.owners[rows]]

    def winners(self, absent: Absent = NOBODY) -> tuple[Offer, ...]:
        """The winning offers, in the order of their carriers."""
        return tuple(map(self.bids.offer, self.winning_rows(absent).tolist()))

    def saving(self, absent: Absent = NOBODY) -> int:
        """The winners' total saving."""
        return int(self.bids.saving_ticks[self.winning_rows(absent)].sum())

    def savings_without(self, carriers: Ints) -> Ints:
        """The total saving without each of these carriers in turn."""
        return np.array([self.saving(frozenset([each])) for each in carriers.tolist()], np.int64)

    def threshold(self, carrier: int, orders: tuple[int, ...], absent: Absent = NOBODY) -> int:
        """The saving that a bid on these orders must beat, if it is the carrier's only bid."""
        key = carrier, orders, absent - {carrier}
        if key not in self._thresholds:
            market = self._without(key[2]) if key[2] else self
            self._thresholds[key] = market.rivals(carrier, Bundles.of([orders])).thresholds().item()
            self.exact &= market.exact
        return self._thresholds[key]

    def _without(self, absent: Absent) -> Allocation:
        if absent not in self._smaller:
            names = (self.bids.carriers[carrier] for carrier in absent)
            self._smaller[absent] = self.again(self.bids.without(*names))
        return self._smaller[absent]

    @cached_property
    def _chosen(self) -> Ints:
        return self.choose()

    @cached_property
    def _smaller(self) -> dict[Absent, Allocation]:
        return {}

    @cached_property
    def _thresholds(self) -> dict[tuple[int, tuple[int, ...], Absent], int]:
        return {}


class Rivals:
    """One carrier against fixed rivals. A report prices each of `bundles`, or withholds it by inf.

    `bundles` is in canonical order, and may hold bundles that the carrier did not bid on.
    """

    def __init__(self, allocation: Allocation, carrier: int, bundles: Bundles) -> None:
        self.allocation, self.carrier, self.bundles = allocation, carrier, bundles
        self.fees = bundles.sums(to_ticks(allocation.bids.fees))
        self._latest: dict[bytes, Allocation] = {}

    def won(self, reports: Floats) -> Ints:
        """The bundle that each of the (K, bundles) reports wins, or -1."""
        self._latest = {report.tobytes(): self.after(report) for report in reports}
        won = np.full(len(reports), -1)
        for k, report in enumerate(reports):
            changed = self._latest[report.tobytes()]
            if (own := self._own(changed)) >= 0:
                won[k] = np.flatnonzero(np.isfinite(report))[own]
        return won

    def after(self, report: Floats) -> Allocation:
        """The allocation with this report in place of the carrier's bids."""
        return self._latest.get(report.tobytes()) or Replay(self, report)

    def bids_with(self, report: Floats) -> Bids:
        """The bids with this report in place."""
        sent = np.flatnonzero(np.isfinite(report))
        return self.allocation.bids.with_report(self.carrier, self.bundles.take(sent), report[sent])

    def thresholds(self) -> Ints:
        """For each bundle offered alone, the saving above which it wins and below which it loses.

        It exceeds the fees if no bid wins. Bisection finds it, so lower bids must not lose.
        """
        return np.array([self._bisect(bundle) for bundle in range(len(self.fees))], dtype=np.int64)

    def _bisect(self, bundle: int) -> int:
        fees = int(self.fees[bundle])
        offered = self.bids_with(np.where(np.arange(len(self.fees)) == bundle, 0.0, np.inf))
        # With the first priority the carrier wins a tie, so that no tie moves the answer.
        priority = offered.priority.copy()
        priority[self.carrier] = np.iinfo(np.uint64).max

        def wins(price: int) -> bool:
            prices = offered.prices.copy()
            prices[offered.starts[self.carrier]] = price / TICKS
            bids = replace(offered, prices=prices)
            vars(bids)["priority"] = read_only(priority)
            return self._own(self.allocation.again(bids)) >= 0

        if not wins(0):
            return fees + 1
        low, high = 0, max(fees, 1)
        while wins(high):
            low, high = high, 2 * high
            if high > MAX_TOTAL * TICKS:
                name = offered.carriers[self.carrier]
                raise PluginError(f"Carrier {name!r} wins at any bid, so it has no critical price.")
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if wins(middle) else (low, middle)
        # A bid that saves nothing does not win, which is no reason to move the answer either.
        return 0 if high == fees else fees - low

    def _own(self, changed: Allocation) -> int:
        """The position of the carrier's winning bid among its bids, or -1."""
        rows, own = changed.winning_rows(), changed.bids.rows(self.carrier)
        return int((rows[rows < own.stop] - own.start).max(initial=-1))


class Replay(Allocation):
    """The allocation after one carrier's report. What that cannot change, the original answers."""

    def __init__(self, rivals: Rivals, report: Floats) -> None:
        self.original, self.carrier = rivals.allocation, rivals.carrier
        self.against, self.report = rivals, report

    @cached_property
    def bids(self) -> Bids:  # type: ignore[override]
        return self.against.bids_with(self.report)

    @cached_property
    def changed(self) -> Allocation:
        """The allocation cleared from scratch, for the questions that need it."""
        return self.original.again(self.bids)

    @property
    def exact(self) -> bool:  # type: ignore[override]
        return self.original.exact and ("changed" not in vars(self) or self.changed.exact)

    def choose(self) -> Ints:
        return self.winning_rows()

    def again(self, bids: Bids) -> Allocation:
        return self.original.again(bids)

    def winning_rows(self, absent: Absent = NOBODY) -> Ints:
        return self.changed.winning_rows(absent)

    def winners(self, absent: Absent = NOBODY) -> tuple[Offer, ...]:
        if self.carrier in absent:
            return self.original.winners(absent)
        return super().winners(absent)

    def saving(self, absent: Absent = NOBODY) -> int:
        return (self.original if self.carrier in absent else self.changed).saving(absent)

    def threshold(self, carrier: int, orders: tuple[int, ...], absent: Absent = NOBODY) -> int:
        unchanged = carrier == self.carrier or self.carrier in absent
        return (self.original if unchanged else self.changed).threshold(carrier, orders, absent)
