"""A scenario, and the market that it draws for each round."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.scenarios import sanity
from crowdbid.scenarios.arrivals import Supply, schedule
from crowdbid.scenarios.day import DrawnDay
from crowdbid.scenarios.drawn import DrawnMarket
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.timetable import DaySettings
from crowdbid.seeds import stream

log = logging.getLogger("crowdbid")
D = TypeVar("D", bound=DrawnMarket | DrawnDay)

GENERATED = 30
"""Carriers, and orders, in a generated market unless the settings say otherwise."""

_NOBODY_MEETS = (
    "No auction of the day has both an order and a carrier, so every order is outsourced. Check "
    "their times, lower day.interval, or raise day.order_patience and day.carrier_patience."
)


@dataclass(frozen=True, eq=False)
class Types:
    """A pool of carriers on fixed orders, of which so many `carriers` meet in an auction.

    `roles` follows the market's carriers. With roles, one carrier of each role takes part.
    """

    drawn: DrawnMarket
    roles: tuple[str, ...] | None
    carriers: int

    @property
    def market(self) -> Market:
        """All the types' feasible bundles."""
        return self.drawn.market


@dataclass(frozen=True)
class Moment:
    """One round of one replication, and its random streams under the rule `redraw`."""

    seed: int
    replication: int
    round: int
    redraw: str

    def orders(self, *purpose: int | str) -> np.random.Generator:
        """A stream for what is drawn with the orders."""
        when = 0 if self.redraw == "never" else self.round
        return stream(self.seed, self.replication, "orders", when, *purpose)

    def carriers(self, *purpose: int | str) -> np.random.Generator:
        """A stream for what is drawn with the carriers."""
        when = self.round if self.redraw == "all" else 0
        return stream(self.seed, self.replication, "carriers", when, *purpose)


