"""The mechanism protocol, and the warm state from which counterfactuals are answered."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

from crowdbid.arrays import Bundles, Floats, Ints
from crowdbid.bids import Bids
from crowdbid.outcome import Outcome


@runtime_checkable
class Mechanism(Protocol):
    """Anything that allocates and pays. Equal bids must give equal outcomes."""

    def clear(self, bids: Bids) -> Outcome:
        """Decide one auction."""


class Replays(NamedTuple):
    """For each of K reports, the bundle won (a column of the reports, or -1) and the payment."""

    won: Ints
    payments: Floats
    exact: bool


Counterfactual = Callable[[Floats], Replays]
"""Replays an auction for each row of a (K, bundles) array of one carrier's reports.

Prices are on the money grid, and infinity withholds a bundle. Each answer is what clearing the
changed bids from scratch gives that carrier, ties included.
"""


class Clearing(ABC):
    """One auction under one mechanism, kept warm for questions of what if."""

    bids: Bids

    @property
    @abstractmethod
    def outcome(self) -> Outcome:
        """The outcome at the bids, computed once."""

    @abstractmethod
    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        """What one carrier would get for other reports on `bundles`, its rivals' bids fixed.

        `bundles` is in canonical order, and may hold bundles that the carrier did not bid on.
        """


class WarmMechanism(ABC):
    """A mechanism that answers counterfactuals faster than by clearing again."""

    @abstractmethod
    def open(self, bids: Bids) -> Clearing:
        """The warm state of one auction."""

    def clear(self, bids: Bids) -> Outcome:
        """Decide one auction."""
        return self.open(bids).outcome
