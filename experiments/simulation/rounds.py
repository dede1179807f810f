"""What the model asks of a round, which is one auction or a day of them.

A `Round` lasts as long as its draw. Each time it is played it gives a `Played`, which regret,
feedback and records all question. A carrier is known by its position among the round's carriers.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from crowdbid.agents import View
from crowdbid.agents.carrier import Carrier, bid_jointly
from crowdbid.arrays import Floats, Ints
from crowdbid.experiments.config.experiment import Experiment
from crowdbid.mechanisms.repeatable import Series
from crowdbid.regret.measure import Method, Regrets
from crowdbid.regret.play import BestResponse
from crowdbid.scenarios.routing.trips import Trips
from crowdbid.seeds import derive, derive_each, priorities_under


class Auctioneer(NamedTuple):
    """What is the same in all of a model's rounds. `name` is the mechanism's."""

    experiment: Experiment
    replication: int
    rule: Series
    name: str

    def tie_seed(self, number: int) -> int:
        """The seed of the carriers' priority in a round. In a day, all auctions share it."""
        return derive(self.experiment.seed, self.replication, "ties", number)

    def tie_orders(self, carriers: tuple[str, ...], numbers: Iterable[int]) -> Ints:
        """For each of many rounds, the carriers' positions by rising priority."""
        seeds = derive_each((self.experiment.seed, self.replication, "ties"), numbers)
        return priorities_under(carriers, seeds).argsort(axis=1)

    def is_last(self, number: int) -> bool:
        """Whether no round follows this one."""
        return number + 1 >= self.experiment.rounds


class Roster:
    """Carriers in a market's order. Each of `rings` has the positions of some that bid as one."""

    def __init__(self, carriers: Iterable[Carrier]) -> None:
        self.carriers = list(carriers)
        self._alone: list[Carrier] = []
        rings = defaultdict(list)
        for index, carrier in enumerate(self.carriers):
            if hasattr(carrier.strategy, "bid_jointly"):
                rings[id(carrier.strategy)].append(index)
            else:
                self._alone.append(carrier)
        self.rings: list[Ints] = [np.array(ring) for ring in rings.values()]

    def collect_bids(self, capped: bool) -> Floats:
        """`ask` them, and give their prices as one array."""
        self.ask()
        return Carrier.seal(self.carriers, capped)

    def ask(self) -> None:
        """Have all bid on the views that they were shown."""
        for carrier in self._alone:
            carrier.bid()
        for ring in self.rings:
            bid_jointly([self.carriers[index] for index in ring])

    def sent(self) -> list[Hashable]:
        """All of the carriers' side that bears on the round. Equal lists mean equal rounds."""
        sent: list[Hashable] = []
        for carrier in self.carriers:
            sent += carrier.label, carrier.sent
        for carrier in self._alone:
            sent.append(carrier.observes)
        return sent


class WonBundle(NamedTuple):
    """A carrier, the positions of the orders that it won, their true cost, and the minute."""

    carrier: int
    orders: Ints
    cost: float
    time: float | None = None


class Played(Protocol):
    """A round that has been played. Its replays must all come before any strategy learns."""

    payments: Floats
    utilities: Floats

    @property
    def won(self) -> Ints:
        """For each carrier, the position in its last view of the bundle that it won, or -1."""

    @property
    def exact(self) -> bool:
        """Whether no solver limit cut into the play."""

    def measure(self, method: Method, carriers: Ints | None, budget: int | None) -> Regrets:
        """The gain and regret of these carriers, by default all."""

    def joint_gain(self, ring: Ints) -> tuple[float, bool]:
        """A ring's utility less its utility had all of it been truthful, and if that is exact."""

    def payoffs(self, carriers: Sequence[int]) -> tuple[dict[int, Floats], bool]:
        """What each of these carriers' alternatives would have earned, and if that is exact."""

    def best_response(self, carrier: int, known: Regrets) -> BestResponse:
        """The report that a best-responding carrier sends next."""

    def close(self) -> None:
        """Follows the last replay."""

    def totals(self) -> dict[str, Any]:
        """Its columns of `rounds`."""

    def awards(self) -> dict[str, Any]:
        """Its columns of `carriers` that say what each won."""

    def auctions(self) -> Mapping[str, Any] | None:
        """Its columns of `auctions`, or None if the round is itself the one auction."""

    def wins(self) -> list[WonBundle]:
        """Who won what, for a map."""


class Round(Protocol):
    """One draw with its carriers, ready to be played."""

    roster: Roster
    trips: Trips | None

    def views(self) -> dict[str, View]:
        """What each carrier is about to see, by its id."""

    def play(self, number: int) -> Played:
        """Collect the bids, and clear them."""
