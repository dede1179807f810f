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
    """A false route: a share of the true detour tolerance, and limits below the true ones.

    Attributes:
        tolerance: The share of the true detour tolerance that is claimed, from 0 to 1.
        capacity: The most load on board that is claimed, or None for the true capacity.
        max_orders: The largest bundle that is claimed, or None for the true limit.
    """

    tolerance: float = 1.0
    capacity: int | None = None
    max_orders: int | None = None


def savings_of(fees: Floats, costs: Floats) -> Floats:
    """`View.savings`, which is quicker to work out for a whole market than view by view."""
    return read_only(np.maximum(snap(fees - costs), 0.0))


class WindowClaim(NamedTuple):
    """A false route with a narrower window between earliest departure and latest arrival.

    Attributes:
        window: The share, from 0 to 1, that is kept of the time which the window has beyond the
            carrier's own trip. The rest is cut off both ends equally.
    """

    window: float = 1.0


Claim = RouteClaim | WindowClaim


@dataclass(frozen=True, eq=False)
class View(Frozen):
    """A carrier's own side of an auction. Each array has one entry for each of its bundles.

    While the market is unchanged, a strategy is shown the very same view. In a day, it is shown a
    new one in each auction, with the bundles that are open.

    Attributes:
        carrier: The carrier's id.
        fees: The sum of each bundle's fees.
        costs: Each bundle's true cost.
        truthful: The honest report: the costs, with infinity for bundles beyond `max_bids`.
        max_bids: The cap N on the bids that it may send, or None if no cap binds.
        claimed: For each of the strategy's `route_claims`, the costs on that false route.
        time: In a day of auctions, the minute of this one; else None.
        last: Whether this is the last auction of the carrier's stay, as a lone auction is.
        waited: The share of its stay that has passed, from 0 to 1; in a lone auction, 1.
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
    time: float | None = None
    last: bool = True
    waited: float = 1.0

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

    Attributes:
        prices: A bid for each bundle, or infinity to withhold it.
        action: A number that is recorded as it is, in the `action` column.
        alternatives: The report of each action that a learner could have taken, of shape
            (actions, bundles), in the same order every round.
    """

    prices: ArrayLike
    action: float = math.nan
    alternatives: Floats | None = None


class Feedback(NamedTuple):
    """What a carrier is told after a round.

    Attributes:
        won: The position in the view of the bundle that it won, or None if it lost. In a day,
            that is the last view that it was shown.
        payment: What it was paid.
        utility: The payment less its true cost.
        payoffs: If the strategy observes "replays", the utility that each of the report's
            alternatives would have earned.
        best_report: If it observes "best_response", the best answer to the rivals' bids.
        best_utility: What that answer would have earned.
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

    In a day, `bid` is called in each auction in which the carrier is open, and `learn` once after.
    """

    def bid(self, view: View, rng: np.random.Generator) -> ArrayLike | Report:
        """One price for each bundle of the view.

        Args:
            view: The carrier's bundles, with their fees and true costs.
            rng: The carrier's own random stream. Draw only from it, so that runs repeat.

        Returns:
            The prices, with infinity to withhold a bundle, or a `Report` that holds them.
        """


@runtime_checkable
class JointStrategy(Protocol):
    """How a group bids as one. Its optional `learn` is told the total payment and utility."""

    def bid_jointly(self, views: list[View], rng: np.random.Generator) -> list[Report]:
        """One report for each member present, in the order of the views.

        Args:
            views: The view of each member that is present in this round.
            rng: The group's own random stream.
        """
