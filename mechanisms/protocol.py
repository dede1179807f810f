"""The mechanism protocol, and the warm state from which counterfactuals are answered."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, Mask
from crowdbid.bids import Bids, BundleRows
from crowdbid.errors import PluginError
from crowdbid.market import Market
from crowdbid.mechanisms.reports import Reports
from crowdbid.mechanisms.terms import Terms
from crowdbid.outcome import Outcome

FLOAT_NOISE_BITS = 48
"""Huge amounts lose their last ticks as floats, so a check allows them 2**-48 of their size.

A float has 53 bits, and the other five allow for some sums.
"""


@runtime_checkable
class Mechanism(Protocol):
    """Anything that allocates and pays. Equal bids must give equal outcomes.

    A rule that adapts may also have `update(bids, outcome)`, the one place to change its state.
    It is called once after each played auction. Only a day's replay calls it too, on a copy.
    """

    def clear(self, bids: Bids) -> Outcome:
        """Decide one auction.

        Args:
            bids: The orders' fees and the sealed bids.
        """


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

Bulk = Callable[[Reports], Replays]
"""A `Counterfactual` for thousands of reports that each offer a few of many bundles."""


class Deviations(NamedTuple):
    """For K reports of each carrier, the row won (or -1) and the payment, each (K, carriers); and
    for each carrier, whether its replays were exact.
    """

    won: Ints
    payments: Floats
    exact: Mask


class BestOffers(NamedTuple):
    """For each carrier: the row to offer alone (-1 if nothing earns more than 0), its price and
    the best utility of any report, in ticks. They hold where `known`.
    """

    rows: Ints
    prices: Ints
    utilities: Ints
    known: Mask

    @classmethod
    def unknown(cls, count: int) -> BestOffers:
        """Room for `count` carriers, of whom nothing is known yet."""
        zeros = np.zeros((2, count), dtype=np.int64)
        return cls(np.full(count, -1), zeros[0], zeros[1], np.zeros(count, dtype=np.bool_))


class BrokenClaim(PluginError):
    """A rule that claims `capped_by_vcg` paid outside a winner's bid and its VCG payment."""


class Clearing(ABC):
    """One auction under one mechanism, which keeps its working state so that replays are cheap."""

    bids: Bids
    plays_best_offer = False
    """Whether a best-responding carrier sends its best offer alone. Otherwise it sends what the
    search finds, which keeps its other bundles on offer where that earns as much."""

    @property
    @abstractmethod
    def outcome(self) -> Outcome:
        """The outcome at the bids, computed once."""

    @property
    def tied(self) -> bool:
        """False only if ties play no part in the `outcome`. Replays may still meet some."""
        return True

    @abstractmethod
    def counterfactual(self, carrier: int, bundles: Bundles) -> Counterfactual:
        """What one carrier would get for other reports on `bundles`, its rivals' bids fixed.

        `bundles` is in canonical order, and may hold bundles that the carrier did not bid on.
        """

    def terms(self, carrier: int, bundles: Bundles) -> Terms | None:
        """What the rivals leave one carrier, or None if the rule cannot say that in `Terms`."""
        return None

    def bulk(self, carrier: int, bundles: Bundles) -> Bulk | None:
        """`counterfactual` in one compiled pass, or None if the rule must price each report."""
        return None

    def deviate(self, table: BundleRows, asks: Floats, counts: Ints) -> Deviations:
        """What each carrier would get, had it alone reported otherwise on its rows of `table`.

        `asks` has shape (K, rows). Only the first `counts[i]` answers for carrier `i` are valid.
        """
        shape = len(asks), len(counts)
        found = Deviations(np.full(shape, -1), np.zeros(shape), np.ones(len(counts), np.bool_))
        for carrier in np.flatnonzero(counts).tolist():
            rows, count = table.rows(carrier), counts[carrier]
            replay = self.counterfactual(carrier, table.bundles.between(rows.start, rows.stop))
            won, found.payments[:count, carrier], found.exact[carrier] = replay(asks[:count, rows])
            found.won[:count, carrier] = np.where(won >= 0, rows.start + won, -1)
        return found

    def best_offers(self, market: Market, carriers: Ints) -> BestOffers:
        """These carriers' exact best responses on their rows of `market`, as far as known."""
        return BestOffers.unknown(len(market.carriers))

    def unconfirmed(self, market: Market, offers: BestOffers) -> Mask:
        """The carriers for whom no payment of this mechanism has yet shown the best utility."""
        return offers.known & (offers.rows >= 0)


class WarmMechanism(ABC):
    """A mechanism that answers counterfactuals faster than by clearing again."""

    @abstractmethod
    def open(self, bids: Bids) -> Clearing:
        """The warm state of one auction."""

    def clear(self, bids: Bids) -> Outcome:
        """Decide one auction."""
        return self.open(bids).outcome
