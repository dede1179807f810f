"""What carriers would bid in the auctions of a day that went otherwise.

A strategy's bid may depend on all that it has seen since dawn. So a copy of it, made at dawn with
its random stream, is shown the other day's views. The strategy itself never learns of a replay.
A `steady` one needs no copy: once it has bid in a day, its report depends on the view alone.
"""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterator, Sequence
from copy import copy

import numpy as np

from crowdbid.agents import Report
from crowdbid.agents.carrier import Carrier
from crowdbid.errors import PluginError
from crowdbid.experiments.simulation.course import ClearedAuction, Opening
from crowdbid.experiments.simulation.rounds import Roster
from crowdbid.plugins import own_copy
from crowdbid.seeds import seeded_globals

Attended = Sequence[Sequence[ClearedAuction]]
"""For each carrier, the real auctions in which it was open."""

_MEND = 'To play without replays, set regret.method = "none" and observe only "own".'


def bids_in(opening: Opening, agents: dict[int, Carrier]) -> dict[int, Report]:
    """Show an auction to these open carriers, and give their checked reports."""
    for carrier, agent in agents.items():
        agent.show(opening.view(carrier, agent))
    prices = Roster(agents.values()).collect_bids(opening.stage.max_bids is not None)
    reports, begin = {}, 0
    for carrier, agent in agents.items():
        end = begin + np.size(agent.report.prices)
        reports[carrier] = Report(prices[begin:end], *agent.report[1:])
        begin = end
    return reports


class _Understudy:
    """Stands in for one strategy, and so for a lone carrier or a whole ring, its `members`."""

    def __init__(self, members: dict[int, Carrier], copied: bool) -> None:
        self.members, self.speaker = members, next(iter(members.values()))
        self._steady = _is_steady(self.speaker.strategy)
        self._dawn = None
        if copied and not self._steady:
            original = self.speaker.strategy, self.speaker.stream
            self._dawn = None if (dawn := own_copy(original)) is original else dawn
        self._known: dict[Hashable, dict[int, Report]] = {}

    def reports(self, opening: Opening, stays: Attended) -> dict[int, Report]:
        """The reports of its members that are open."""
        if not self._known:
            self._learn(stays)
        if (key := self._key(opening)) not in self._known:
            seen = [opening] if self._steady else [*self._seen(opening)][::-1]
            self._known[key] = self._rehearse(seen)[-1]
        return self._known[key]

    def _learn(self, stays: Attended) -> None:
        """Note the real reports, and make sure that a copy would send them too."""
        by_number = {held.number: held for member in self.members for held in stays[member]}
        own = [by_number[number] for number in sorted(by_number)]
        sent = [{at: held.reports[at] for at in self.members if at in held.seats} for held in own]
        self._known = dict(zip((self._key(held.opening) for held in own), sent, strict=True))
        if self._steady:
            return
        for then, now in zip(sent, self._rehearse([held.opening for held in own]), strict=True):
            if not all(np.array_equal(then[at].prices, now[at].prices) for at in then):
                raise self._failure(
                    "bids otherwise when a copy of it is shown the same day again, so replays "
                    "would measure nothing. Draw random numbers only from its `rng`, and keep "
                    "state only in the strategy itself."
                )

    def _seen(self, opening: Opening) -> Iterator[Opening]:
        """The auctions so far in which a member was open, from the latest back."""
        alone, each = len(self.members) == 1, opening
        while True:
            if not each.seats.keys().isdisjoint(self.members):
                yield each
            elif alone:
                return
            if each.before is None:
                return
            each = each.before.opening

    def _key(self, opening: Opening) -> Hashable:
        """All that its reports in this auction depend on."""
        if self._steady:
            return opening.number, *map(opening.sights.get, self.members)
        return tuple(
            (each.number, *map(each.sights.get, self.members)) for each in self._seen(opening)
        )

    def _rehearse(self, openings: Sequence[Opening]) -> list[dict[int, Report]]:
        """Show a stand-in these auctions in turn."""
        agents = {carrier: copy(agent) for carrier, agent in self.members.items()}

        def bids() -> list[dict[int, Report]]:
            return [
                bids_in(each, {at: agent for at, agent in agents.items() if at in each.seats})
                for each in openings
            ]

        if self._steady:
            return bids()
        if self._dawn is None:
            raise self._failure("could not be copied at dawn, which replays of a day need.")
        strategy, stream = own_copy(self._dawn)
        for agent in agents.values():
            agent.strategy, agent.stream = strategy, stream
        with seeded_globals("understudy"):  # Even a careless strategy must not move the play.
            return bids()

    def _failure(self, cause: str) -> PluginError:
        who = f"The strategy {self.speaker.label!r} of carrier {self.speaker.name!r}"
        return PluginError(f"{who} {cause} {_MEND}")


def _is_steady(strategy: object) -> bool:
    """Whether the class that defines how it bids says so. A user's subclass may bid otherwise."""
    for cls in type(strategy).__mro__:
        if "bid" in vars(cls) or "bid_jointly" in vars(cls):
            return bool(vars(cls).get("_steady"))
    return False


class Understudies:
    """The understudies of a day's carriers. They are cast at dawn, before any bid.

    Unless the day is `measured`, only a strategy that observes replays gives cause to copy any.
    """

    def __init__(self, roster: Roster, measured: bool) -> None:
        agents = roster.carriers
        copied = measured or any(
            getattr(agent.strategy, "observes", "own") != "own" for agent in agents
        )
        self._of: dict[int, _Understudy] = {}
        for ring in roster.rings:
            members = {carrier: agents[carrier] for carrier in ring.tolist()}
            self._of |= dict.fromkeys(members, _Understudy(members, copied))
        for carrier, agent in enumerate(agents):
            if carrier not in self._of:
                self._of[carrier] = _Understudy({carrier: agent}, copied)

    def alone(self, carrier: int) -> bool:
        """Whether the carrier has its strategy to itself."""
        return len(self._of[carrier].members) == 1

    def reports(
        self, opening: Opening, stays: Attended, wanted: Container[int]
    ) -> dict[int, Report]:
        """What the open carriers would send. One without a bundle is asked only if `wanted`."""
        found: dict[int, Report] = {}
        for carrier, sight in opening.sights.items():
            if (sight or carrier in wanted) and carrier not in found:
                found |= self._of[carrier].reports(opening, stays)
        return found
