"""Regret and gain over a day of auctions.

A carrier's report is one for each auction of its stay, and its rivals keep their strategies.
Suppose that losing bids change nothing for the others, that the rule never adapts, and that each
rival's bids depend only on what that rival has seen. Then, until the carrier wins, the day runs as
it would without it. Let u_k be its best utility in auction k of that day. It wins at most once, so

    its best utility for the day = max over k of u_k.

The real day is that day up to the carrier's win, so only the rest of its stay is played again.
The truth earns what it earns in the first of those auctions that it wins, say auction t, and

    price_regret  = max over k <= t of u_k, less the truth's utility
    timing_regret = regret - price_regret.

Without those suppositions, "bid as played, pass up any win, and send the best report in auction k"
is still a plan that the carrier could follow. The best such plan is replayed, for a lower bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.money import TICKS, snap
from crowdbid.regret.bounds import surplus
from crowdbid.regret.measure import (
    FIGURES,
    Earned,
    Method,
    Regrets,
    best_responses,
    enter_gains,
    enter_regrets,
    truthfully,
)
from crowdbid.regret.play import Play

DAY_FIGURES = ("best_time", "price_regret", "timing_regret")


class Held(Protocol):
    """One auction of a day, real or replayed. A carrier is known by its position in the day."""

    @property
    def number(self) -> int:
        """Its position among the day's auctions."""

    @property
    def time(self) -> float:
        """Its minute."""

    @property
    def seats(self) -> Mapping[int, int]:
        """Each open carrier's position in the market of `play`."""

    @property
    def play(self) -> Play:
        """The auction as it was cleared."""


class Day(Protocol):
    """A day that has been played, and can be played again with one carrier's reports changed."""

    @property
    def auctions(self) -> Sequence[Held]:
        """The real auctions."""

    @property
    def separable(self) -> bool:
        """Whether losing bids change nothing, and earn nothing, under a rule that never adapts."""

    def stay(self, carrier: int) -> Sequence[Held]:
        """The real auctions in which the carrier was open."""

    def waiting(self, carrier: int, to_beat: Callable[[], float] = ...) -> Iterator[Held]:
        """The auctions after its win, to the end of its stay, had it sent no bid from then on.

        A separable day may leave out those in which it could not earn more than `to_beat()`.
        """

    def truthful(self, carrier: int) -> Sequence[Held]:
        """The auctions in which it would have been open, had it told the truth in each."""

    def following(self, carrier: int, plan: Mapping[int, Floats]) -> Sequence[Held]:
        """Likewise, had it sent these reports in the auctions of these numbers, and else none."""

    def bids_alone(self, carrier: int) -> bool:
        """Whether no other carrier's strategy sees this one's views."""


class Fate(NamedTuple):
    """What a report for the day brings a carrier. If it wins, that is `row` of the market in `at`.

    `sent` is its report in that auction, and `exact` is false if a solver limit cut in.
    """

    utility: float = 0.0
    exact: bool = True
    at: Held | None = None
    row: int = -1
    sent: Floats | None = None

    @property
    def time(self) -> float:
        """The minute of its win, or NaN."""
        return self.at.time if self.at and self.row >= 0 else math.nan

    @classmethod
    def of(cls, carrier: int, auctions: Sequence[Held]) -> Fate:
        """What the carrier got in all the auctions in which it was open."""
        if not auctions:
            return cls()
        utility = float(snap(sum(held.play.utilities[held.seats[carrier]] for held in auctions)))
        exact = all(held.play.outcome.exact for held in auctions)
        last, seat = auctions[-1], auctions[-1].seats[carrier]
        sent = last.play.asks[last.play.market.rows(seat)]
        return cls(utility, exact, last, int(last.play.won[seat]), sent)


class Fates(NamedTuple):
    """A carrier's day as played, with the truth, with its best report, and with its best report
    that does not wait past the truth's win.
    """

    played: Fate
    truth: Fate
    best: Fate
    prompt: Fate


