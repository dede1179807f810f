"""Many reports of one carrier, each on a few of many bundles."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Bundles, Floats, Frozen, Ints, Mask
from crowdbid.jit import kernel
from crowdbid.money import TICKS

WITHHELD = 2**62
"""In place of a price in ticks, and above any fees."""


class Picks(NamedTuple):
    """For each report: the bundle picked or -1, its price and its saving less handicap in ticks,
    and whether that margin is 0 or shared with another bundle.
    """

    won: Ints
    prices: Ints
    margins: Ints
    tied: Mask


@dataclass(frozen=True, eq=False)
class Reports(Frozen):
    """Report `k` offers the ascending bundles `offered[starts[k]:starts[k + 1]]` for `ticks`.

    `bundles` is in canonical order. A report that is not `wanted` may get any answer, which saves
    work where answers are dear. So does `own_ties=False`, which lets any of a report's bids win a
    tie among them: a search for the best report could settle that tie by a tick anyway.
    """

    bundles: Bundles
    starts: Ints
    offered: Ints
    ticks: Ints
    wanted: Mask
    own_ties: bool = True

    @classmethod
    def of(cls, bundles: Bundles, starts: Ints, offered: Ints, prices: Floats) -> Reports:
        """From prices on the money grid, where infinity withholds. All are wanted."""
        ticks = np.rint(np.minimum(prices * TICKS, WITHHELD)).astype(np.int64)
        return cls(bundles, starts, offered, ticks, np.ones(len(starts) - 1, dtype=np.bool_))

    @classmethod
    def of_table(cls, bundles: Bundles, prices: Floats) -> Reports:
        """From (K, bundles) prices."""
        reports, offered = (prices < np.inf).nonzero()
        starts = reports.searchsorted(np.arange(len(prices) + 1))
        return cls.of(bundles, starts, offered.copy(), prices[reports, offered])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def pick(self, fees: Ints, hurdles: Ints, handicaps: Ints) -> Picks:
        """Of each report's bids whose saving is positive and at least its bundle's hurdle, the
        first with the largest saving less handicap. Arguments are ticks for each bundle.

        Under the optimal allocation, a bundle's hurdle and its handicap are both its threshold.
        """
        found = Picks(*_pick(self.starts, self.offered, self.ticks, fees, hurdles, handicaps))
        return found._replace(tied=found.tied & self.wanted)

    def tables(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Each run of wanted reports on the same bundles: which, those bundles, (K, n) prices."""
        ends = self.starts.tolist()

        def menu(report: int) -> bytes:
            return self.offered[ends[report] : ends[report + 1]].tobytes()

        for offered, run in groupby(np.flatnonzero(self.wanted).tolist(), menu):
            reports, bundles = np.fromiter(run, np.int64), np.frombuffer(offered, np.int64)
            yield (
                reports,
                bundles,
                self._prices(self.starts[reports, None] + np.arange(len(bundles))),
            )

    def dense(self, reports: Ints) -> Floats:
        """Some reports as (K, bundles) prices."""
        prices = np.full((len(reports), len(self.bundles)), np.inf)
        for own, report in zip(prices, reports.tolist(), strict=True):
            entries = slice(self.starts[report], self.starts[report + 1])
            own[self.offered[entries]] = self._prices(entries)
        return prices

    def _prices(self, entries: Ints | slice) -> Floats:
        ticks = self.ticks[entries]
        return np.where(ticks < WITHHELD, ticks / TICKS, np.inf)


@kernel
def _pick(
    starts: Ints, offered: Ints, prices: Ints, fees: Ints, hurdles: Ints, handicaps: Ints
) -> tuple[Ints, Ints, Ints, Mask]:
    count = len(starts) - 1
    won, asked = np.full(count, -1, np.int64), np.zeros(count, np.int64)
    margins, tied = np.zeros(count, np.int64), np.zeros(count, np.bool_)
    dearest = fees - np.maximum(hurdles, 1)
    for report in range(count):
        best, at, twice = np.int64(0), -1, False
        for entry in range(starts[report], starts[report + 1]):
            bundle = offered[entry]
            if prices[entry] <= dearest[bundle]:
                score = fees[bundle] - prices[entry] - handicaps[bundle]
                if at < 0 or score > best:
                    best, at, twice = score, entry, False
                elif score == best:
                    twice = True
        if at >= 0:
            won[report], asked[report], margins[report] = offered[at], prices[at], best
            tied[report] = twice or best == 0
    return won, asked, margins, tied
