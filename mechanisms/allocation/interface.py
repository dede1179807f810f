"""What an allocation offers. All but `choose` has a correct default that clears from scratch.

An `Allocation` says who wins one auction, also without some carriers. Its `Rivals` say what one
carrier would win with another report, and a `Replay` is the whole allocation after such a report.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Bundles, Floats, Ints
from crowdbid.bids import Bids, BundleRows, Offer, Priorities
from crowdbid.errors import PluginError
from crowdbid.mechanisms.allocation.prospects import Prospects
from crowdbid.mechanisms.reports import Reports
from crowdbid.mechanisms.terms import Terms
from crowdbid.money import MAX_TOTAL, TICKS, to_ticks

Absent = frozenset[int]
"""The positions of the carriers that are left out of an auction."""
NOBODY: Absent = frozenset()


@dataclass(frozen=True)
class NoSettings:
    """The settings of an allocation that has no parameters."""


class Allocation(ABC):
    """An allocation rule on one set of bids, with and without some carriers. Money is in ticks.

    A subclass needs only `choose`. It may override the rest, to say more or to answer sooner.
    """

    settings_class: ClassVar[type[Any]] = NoSettings
    """A dataclass whose fields are the rule's parameters. `settings` is an instance of it."""
    maximises_saving: ClassVar[bool] = False
    """Whether no other winners would save more, so that VCG's payments are defined."""
    has_critical_prices: ClassVar[bool] = False
    """Whether it is known that a bundle offered alone wins up to some bid, and loses above it."""
    has_prospects: ClassVar[bool] = False
    """Whether a winner's price has no effect on the other winners. Such an allocation defines
    `prospects` and `deviations`, and its rivals are `QuickRivals`."""

    def __init__(self, bids: Bids, settings: Any = None) -> None:
        self.bids, self.settings = bids, settings
        self._smaller: dict[Absent, Allocation] = {}
        self._thresholds: dict[tuple[int, tuple[int, ...], Absent], int] = {}

    @property
    def exact(self) -> bool:
        """Whether no solver limit has cut into any answer so far."""
        return not self._smaller or all(each.exact for each in self._smaller.values())

    @property
    def gap(self) -> int:
        """The most saving that any answer so far may have missed."""
        return 0

    @property
    def tied(self) -> bool:
        """False only if no order of the carriers' priorities would give other winners."""
        return True

    @abstractmethod
    def choose(self) -> Ints:
        """The ascending rows of the bids that win."""

    def again(self, bids: Bids) -> Allocation:
        """The same rule on other bids."""
        return type(self)(bids, self.settings)

    def rivals(self, carrier: int, bundles: Bundles) -> Rivals:
        """What one carrier would win with other reports on these bundles."""
        return Rivals(self, carrier, bundles)

    def prospects(self, carriers: Ints, bundles: Bundles) -> Prospects:
        """Those of one bundle for each of some carriers."""
        raise NotImplementedError

    def deviations(self, table: BundleRows, asks: Floats) -> tuple[Ints, Ints, Prospects]:
        """What each carrier would win, had it alone reported its part of (K, rows) `asks`.

        That is its row of `table` or -1 and its price, each (K, carriers), and the rows' prospects.
        """
        raise NotImplementedError

    def winning_rows(self, absent: Absent = NOBODY) -> Ints:
        """The ascending rows of `bids` that win."""
        if not absent:
            return self._chosen
        smaller = self._without(absent)
        rows = smaller.winning_rows()
        # Each carrier's rows lie further on here, by the absent carriers' rows before them.
        moved_by = self.bids.starts - smaller.bids.starts
        return rows + moved_by[smaller.bids.owners[rows]]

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
        absent -= {carrier}
        key = carrier, orders, absent
        if key not in self._thresholds:
            market = self._without(absent) if absent else self
            self._thresholds[key] = market.rivals(carrier, Bundles.of([orders])).thresholds().item()
        return self._thresholds[key]

    def _without(self, absent: Absent) -> Allocation:
        if absent not in self._smaller:
            names = (self.bids.carriers[carrier] for carrier in absent)
            self._smaller[absent] = self.again(self.bids.without(*names))
        return self._smaller[absent]

    @cached_property
    def _chosen(self) -> Ints:
        return self.choose()


@dataclass(frozen=True, eq=False, repr=False)
class RankedBids(Bids):
    """Bids whose ties are settled by the given `ranks`, one for each carrier, not by the seed."""

    ranks: NDArray[np.uint64]

    @classmethod
    def of(cls, bids: Bids, ranks: NDArray[np.uint64]) -> RankedBids:
        """The same bids with these priorities."""
        return cls(**{each.name: getattr(bids, each.name) for each in fields(Bids)}, ranks=ranks)

    @cached_property
    def priority(self) -> NDArray[np.uint64]:
        return self.ranks.view(Priorities)


class Rivals:
    """One carrier against fixed rivals. A report prices each of `bundles`, or withholds it by inf.

    `bundles` is in canonical order, and may hold bundles that the carrier did not bid on. `fees`
    holds their r(s), in ticks.
    """

    def __init__(self, allocation: Allocation, carrier: int, bundles: Bundles) -> None:
        self.allocation, self.carrier, self.bundles = allocation, carrier, bundles
        self.fees = bundles.sums(to_ticks(allocation.bids.fees))
        # A caller asks about a batch of reports, and then replays some of them one by one.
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

    def offer(self, bundle: int, report: Floats) -> Offer:
        """A report's bid on one of the bundles, in ids."""
        bids = self.allocation.bids
        orders = tuple(bids.orders[order] for order in self.bundles[bundle].tolist())
        fees = int(self.fees[bundle]) / TICKS
        return Offer(bids.carriers[self.carrier], orders, float(report[bundle]), fees)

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
        report = np.full(len(self.fees), np.inf)
        report[bundle] = 0.0
        offered = self.bids_with(report)
        # With the first priority the carrier wins a tie, so that no tie moves the answer.
        ranks = offered.priority.copy()
        ranks[self.carrier] = np.iinfo(np.uint64).max
        offered = RankedBids.of(offered, ranks)

        def wins(price: int) -> bool:
            prices = offered.prices.copy()
            prices[offered.starts[self.carrier]] = price / TICKS
            return self._own(self.allocation.again(replace(offered, prices=prices))) >= 0

        if not wins(0):
            return fees + 1
        # The bid wins at `low`. Double `high` until it loses there, then close in.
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


class QuickRivals(Rivals, ABC):
    """The rivals of an allocation that `has_prospects`. They answer without clearing again."""

    prospects: Prospects

    @abstractmethod
    def won_in_bulk(self, reports: Reports) -> tuple[Ints, Ints]:
        """The bundle that each report wins or -1, and its price in ticks."""

    @abstractmethod
    def terms(self, pays: int) -> Terms:
        """The terms of a rule that pays in this way."""


class Replay(Allocation):
    """The allocation after one carrier's report. What that cannot change, the original answers."""

    def __init__(self, rivals: Rivals, report: Floats) -> None:
        self.original, self.carrier = rivals.allocation, rivals.carrier
        self.against, self.report = rivals, report
        self._cleared: Allocation | None = None

    @cached_property
    def bids(self) -> Bids:  # type: ignore[override]
        """The changed bids. Most replays never need them, so they are built on demand."""
        return self.against.bids_with(self.report)

    @property
    def changed(self) -> Allocation:
        """The allocation cleared from scratch, for the questions that need it."""
        if self._cleared is None:
            self._cleared = self.original.again(self.bids)
        return self._cleared

    @property
    def exact(self) -> bool:
        return self.original.exact and (self._cleared is None or self._cleared.exact)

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
