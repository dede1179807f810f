"""A day's auctions, and the same day played again with some carriers' reports changed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from crowdbid.agents import Report
from crowdbid.agents.carrier import Carrier
from crowdbid.arrays import Floats
from crowdbid.errors import PluginError
from crowdbid.experiments.simulation.course import Chances, ClearedAuction, Opening
from crowdbid.experiments.simulation.rounds import Auctioneer, Roster
from crowdbid.experiments.simulation.understudies import Understudies, bids_in
from crowdbid.mechanisms import Mechanism
from crowdbid.mechanisms.payments.capped import CappedRule
from crowdbid.mechanisms.payments.function import PaymentRule
from crowdbid.mechanisms.payments.posted_price import PostedPrice
from crowdbid.mechanisms.payments.vcg import PayAsBid
from crowdbid.mechanisms.registry import PATHS
from crowdbid.mechanisms.repeatable import Series
from crowdbid.money import total
from crowdbid.regret.day import Fate
from crowdbid.regret.play import Play
from crowdbid.scenarios.day import DrawnDay

Policy = Callable[[Opening, int, Report], Floats]
"""The prices that a carrier sends in an auction, given what its own strategy would send."""

_NOTHING_TO_SELL = PostedPrice()
"""Any built-in rule can clear an auction without orders, so that a user's need not."""


