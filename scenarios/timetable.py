"""The times of a day of auctions: when each order and carrier is there, and for which auctions.

All times are minutes on the scale of the source's windows. An auction is held at every multiple of
the interval, and has those for whom `arrives <= time <= leaves`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pydantic import Field

from crowdbid.arrays import Floats, Frozen, Ints, gather, offsets_of
from crowdbid.errors import InputError
from crowdbid.scenarios.limits import at_most
from crowdbid.scenarios.settings import Amount, Size
from crowdbid.settings import Section

MAX_AUCTIONS = 100_000
"""Auctions in one day. One each second for a whole day is fewer."""

MAX_ATTENDANCES = 10_000_000
"""The auctions in all the orders' stays, and likewise in the carriers'. A day keeps each."""

_SLACK = 1e-9
"""Intervals by which rounding may put a time past its auction: 3 * 0.1 is more than 0.3."""

DAY = 24 * 60
"""Minutes."""


class DaySettings(Section):
    """The [day] section. With an `interval`, each round is a day of auctions."""

    interval: Size | None = Field(
        default=None, description="Minutes between auctions. Setting it makes each round a day."
    )
    length: Amount = Field(
        default=120.0,
        description="Where a source has no times, arrivals are uniform over so many minutes.",
    )
    order_patience: Amount = Field(
        default=30.0, description="Minutes that an order stays, where a source gives no `leaves`."
    )
    carrier_patience: Amount = Field(
        default=30.0, description="Minutes that a carrier stays, where a source gives no `leaves`."
    )


@dataclass(frozen=True, eq=False)
class SourceTimes(Frozen):
    """What a source itself says of one day's times. The rest is drawn: see `arrivals.py`.

    Attributes:
        orders: Shape (orders, 2): when each of the round's orders arrives and leaves, in the order
            of their ids. NaN marks a time that is not given, and None stands for all NaN.
        carriers: Likewise, with one row for each carrier, however many routes it has.
        clock: The clock time of minute 0 in minutes after midnight, if the times are clock times.
    """

    orders: Floats | None = None
    carriers: Floats | None = None
    clock: float | None = None


@dataclass(frozen=True, eq=False)
class Stays(Frozen):
    """When each order, or each carrier, arrives and leaves."""

    arrives: Floats
    leaves: Floats

    def take(self, chosen: Ints) -> Stays:
        """The stays at these positions."""
        return Stays(self.arrives[chosen], self.leaves[chosen])

    def multiples(self, interval: float) -> tuple[Floats, Floats]:
        """The first and the last multiple of the interval in each stay, counted in intervals."""
        return np.ceil(self.arrives / interval - _SLACK), np.floor(self.leaves / interval + _SLACK)


class Attendance:
    """The auctions, by their numbers, for which each order or each carrier is there.

    They run from `first` to `last`. For a stay that holds no auction, `last` is less than `first`.
    """

    def __init__(self, first: Ints, last: Ints, auctions: int) -> None:
        self.first, self.last = first, last
        counts = np.maximum(last - first + 1, 0)
        mend = "Raise day.interval, or shorten the stays."
        at_most(int(counts.sum()), MAX_ATTENDANCES, "attendances at a day's auctions", mend)
        who = np.repeat(np.arange(len(first)), counts)
        _, numbers = gather(first, counts)
        self._who = who[np.argsort(numbers, kind="stable")]
        self._starts = offsets_of(np.bincount(numbers, minlength=auctions))

    def at(self, number: int) -> Ints:
        """The ascending positions of those whose stay holds this auction."""
        return self._who[self._starts[number] : self._starts[number + 1]]


@dataclass(frozen=True, eq=False)
class Timetable(Frozen):
    """One day's stays, in the order of its orders' and carriers' ids.

    Its auctions are the multiples of the interval that lie in some stay, numbered from 0. `clock`
    is as in `SourceTimes`.
    """

    orders: Stays
    carriers: Stays
    interval: float
    clock: float | None = None

    @cached_property
    def _multiples(self) -> Floats:
        """The time of each auction, in intervals."""
        spans = [stays.multiples(self.interval) for stays in (self.orders, self.carriers)]
        first, last = np.concatenate(spans, axis=1)
        first, last = first[first <= last], last[first <= last]
        if not len(first):
            return np.zeros(0)
        if (count := last.max() - first.min() + 1) > MAX_AUCTIONS:
            raise InputError(
                f"A day of {(count - 1) * self.interval:,.0f} minutes has {count:,.0f} auctions, "
                f"more than the limit of {MAX_AUCTIONS:,}. Raise day.interval, which is in "
                "minutes, or shorten the stays."
            )
        # A stay adds 1 from its first auction on, and takes it away after its last.
        steps = np.zeros(int(count) + 1)
        np.add.at(steps, (first - first.min()).astype(np.int64), 1)
        np.add.at(steps, (last - first.min()).astype(np.int64) + 1, -1)
        return np.asarray(first.min() + np.flatnonzero(steps.cumsum()))

    @cached_property
    def times(self) -> Floats:
        """The minute of each auction."""
        return np.asarray(np.round(self._multiples * self.interval, 9) + 0.0)

    @cached_property
    def of_orders(self) -> Attendance:
        """The auctions of each order."""
        return self._attendance(self.orders)

    @cached_property
    def of_carriers(self) -> Attendance:
        """The auctions of each carrier."""
        return self._attendance(self.carriers)

    def _attendance(self, stays: Stays) -> Attendance:
        first, last = stays.multiples(self.interval)
        begin = self._multiples.searchsorted(first)
        end = np.where(first <= last, self._multiples.searchsorted(last, "right"), begin)
        return Attendance(begin, end - 1, len(self._multiples))

    @property
    def meets(self) -> bool:
        """Whether any auction has both an order and a carrier."""
        return any(
            len(self.of_orders.at(number)) and len(self.of_carriers.at(number))
            for number in range(len(self.times))
        )

    def moment(self, number: int, carrier: int) -> tuple[float, bool, float]:
        """An auction's time, whether it is a carrier's last, and the share of its stay so far."""
        time = self.times.item(number)
        arrives, leaves = self.carriers.arrives.item(carrier), self.carriers.leaves.item(carrier)
        waited = (time - arrives) / (leaves - arrives) if leaves > arrives else 1.0
        last = number == self.of_carriers.last.item(carrier)
        return time, last, min(max(round(waited, 9), 0.0), 1.0)

    def with_carriers(self, chosen: Ints) -> Timetable:
        """The timetable with only the carriers at these positions."""
        return replace(self, carriers=self.carriers.take(chosen))

    def clock_text(self, minute: float) -> str | None:
        """A time as the clock shows it, such as "10:25", or None if the source has no clock."""
        if self.clock is None:
            return None
        seconds = round((self.clock + minute) * 60) % (DAY * 60)
        text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
        return f"{text}:{seconds % 60:02}" if seconds % 60 else text
