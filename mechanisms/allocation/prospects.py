"""What fixed rivals mean for each of some bundles, whatever its price."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from crowdbid.arrays import Bundles, Ints
from crowdbid.bids import Bids

Label = tuple[str, tuple[str, ...]]
"""The id of a carrier, and those of a bundle's orders."""


class Prospects(ABC):
    """Row `k` is `bundles[k]`, in the hands of `carriers[k]`. All others bid as in `bids`.

    `fees` holds each row's r(s). Money is in ticks, and each method answers for the given rows.
    """

    def __init__(self, bids: Bids, carriers: Ints, bundles: Bundles, fees: Ints) -> None:
        self.bids, self.carriers, self.bundles, self.fees = bids, carriers, bundles, fees
        self._labels: dict[int, Label] = {}

    @property
    def exact(self) -> bool:
        """Whether no solver limit has cut into any answer so far."""
        return True

    @abstractmethod
    def thresholds(self, rows: Ints) -> Ints:
        """The saving that the bundle must beat, if it is the carrier's only bid."""

    @abstractmethod
    def rivals_savings(self, rows: Ints) -> Ints:
        """The total saving without the carrier."""

    @abstractmethod
    def savings_beside(self, rows: Ints) -> Ints:
        """The other winners' saving, if the carrier wins the bundle."""

    def labels(self, rows: Ints) -> list[Label]:
        """The rows in ids."""
        wanted, bids = rows.tolist(), self.bids
        for row in set(wanted).difference(self._labels):
            orders = tuple(bids.orders[order] for order in self.bundles[row].tolist())
            self._labels[row] = bids.carriers[self.carriers[row]], orders
        return [self._labels[row] for row in wanted]


class Stacked(Prospects):
    """One menu of bundles in several auctions on the same orders, with the rows of each in turn."""

    def __init__(self, parts: Sequence[Prospects]) -> None:
        first, self._parts = parts[0], parts
        carriers = np.concatenate([each.carriers for each in parts])
        super().__init__(first.bids, carriers, first.bundles, np.tile(first.fees, len(parts)))
        self._found: dict[str, Ints] = {}

    @property
    def exact(self) -> bool:
        return all(each.exact for each in self._parts)

    def thresholds(self, rows: Ints) -> Ints:
        return self._all("thresholds")[rows]

    def rivals_savings(self, rows: Ints) -> Ints:
        return self._all("rivals_savings")[rows]

    def savings_beside(self, rows: Ints) -> Ints:
        return self._all("savings_beside")[rows]

    def labels(self, rows: Ints) -> list[Label]:
        parts, own_rows = np.divmod(rows, len(self.bundles))
        names = [each.bids.carriers[each.carriers[0]] for each in self._parts]
        labels = zip(parts.tolist(), self._parts[0].labels(own_rows), strict=True)
        return [(names[part], orders) for part, (_, orders) in labels]

    def _all(self, question: str) -> Ints:
        if question not in self._found:
            rows = np.arange(len(self.bundles))
            answers = [getattr(each, question)(rows) for each in self._parts]
            self._found[question] = np.concatenate(answers)
        return self._found[question]