@dataclass
class Examiner:
    """Finds carriers' verdicts. It notes whether any best report had to be `searched` for."""

    day: Day
    method: Method
    budget: int | None = None
    searched: bool = False
    _truths: dict[int, dict[int, Fate]] = field(default_factory=dict)
    _bests: dict[int, dict[int, Fate]] = field(default_factory=dict)

    def verdicts(self, carriers: Sequence[int]) -> Iterator[Fates]:
        """The verdict of each of these carriers."""
        # In a real auction all are examined at once, and share the solver's work.
        wanted = set(carriers)
        for held in self.day.auctions:
            present = [carrier for carrier in held.seats if carrier in wanted]
            if present and self.day.separable:
                self._truths[held.number] = _truths(held, present)
            if present and self.method != "gain":
                self._bests[held.number] = self._best_reports(held, present)
        return map(self._separable if self.day.separable else self._replayed, carriers)

    def proves(self, carrier: int) -> bool:
        """After its verdict: whether no report at all can beat the carrier's best."""
        return self.day.separable and self.day.bids_alone(carrier) and not self.searched

    def _best_reports(self, held: Held, carriers: list[int]) -> dict[int, Fate]:
        """What its best report would bring each of these carriers in one auction."""
        seats = np.array([held.seats[carrier] for carrier in carriers])
        responses, searched = best_responses(held.play, seats, self.method, self.budget)
        self.searched |= searched
        fates = {}
        for carrier, seat, best in zip(carriers, seats.tolist(), responses, strict=True):
            row = held.play.market.starts.item(seat) + best.won if best.won >= 0 else -1
            fates[carrier] = Fate(best.utility, best.exact, held, row, best.report)
        return fates

    def _truth_in(self, held: Held, carrier: int) -> Fate:
        real = held is self.day.auctions[held.number]
        return (self._truths[held.number] if real else _truths(held, [carrier]))[carrier]

    def _best_in(self, held: Held, carrier: int) -> Fate:
        real = held is self.day.auctions[held.number]
        return (self._bests[held.number] if real else self._best_reports(held, [carrier]))[carrier]

    def _separable(self, carrier: int) -> Fates:
        truth = best = prompt = Fate()
        exact = True

        def to_beat() -> float:
            """Until the truth has won, every auction counts."""
            return best.utility if truth.row >= 0 else -math.inf

        for held in chain(self.day.stay(carrier), self.day.waiting(carrier, to_beat)):
            if self.method != "gain":
                here = self._best_in(held, carrier)
                best = max(best, here, key=_utility)  # Of equally good auctions, the earliest.
                exact &= here.exact
            if truth.row < 0:
                truth, prompt = self._truth_in(held, carrier), best
            exact &= truth.exact and held.play.outcome.exact
            if truth.row >= 0 and self.method == "gain":
                break
        played = Fate.of(carrier, self.day.stay(carrier))
        return Fates(played, truth._replace(exact=exact), best, prompt)

    def _replayed(self, carrier: int) -> Fates:
        played = Fate.of(carrier, self.day.stay(carrier))
        truth = Fate.of(carrier, self.day.truthful(carrier))
        if self.method == "gain":
            return Fates(played, truth, truth, truth)
        auctions = chain(self.day.stay(carrier), self.day.waiting(carrier))
        course = [self._best_in(held, carrier) for held in auctions]
        # A comparison with NaN is false, so a truth that never wins rules nothing out.
        early = [each for each in course if each.at and not each.at.time > truth.time]
        known = [truth] if played.time > truth.time else [truth, played]
        prompt = max([*known, self._best_plan(carrier, early)], key=_utility)
        later = [self._best_plan(carrier, course)] if len(early) < len(course) else []
        return Fates(played, truth, max([prompt, played, *later], key=_utility), prompt)

    def _best_plan(self, carrier: int, course: list[Fate]) -> Fate:
        """Replay the best of these reports, each for one auction of the carrier's course."""
        if not course:
            return Fate()
        best = max(course, key=_utility)
        assert best.at is not None
        assert best.sent is not None
        plan = {best.at.number: best.sent}
        for held in self.day.stay(carrier):
            seat, play = held.seats[carrier], held.play
            if held.number < best.at.number and play.won[seat] < 0:
                plan[held.number] = play.asks[play.market.rows(seat)]
        return Fate.of(carrier, self.day.following(carrier, plan))


def _truths(held: Held, carriers: list[int]) -> dict[int, Fate]:
    """What the truth would bring each of these carriers in one auction."""
    play, seats = held.play, [held.seats[carrier] for carrier in carriers]
    utilities, rows, exact = (each.tolist() for each in truthfully(play, np.array(seats)))
    return {
        carrier: Fate(utility, solved, held, row, play.truthful[play.market.rows(seat)])
        for carrier, seat, utility, row, solved in zip(
            carriers, seats, utilities, rows, exact, strict=True
        )
    }


def _utility(fate: Fate) -> float:
    return fate.utility


def measure_day(
    day: Day, count: int, method: Method, carriers: Ints | None = None, budget: int | None = None
) -> Regrets:
    """Measure the given carriers, by default all `count` of the day."""
    figures = {name: np.full(count, np.nan) for name in (*FIGURES, *DAY_FIGURES)}
    result = Regrets(figures, [None] * count)
    who = np.arange(count) if carriers is None else carriers
    if method == "none" or not len(who):
        return result
    examiner = Examiner(day, method, budget)
    # A fate holds on to a whole auction, so only its figures are kept.
    table = np.array(
        [[_figures(fate) for fate in each] for each in examiner.verdicts(who.tolist())]
    )
    played, truth, best, prompt = (_earned(table[:, kind]) for kind in range(len(Fates._fields)))
    enter_gains(result, who, played, truth)
    if method == "gain":
        return result

    unproven = {carrier for carrier in who.tolist() if not examiner.proves(carrier)}
    enter_regrets(result, who, played, truth, best, unproven)
    _, truth_time, best_time, _ = table[:, :, _TIME].T
    regret = figures["regret"][who]
    figures["best_time"][who] = np.where(regret == 0, truth_time, best_time)
    figures["price_regret"][who] = snap(prompt.utilities - truth.utilities)
    # One lower bound less another bounds nothing.
    exact = [result.kinds[carrier] == "exact" for carrier in who.tolist()]
    figures["timing_regret"][who] = np.where(exact, snap(best.utilities - prompt.utilities), np.nan)
    return result


_UTILITY, _SURPLUS, _EXACT, _TIME = range(4)
"""The columns of a fate's figures."""


def _figures(fate: Fate) -> tuple[float, float, float, float]:
    ticks = surplus(fate.at.play.market, np.array([fate.row]))[0] if fate.at else 0
    return fate.utility, ticks / TICKS, fate.exact, fate.time


def _earned(figures: Floats) -> Earned:
    wins = ~np.isnan(figures[:, _TIME])
    return Earned(figures[:, _UTILITY], wins, figures[:, _SURPLUS], figures[:, _EXACT] == 1)
