"""Many reports of one carrier, each on a few of many bundles."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Bundles, Floats, Frozen, Ints, Mask
from crowdbid.jit import kernel
from crowdbid.money import TICKS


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
    """Report `k` offers the ascending bundles `offered[starts[k]:starts[k + 1]]` at `prices`.

    `bundles` is in canonical order. Prices are on the money grid, and infinity withholds.
    """

    bundles: Bundles
    starts: Ints
    offered: Ints
    prices: Floats

    def __len__(self) -> int:
        return len(self.starts) - 1

    def pick(self, fees: Ints, hurdles: Ints, handicaps: Ints) -> Picks:
        """Of each report's bids whose saving is positive and at least its bundle's hurdle, the
        first with the largest saving less handicap. Arguments are ticks for each bundle.
        """
        return Picks(*_pick(self.starts, self.offered, self.ticks, fees, hurdles, handicaps))

    def tables(self) -> Iterator[tuple[slice, Ints, Floats]]:
        """Each run of reports on the same bundles: its place, those bundles, and (K, n) prices."""
        for first, last in pairwise(self._runs):
            begin, second, end = self.starts[[first, first + 1, last]]
            prices = self.prices[begin:end].reshape(last - first, second - begin)
            yield slice(first, last), self.offered[begin:second], prices

    def dense(self, reports: Ints) -> Floats:
        """Some reports as (K, bundles) prices."""
        prices = np.full((len(reports), len(self.bundles)), np.inf)
        for own, report in zip(prices, reports.tolist(), strict=True):
            entries = slice(self.starts[report], self.starts[report + 1])
            own[self.offered[entries]] = self.prices[entries]
        return prices

    @cached_property
    def ticks(self) -> Ints:
        """The prices in ticks. A withheld bundle's is above any fees."""
        return np.rint(np.minimum(self.prices * TICKS, 2.0**62)).astype(np.int64)

    @cached_property
    def _runs(self) -> list[int]:
        menus = [self.offered[begin:end].tobytes() for begin, end in pairwise(self.starts.tolist())]
        return [k for k, menu in enumerate(menus) if not k or menu != menus[k - 1]] + [len(menus)]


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
