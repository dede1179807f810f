"""The course of a day: who is open in each auction, given what was won before it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from crowdbid.agents import Report, View
from crowdbid.agents.carrier import Carrier
from crowdbid.arrays import Ints
from crowdbid.experiments.config.experiment import Experiment
from crowdbid.experiments.simulation.stage import Stage
from crowdbid.mechanisms import Mechanism
from crowdbid.money import TICKS
from crowdbid.regret.play import Play
from crowdbid.scenarios.day import DrawnDay
from crowdbid.scenarios.drawn import part_of
from crowdbid.scenarios.timetable import Attendance


class Opening:
    """An auction before its bids, as it follows from the one `before`.

    `carriers` and `orders` have the day's positions of those that are open, in the order of the
    market of `stage`. `seats` maps each of those carriers to its position in that market.
    """

    def __init__(
        self, day: DrawnDay, experiment: Experiment, number: int, before: ClearedAuction | None
    ) -> None:
        table = self._table = day.timetable
        self.number, self.time, self.before = number, float(table.times[number]), before
        self.carriers, carriers = _open(table.of_carriers, number, before and before.losers)
        self.orders, orders = _open(table.of_orders, number, before and before.unwon)
        self.seats = {carrier: seat for seat, carrier in enumerate(self.carriers.tolist())}
        whole = day.auction(number)
        self.stage = Stage(whole, experiment, part_of(whole.market, carriers, orders))

    def view(self, carrier: int, agent: Carrier) -> View:
        """What an open carrier sees."""
        when = self._table.moment(self.number, carrier)
        return self.stage.view(self.seats[carrier], agent.route_claims, *when)

    @cached_property
    def sights(self) -> dict[int, bytes]:
        """For each open carrier, a key that two openings of one number share if its views agree."""
        rows, size = self.stage.rows.tobytes(), self.stage.rows.itemsize
        ends = pairwise((self.stage.market.starts * size).tolist())
        return {carrier: rows[a:b] for carrier, (a, b) in zip(self.seats, ends, strict=True)}


def _open(attendance: Attendance, number: int, left_over: Ints | None) -> tuple[Ints, Ints]:
    """Those who are new or left over, and whose stay holds the auction.

    Gives their positions in the day, and among all whose stay holds it.
    """
    there = attendance.at(number)
    is_open = attendance.first[there] == number
    if left_over is not None:
        is_open[there.searchsorted(left_over[attendance.last[left_over] >= number])] = True
    return there[is_open], np.flatnonzero(is_open)


class ClearedAuction(NamedTuple):
    """An auction that has been cleared.

    `reports` has what each open carrier's strategy sent, or would have. A replay may leave out
    those that have no bundle. `mechanism` is the rule as the auction found it. If that adapts, it
    is a copy which has cleared nothing since.
    """

    opening: Opening
    reports: Mapping[int, Report]
    mechanism: Mechanism
    play: Play

    @property
    def number(self) -> int:
        """Its position among the day's auctions."""
        return self.opening.number

    @property
    def time(self) -> float:
        """Its minute."""
        return self.opening.time

    @property
    def seats(self) -> Mapping[int, int]:
        """Each open carrier's position in the market of `play`."""
        return self.opening.seats

    @property
    def losers(self) -> Ints:
        """The day's positions of the open carriers that won nothing."""
        return self.opening.carriers[self.play.won < 0]

    @property
    def unwon(self) -> Ints:
        """The day's positions of the open orders that nobody won."""
        return self.opening.orders[self.play.outsourced]


class _Chance(NamedTuple):
    """A bundle in the auction `number`. `orders` maps each to the number of its first auction."""

    number: int
    most_utility: float
    orders: dict[int, int]


class Chances:
    """The bundles that could still earn a carrier more than `to_beat`, after the auction `since`.

    If a rule pays `within_fees`, a bundle earns at most its fees less its cost. Once no chance is
    left, the rest of the carrier's stay need not be played.
    """

    def __init__(
        self, day: DrawnDay, carrier: int, since: int, within_fees: bool, to_beat: float
    ) -> None:
        table = day.timetable
        self._left: list[_Chance] = []
        for number in range(since + 1, table.of_carriers.last[carrier] + 1):
            market, there = day.auction(number).market, table.of_orders.at(number)
            rows = market.rows(int(table.of_carriers.at(number).searchsorted(carrier)))
            surpluses = (market.fee_ticks[rows] - market.cost_ticks[rows]) / TICKS
            for row, surplus in enumerate(surpluses.tolist(), rows.start):
                if (most := surplus if within_fees else math.inf) > to_beat:
                    orders = there[market.bundles[row]].tolist()
                    firsts = {order: table.of_orders.first.item(order) for order in orders}
                    self._left.append(_Chance(number, most, firsts))

    def keep(self, number: int, still_open: Ints, to_beat: float) -> None:
        """Keep the chances after this auction whose orders are still open, or are yet to come."""
        there = set(still_open.tolist())
        self._left = [
            chance
            for chance in self._left
            if chance.number > number
            and chance.most_utility > to_beat
            and all(first > number or order in there for order, first in chance.orders.items())
        ]

    @property
    def any_left(self) -> bool:
        """Whether there is a chance."""
        return bool(self._left)

    def any_in(self, number: int) -> bool:
        """Whether there is a chance in this auction."""
        return any(chance.number == number for chance in self._left)
