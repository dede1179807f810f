"""A model's rows, kept compactly.

Rounds of the same bids share an `Entry`, which is kept once. Each round adds only a reference to
it, and the columns in which such rounds differ: `round`, `exact`, `action` and `learning_regret`.
"""

from __future__ import annotations

import math
from array import array

import numpy as np
import pandas as pd

from crowdbid.arrays import Floats, Ints, gather, offsets_of
from crowdbid.experiments.results.columns import AUCTIONS, CARRIERS, ROUNDS
from crowdbid.experiments.results.rows import Rows
from crowdbid.experiments.simulation.records import Entry


class Ledger:
    """The tables `rounds`, `carriers` and `auctions` of one replication."""

    def __init__(self) -> None:
        # For each entry:
        self._totals, self._blocks, self._sizes = Rows(ROUNDS), Rows(CARRIERS), array("q")
        # For each stored round, and for each carrier in it:
        self._numbers, self._places, self._exact = array("q"), array("q"), array("b")
        self._actions, self._learning_regret = array("d"), array("d")
        self._auctions = Rows(AUCTIONS)
        self._exact_since_last = True

    def note_inexact(self) -> None:
        """A solver limit has cut into a round. If that is not stored, the next that is says so."""
        self._exact_since_last = False

    def place(self, entry: Entry) -> int:
        """Where an entry is kept. A new one is taken in."""
        if entry.place is None:
            entry.place = len(self._sizes)
            self._totals.add({name: (value,) for name, value in entry.totals.items()})
            self._blocks.add(entry.carriers)
            self._sizes.append(len(entry.carriers["carrier"]))
        return entry.place

    def add(
        self, number: int, entry: Entry, actions: list[float], learning_regret: list[float]
    ) -> None:
        """Store a round. The lists follow its carriers."""
        self._numbers.append(number)
        self._places.append(self.place(entry))
        self._exact.append(self._exact_since_last)
        self._exact_since_last = True
        self._actions.fromlist(actions)
        self._learning_regret.fromlist(learning_regret)
        if entry.auctions:
            self._auctions.add({**entry.auctions, "round": [number] * len(entry.auctions["time"])})

    def add_many(self, numbers: Ints, places: Ints, actions: Floats) -> None:
        """`add` one or more lone auctions without `learning_regret`, by their entries' places."""
        self._numbers.fromlist(numbers.tolist())
        self._places.fromlist(places.tolist())
        self._exact.fromlist([int(self._exact_since_last)] + [1] * (len(numbers) - 1))
        self._exact_since_last = True
        self._actions.fromlist(actions.ravel().tolist())
        self._learning_regret.fromlist([math.nan] * actions.size)

    def rounds(self) -> pd.DataFrame:
        """One row for each stored round."""
        rows = self._totals.frame().take(np.array(self._places)).reset_index(drop=True)
        rows["round"], rows["exact"] = np.array(self._numbers), np.array(self._exact, np.bool_)
        return rows

    def carriers(self) -> pd.DataFrame:
        """One row for each carrier in each stored round."""
        places, sizes = np.array(self._places), np.array(self._sizes)
        counts = sizes[places]
        _, held = gather(offsets_of(sizes)[places], counts)
        rows = self._blocks.frame().take(held).reset_index(drop=True)
        rows["round"] = np.array(self._numbers).repeat(counts)
        rows["action"] = np.array(self._actions)
        rows["learning_regret"] = np.array(self._learning_regret)
        return rows

    def auctions(self) -> pd.DataFrame:
        """One row for each auction of each stored day."""
        return self._auctions.frame()