@dataclass(frozen=True, eq=False, repr=False)
class Scenario(ABC):
    """A checked source of markets. It holds all its data, and pickles.

    `carriers` has every id that can appear, sorted. `hashes` maps each file's name to its SHA-256.
    `flaws` are doubts about the files themselves. `day` is set if each round is a day of auctions.
    """

    settings: ScenarioSettings
    carriers: tuple[str, ...]
    hashes: Mapping[str, str]
    day: DaySettings | None = field(default=None, kw_only=True)
    flaws: list[str] = field(default_factory=list, kw_only=True)
    _judged: list[Sequence[str]] = field(default_factory=list, kw_only=True)

    def __repr__(self) -> str:
        return f"<Scenario {self.settings.source!r}: {len(self.carriers)} carriers>"

    @property
    def fixed(self) -> bool:
        """Whether every round of a replication has the same market."""
        return self.settings.redraw == "never"

    @property
    def listed(self) -> bool:
        """Whether files list the carriers, so that there are no more to draw."""
        return False

    @property
    def typical_round(self) -> int:
        """The round by which the source is judged."""
        return 0

    def doubts(self, seed: int, max_bundle: int | None) -> list[str]:
        """Why the figures of a run on this source may be senseless, a sentence or two for each.

        A user's source, and any source of days, is judged once, by its first typical round. It
        warns of what is found.
        """
        if self._awaits_judgement:
            rounds = self.days if self.day else self.draws
            with suppress(InputError):  # The jobs will report a market that cannot be built.
                rounds(seed, 0, max_bundle)(self.typical_round)
        return [doubt for found in self._judged for doubt in found]

    @property
    def _awaits_judgement(self) -> bool:
        return bool(self.hashes or self.day) and not self._judged

    def judge(self, number: int, draw: DrawnMarket | DrawnDay) -> None:
        """Look at a round's draw, if it is the first typical one."""
        if not self._awaits_judgement or number != self.typical_round:
            return
        found, note = [], None
        if isinstance(draw, DrawnDay) and not draw.timetable.meets:
            found = [_NOBODY_MEETS]
        elif self.hashes:
            found = sanity.doubts(draw.market, draw.trips)
            note = sanity.unserved(draw.market, draw.trips)
        when = "" if self.fixed else f"Round {number}: "
        self._judged.append([*self.flaws, *(when + doubt for doubt in found)])
        for sentence in [*self._judged[0], *([when + note] if note else [])]:
            log.warning(sentence)

    def on(self, day: DaySettings | None) -> Scenario:
        """The same source under other settings of [day], without reading it again."""
        return self if day == self.day else replace(self, day=day, _judged=[])

    def types(
        self, seed: int, replication: int, max_bundle: int | None, count: int | None = None
    ) -> Types:
        """The orders of a replication's first round, with a pool of `count` carriers."""
        meeting = self.settings.carriers
        if not self.listed:
            meeting = GENERATED if meeting is None else meeting
            count = max(100, 15 * meeting) if count is None else count
        elif (count or 0) > len(self.carriers):
            raise InputError(
                f"equilibrium.types is {count}, but {self.settings.source} has only "
                f"{len(self.carriers)} carriers. Lower it, or leave it out to use them all."
            )
        settings = self.settings.model_copy(update={"carriers": count, "redraw": "never"})
        drawn = replace(self, settings=settings).draws(seed, replication, max_bundle)(0)
        market = drawn.market
        if (meeting or 0) > len(market.carriers):
            raise InputError(
                f"An auction draws {meeting} carriers from a pool of only {len(market.carriers)}. "
                "Lower scenario.carriers, or raise equilibrium.types."
            )
        return Types(drawn, None, len(market.carriers) if meeting is None else meeting)

    def draws(
        self, seed: int, replication: int, max_bundle: int | None
    ) -> Callable[[int], DrawnMarket]:
        """The function from a round's number, from 0, to its draw. `max_bundle` is the cap M."""
        _check_cap(max_bundle)
        return _Draws(self, seed, replication, partial(self._market, max_bundle), self.fixed)

    def days(
        self, seed: int, replication: int, max_bundle: int | None
    ) -> Callable[[int], DrawnDay]:
        """`draws`, where each round is a day of auctions."""
        _check_cap(max_bundle)
        # Even where the orders and carriers are fixed, their arrivals may be drawn anew.
        fixed = self.settings.redraw == "never"
        return _Draws(self, seed, replication, partial(self._day, max_bundle), fixed)

    def _market(self, max_bundle: int | None, moment: Moment) -> DrawnMarket:
        goods = self._draw(moment, max_bundle).goods
        if isinstance(goods, Market):
            return DrawnMarket(goods)
        return DrawnMarket.of(goods, max_bundle)

    def _day(self, max_bundle: int | None, moment: Moment) -> DrawnDay:
        assert self.day is not None
        supply = self._draw(moment, max_bundle)
        streams = moment.orders("arrives"), moment.carriers("arrives")
        goods, timetable = schedule(supply, self.settings, self.day, *streams)
        return DrawnDay(goods, timetable, max_bundle)

    @abstractmethod
    def _draw(self, moment: Moment, max_bundle: int | None) -> Supply:
        """One round's orders and carriers. It routes nothing: a day routes only those who meet.

        A source with times of its own returns them as `Supply.times`, for just the orders and
        carriers that it returns. If its times hold dates, it takes date number `moment.round`,
        counts that day's times and windows from the date's midnight, and is not `fixed`.
        """


def _check_cap(max_bundle: int | None) -> None:
    whole = isinstance(max_bundle, int | np.integer) and max_bundle >= 1
    if max_bundle is not None and not whole:
        raise InputError(f"bidding.max_bundle is {max_bundle!r}. Give a whole number from 1.")


@dataclass
class _Draws(Generic[D]):
    """One replication's draws. It keeps only the last, so that memory stays flat."""

    scenario: Scenario
    seed: int
    replication: int
    build: Callable[[Moment], D]
    fixed: bool
    last: tuple[int, D] | None = None

    def __call__(self, number: int) -> D:
        number = 0 if self.fixed else number
        if self.last is None or self.last[0] != number:
            moment = Moment(self.seed, self.replication, number, self.scenario.settings.redraw)
            self.last = number, self.build(moment)
            self.scenario.judge(*self.last)
        return self.last[1]