class DayOfAuctions:
    """Plays a day as it is made. It is the `Day` that `regret/day.py` measures."""

    def __init__(self, draw: DrawnDay, roster: Roster, auctioneer: Auctioneer, number: int) -> None:
        self._draw, self._agents, self._auctioneer = draw, roster.carriers, auctioneer
        self._seed = auctioneer.tie_seed(number)
        self._understudies = Understudies(roster, auctioneer.experiment.regret.method != "none")
        self.auctions: list[ClearedAuction] = []
        self._stays: list[list[ClearedAuction]] = [[] for _ in roster.carriers]
        count, held = len(draw.timetable.times), None
        for at in range(count):
            opening = Opening(draw, auctioneer.experiment, at, held)
            reports = bids_in(opening, {each: self._agents[each] for each in opening.seats})
            last = at + 1 == count and auctioneer.is_last(number)
            held = self._hold(opening, reports, _asks(opening, reports), auctioneer.rule, last)
            self.auctions.append(held)
            for carrier in opening.seats:
                self._stays[carrier].append(held)

    def _hold(
        self,
        opening: Opening,
        reports: Mapping[int, Report],
        asks: Floats,
        rule: Series,
        last: bool = False,
    ) -> ClearedAuction:
        """Clear one auction. A rule that adapts has its `update` after each that has an order."""
        stage, name, as_found = opening.stage, self._auctioneer.name, rule.begin()
        mechanism = rule.begin() if len(opening.orders) else _NOTHING_TO_SELL
        play = Play(
            stage.market, mechanism, asks, name=name, seed=self._seed, max_bids=stage.max_bids
        )
        if len(opening.orders):
            rule.end(play.clearing.bids, play.outcome, last)
        return ClearedAuction(opening, reports, as_found, play)

    @cached_property
    def separable(self) -> bool:
        rule = self._auctioneer.rule
        return not rule.adapts and _ignores_losers(rule.mechanism)

    def bids_alone(self, carrier: int) -> bool:
        return self._understudies.alone(carrier)

    def stay(self, carrier: int) -> list[ClearedAuction]:
        return self._stays[carrier]

    def waiting(
        self, carrier: int, to_beat: Callable[[], float] = lambda: -math.inf
    ) -> Iterator[ClearedAuction]:
        stay = self._stays[carrier]
        # A loser stayed to the end, and so did a carrier that won its last auction.
        if not stay or stay[-1].number == self._draw.timetable.of_carriers.last[carrier]:
            return
        won = stay[-1]
        if not self.separable:
            yield from islice(self._replay([carrier], _silent, won.number), 1, None)
            return
        chances = Chances(self._draw, carrier, won.number, self._pays_within_fees, to_beat())
        chances.keep(won.number, won.opening.orders, to_beat())
        auctions = self._replay([carrier], _silent, won.number, priced=chances.any_in)
        while chances.any_left:
            held = next(auctions)
            # A solver limit in any auction must come to light, even in one that cannot pay.
            if chances.any_in(held.number) or not held.play.outcome.exact:
                yield held
            chances.keep(held.number, held.unwon, to_beat())

    @cached_property
    def _pays_within_fees(self) -> bool:
        """Whether it is known that no bundle is paid more than its fees."""
        mechanism = self._auctioneer.rule.mechanism
        reserve = getattr(mechanism, "reserve", 1)
        return _is_built_in(mechanism) and not callable(reserve) and reserve <= 1

    def truthful(self, carrier: int) -> list[ClearedAuction]:
        return self._whole_stay(carrier, _truthful)

    def following(self, carrier: int, plan: Mapping[int, Floats]) -> list[ClearedAuction]:
        def planned(opening: Opening, _: int, own: Report) -> Floats:
            prices = plan.get(opening.number)
            # Under a solver's time limit, a replay need not lead to the same open bundles.
            fits = prices is not None and prices.shape == np.shape(own.prices)
            return np.asarray(prices) if fits else _silent(opening, carrier, own)

        return self._whole_stay(carrier, planned)

    def joint_gain(self, ring: Sequence[int]) -> tuple[float, bool]:
        """The members' utility less what all would earn with the truth, and if that is exact."""
        played = [Fate.of(member, self._stays[member]).utility for member in ring]
        members = [member for member in ring if self._stays[member]]
        start = min((self._stays[member][0].number for member in members), default=0)
        forgone, exact = [], True
        for held in self._replay(members, _truthful, start):
            seats = [held.seats[member] for member in members if member in held.seats]
            forgone += held.play.utilities[seats].tolist()
            exact &= held.play.outcome.exact
        return total([total(played), -total(forgone)]), exact

    def payoffs(self, carriers: Sequence[int]) -> tuple[dict[int, Floats], bool]:
        """What each carrier would have earned with each of its alternatives, kept to all day."""
        if self.separable:
            return self._payoffs_by_first_wins(carriers)
        payoffs, exact = {}, True
        for carrier in carriers:
            fates = [
                Fate.of(carrier, self._whole_stay(carrier, self._alternative(action)))
                for action in range(self._actions(carrier))
            ]
            payoffs[carrier] = np.array([fate.utility for fate in fates])
            exact &= all(fate.exact for fate in fates)
        return payoffs, exact

    def _payoffs_by_first_wins(self, carriers: Sequence[int]) -> tuple[dict[int, Floats], bool]:
        """Until an alternative wins, the day is that without the carrier: see `regret/day.py`."""
        payoffs = {carrier: np.full(self._actions(carrier), np.nan) for carrier in carriers}

        def settle(held: ClearedAuction, present: Sequence[int]) -> bool:
            reports = {held.seats[at]: self._alternatives(at, held.reports[at]) for at in present}
            utilities, won, exact = held.play.alternatives(reports)
            for carrier in present:
                own, seat = payoffs[carrier], held.seats[carrier]
                first_win = np.isnan(own) & (won[: len(own), seat] >= 0)
                own[first_win] = utilities[: len(own), seat][first_win]
            return exact and held.play.outcome.exact

        exact = True
        for held in self.auctions:
            if present := [carrier for carrier in held.seats if carrier in payoffs]:
                exact &= settle(held, present)
        for carrier, own in payoffs.items():
            later = self.waiting(carrier)
            while np.isnan(own).any() and (next_one := next(later, None)):
                exact &= settle(next_one, [carrier])
        return {carrier: np.nan_to_num(own) for carrier, own in payoffs.items()}, exact

    def _actions(self, carrier: int) -> int:
        alternatives = self._agents[carrier].report.alternatives
        assert alternatives is not None
        return len(alternatives)

    def _alternatives(self, carrier: int, report: Report) -> Floats:
        if report.alternatives is None or len(report.alternatives) != self._actions(carrier):
            agent: Carrier = self._agents[carrier]
            raise PluginError(
                f"The strategy {agent.label!r} of carrier {agent.name!r} must list the same "
                "number of alternatives in every auction of a day."
            )
        return report.alternatives

    def _alternative(self, action: int) -> Policy:
        return lambda opening, carrier, own: self._alternatives(carrier, own)[action]

    def _whole_stay(self, carrier: int, policy: Policy) -> list[ClearedAuction]:
        stay = self._stays[carrier]
        return list(self._replay([carrier], policy, stay[0].number)) if stay else []

    def _replay(
        self,
        carriers: Sequence[int],
        policy: Policy,
        start: int,
        priced: Callable[[int], bool] = lambda number: True,
    ) -> Iterator[ClearedAuction]:
        """The auctions from number `start` on if these carriers follow a policy from then.

        It ends when they have all won or left. Up to the first changed bid, it gives the real ones.
        Of an auction whose number is not `priced`, only the winners are sure to be right.
        """
        last = self._draw.timetable.of_carriers.last
        rule: Series | None = None  # Set once the day has left its real course.
        held, number, pending = None, start, set(carriers)
        while pending:
            real = self.auctions[number]
            opening, reports = real.opening, real.reports
            if rule is not None:
                opening = Opening(self._draw, self._auctioneer.experiment, number, held)
                reports = self._understudies.reports(opening, self._stays, pending)
            asks, present = _asks(opening, reports), pending & opening.seats.keys()
            for carrier in present:
                rows = opening.stage.market.rows(opening.seats[carrier])
                asks[rows] = policy(opening, carrier, reports[carrier])
            if rule is None and not np.array_equal(asks, real.play.asks):
                rule = self._rule_from(real)
            held = real
            if rule is not None:
                held = self._hold(
                    opening, reports, asks, rule if priced(number) else self._unpriced
                )
            yield held
            won = held.play.won
            pending -= {at for at in present if won[opening.seats[at]] >= 0 or last[at] == number}
            number += 1

    def _rule_from(self, held: ClearedAuction) -> Series:
        """The rule as an auction found it, to go its own way from there."""
        if self._auctioneer.rule.adapts:
            return Series(lambda: held.mechanism, self._auctioneer.name)
        return self._unchanging

    @cached_property
    def _unchanging(self) -> Series:
        """The real auctions check the rule, so that the replays need not."""
        auctioneer = self._auctioneer
        return Series(lambda: auctioneer.rule.mechanism, auctioneer.name, trusted=True)

    @cached_property
    def _unpriced(self) -> Series:
        """A rule with the same winners. Paying their bids spares a solve for each of them."""
        rule = self._auctioneer.rule.mechanism
        if not isinstance(rule, CappedRule) or rule.time_limit is not None:
            return self._unchanging
        as_bid = PayAsBid(backend=rule.backend, reserve=rule.reserve)
        return Series(lambda: as_bid, self._auctioneer.name, trusted=True)


def _asks(opening: Opening, reports: Mapping[int, Report]) -> Floats:
    sent = [reports[carrier].prices for carrier in opening.seats if carrier in reports]
    return np.concatenate([np.zeros(0), *sent])


def _silent(opening: Opening, carrier: int, own: Report) -> Floats:
    return np.full(np.shape(own.prices), np.inf)


def _truthful(opening: Opening, carrier: int, own: Report) -> Floats:
    stage = opening.stage
    return stage.truthful[stage.market.rows(opening.seats[carrier])]


def _ignores_losers(mechanism: Mechanism) -> bool:
    """Whether it is known that losing bids change no one's bundle, and are not paid.

    Every built-in allocation has the first property, ties included. A function that prices one
    winner at a time pays no loser, and `capped_by_vcg` is checked not to.
    """
    if type(mechanism) is PaymentRule:
        design = mechanism.design
        return not callable(design.allocation) and (design.capped_by_vcg or not design.joint)
    return _is_built_in(mechanism)


def _is_built_in(mechanism: Mechanism) -> bool:
    """A user's subclass is not."""
    kind = type(mechanism)
    return f"{kind.__module__}:{kind.__name__}" in PATHS.values()
