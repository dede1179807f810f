"""What a strategy sees, sends and is told. All of it is plain data about one carrier."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from crowdbid.arrays import Bundles, Floats, Frozen, read_only
from crowdbid.money import snap

OBSERVES = ("own", "replays", "best_response")
"""What a strategy's `observes` attribute may say. See `Feedback`."""


class RouteClaim(NamedTuple):
    """A false route: a share of the true detour tolerance, and limits below the true ones."""

    tolerance: float = 1.0
    capacity: int | None = None
    max_orders: int | None = None


def savings_of(fees: Floats, costs: Floats) -> Floats:
    """`View.savings`, which is quicker to work out for a whole market than view by view."""
    return read_only(np.maximum(snap(fees - costs), 0.0))


class WindowClaim(NamedTuple):
    """A false route with a narrower window: the middle share of the time that it has to spare."""

    window: float = 1.0


Claim = RouteClaim | WindowClaim


@dataclass(frozen=True, eq=False)
class View(Frozen):
    """A carrier's own side of a round. Each array has one entry for each of its bundles.

    `truthful` is the honest report: the costs, with infinity for bundles beyond the cap
    `max_bids`. `claimed` maps each of the strategy's `route_claims` to the costs on that route.
    While the market is unchanged, a strategy is shown the very same view.
    """

    carrier: str
    fees: Floats
    costs: Floats
    truthful: Floats
    max_bids: int | None
    _orders: tuple[str, ...] = field(repr=False)
    _bundles: Bundles = field(repr=False)
    claimed: Mapping[Claim, Floats] = field(default_factory=dict)
    _savings: Floats | None = field(default=None, repr=False)

    @cached_property
    def savings(self) -> Floats:
        """The fees less the true cost of each bundle, or 0 where that is negative."""
        return savings_of(self.fees, self.costs) if self._savings is None else self._savings

    @cached_property
    def bundles(self) -> tuple[tuple[str, ...], ...]:
        """The order ids of each bundle."""
        return tuple(
            tuple(self._orders[order] for order in self._bundles[row].tolist())
            for row in range(len(self._bundles))
        )


class Report(NamedTuple):
    """Bids with notes for the record.

    `prices` has a bid for each bundle, infinity to withhold it. `action` is recorded as it is.
    `alternatives`, of shape (actions, bundles), holds the report of each action that a learner
    could have taken, in the same order every round.
    """

    prices: ArrayLike
    action: float = math.nan
    alternatives: Floats | None = None


class Feedback(NamedTuple):
    """What a carrier is told after a round. `won` indexes the view's bundles; a loser has None.

    The rest is None unless the strategy's `observes` asks for it. With "replays", `payoffs` is
    the utility that each of the report's alternatives would have earned. With "best_response",
    `best_report` is the best answer to the rivals' bids, and would have earned `best_utility`.
    """

    won: int | None
    payment: float
    utility: float
    payoffs: Floats | None = None
    best_report: Floats | None = None
    best_utility: float | None = None


@runtime_checkable
class Strategy(Protocol):
    """How one carrier bids. Each carrier gets an instance of its own.

    Optional: a method `learn(feedback)`; an attribute `observes` ("own" by default, "replays" or
    "best_response"); an attribute `route_claims`; `fixed_market = True` to insist on one.
    """

    def bid(self, view: View, rng: np.random.Generator) -> ArrayLike | Report:
        """One price for each bundle of the view. Draw at random only from `rng`."""


@runtime_checkable
class JointStrategy(Protocol):
    """How a group bids as one. Its optional `learn` is told the total payment and utility."""

    def bid_jointly(self, views: list[View], rng: np.random.Generator) -> list[Report]:
        """One report for each member present, in the order of the views."""
