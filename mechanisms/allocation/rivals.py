"""Carriers against fixed rivals: what the optimal allocation gives each for any report.

`thresholds.py` has the mathematics, and the words margin and added.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints
from crowdbid.bids import Offer
from crowdbid.mechanisms.allocation.determination import WinnerDetermination
from crowdbid.mechanisms.allocation.interface import NOBODY, Absent, Allocation, Replay, Rivals
from crowdbid.mechanisms.allocation.thresholds import NO_BID, Thresholds


class Awards(NamedTuple):
    """For each report of each carrier, as (K, carriers): the row won or -1, its price, and the
    saving that the carrier adds, W - W_without_i. Money is in ticks.
    """

    won: Ints
    prices: Ints
    added: Ints


class Deviators(Thresholds):
    """Some carriers with a menu each. Each deviates alone, against all others' standing bids."""

    def __init__(
        self, problem: WinnerDetermination, carriers: Sequence[int], starts: Ints, bundles: Bundles
    ) -> None:
        super().__init__(problem, [frozenset([carrier]) for carrier in carriers], starts, bundles)
        self._carriers = carriers
        self._ties: dict[tuple[bytes, bool], int] = {}

    def awards(self, reports: Floats) -> Awards:
        """The results of (K, rows) prices."""
        savings = self.savings(reports)
        added, leading = self.leaders(savings)
        # A cell is one report of one carrier, numbered as in the flattened (K, carriers) results.
        width = len(self._carriers)
        report_of, rows = leading.nonzero()
        cells = report_of * width + self.menu_of[rows]
        won = np.full(added.size, -1)
        won[cells] = rows
        # To a carrier that adds nothing, losing is one more option.
        options = np.bincount(cells, minlength=added.size) + (added.ravel() == 0)
        for cell in (options > 1).nonzero()[0].tolist():
            tied = rows[cells.searchsorted(cell) : cells.searchsorted(cell, "right")]
            won[cell] = self._break_tie(tied, savings[cell // width, tied], int(added.flat[cell]))
        winning = (won >= 0).nonzero()[0]
        prices = np.zeros(added.size, dtype=np.int64)
        prices[winning] = self.fees[won[winning]] - savings[winning // width, won[winning]]
        return Awards(won.reshape(added.shape), prices.reshape(added.shape), added)

    def _break_tie(self, tied: Ints, savings: Ints, added: int) -> int:
        """The row that the tie rule picks, or -1."""
        # The answer depends only on which rows tie, and on whether losing ties with them.
        key = tied.tobytes(), added > 0
        if key not in self._ties:
            carrier = self._carriers[self.menu_of[tied[0]]]
            choice = self._problem.break_tie(carrier, self.bundles.take(tied), savings, added)
            self._ties[key] = int(tied[choice]) if choice >= 0 else -1
        return self._ties[key]


class OptimalRivals(Rivals):
    """One carrier's menu, and what its reports do to the others."""

    def __init__(
        self, allocation: Allocation, problem: WinnerDetermination, carrier: int, bundles: Bundles
    ) -> None:
        super().__init__(allocation, carrier, bundles)
        self.problem = problem
        self._menu = Deviators(problem, [carrier], np.array([0, len(bundles)]), bundles)
        # A caller asks about a batch of reports, and then replays some of them one by one.
        self._latest_awards: dict[bytes, tuple[int, int]] = {}

    def won(self, reports: Floats) -> Ints:
        return self.awards(reports).won

    def after(self, report: Floats) -> Replay:
        return _WarmReplay(self, report)

    def thresholds(self) -> Ints:
        return self._menu.of(np.arange(len(self.bundles)))

    def awards(self, reports: Floats) -> Awards:
        """The result of each row of a (K, bundles) array of prices, as arrays of length K."""
        won, prices, added = (each[:, 0] for each in self._menu.awards(reports))
        results = zip(won.tolist(), added.tolist(), strict=True)
        self._latest_awards = dict(zip(map(np.ndarray.tobytes, reports), results, strict=True))
        return Awards(won, prices, added)

    def award(self, report: Floats) -> tuple[int, int]:
        """The bundle that one report wins or -1, and the saving that it adds."""
        key = report.tobytes()
        if key not in self._latest_awards:
            self.awards(report[None])
        return self._latest_awards[key]

    def savings_without(self, report: Floats, others: Ints) -> Ints:
        """The total saving after a report, without each of these other carriers in turn.

        That is the saving without both, and what the report adds to it.
        """
        savings = np.full((len(self.problem.bids.carriers), len(report)), NO_BID)
        savings[others] = self._menu.savings(report)
        (added,) = self._without_another.leaders(savings.reshape(1, -1)).added
        both = [frozenset([self.carrier, other]) for other in others.tolist()]
        return np.asarray(self.problem.savings(both) + added[others])

    @cached_property
    def _without_another(self) -> Thresholds:
        """Menu `j` is the carrier's menu again, in the market without carrier `j`."""
        count, size = len(self.problem.bids.carriers), len(self.bundles)
        absent = [frozenset([self.carrier, other]) for other in range(count)]
        bundles = self.bundles.take(np.tile(np.arange(size), count))
        return Thresholds(self.problem, absent, np.arange(count + 1) * size, bundles)


class _WarmReplay(Replay):
    """The winners, and the saving without any one carrier, come from the original's warm state."""

    against: OptimalRivals

    def __init__(self, rivals: OptimalRivals, report: Floats) -> None:
        super().__init__(rivals, report)
        self._savings_without: dict[int, int] = {}
        self._rival_rows: Ints | None = None

    def winning_rows(self, absent: Absent = NOBODY) -> Ints:
        if absent:
            return super().winning_rows(absent)
        starts, rows = self.original.bids.starts, self._rival_winners()
        # Later carriers' rows move by as many as the report is longer than the carrier's bids.
        end = starts[self.carrier + 1]
        rows = np.where(rows >= end, rows + (self.bids.starts[self.carrier + 1] - end), rows)
        if self._won < 0:
            return rows
        sent_before = np.count_nonzero(np.isfinite(self.report[: self._won]))
        return np.sort(np.append(rows, starts[self.carrier] + sent_before))

    def winners(self, absent: Absent = NOBODY) -> tuple[Offer, ...]:
        if absent:
            return super().winners(absent)
        rows = self._rival_winners()
        offers = self.against.problem.offers(rows)
        if self._won >= 0:
            place = rows.searchsorted(self.original.bids.starts[self.carrier])
            offers.insert(place, self.against.offer(self._won, self.report))
        return tuple(offers)

    def saving(self, absent: Absent = NOBODY) -> int:
        if self.carrier in absent or len(absent) > 1:
            return super().saving(absent)
        if not absent:
            rivals_saving = self.original.saving(frozenset([self.carrier]))
            _, added = self.against.award(self.report)
            return rivals_saving + added
        (other,) = absent
        if other not in self._savings_without:
            others = [other]
            # A rule that has listed the winners tends to ask about each of them.
            if self._rival_rows is not None and not self._savings_without:
                others += self.original.bids.owners[self._rival_rows].tolist()
            savings = self.against.savings_without(self.report, np.array(others)).tolist()
            self._savings_without.update(zip(others, savings, strict=True))
        return self._savings_without[other]

    @cached_property
    def _won(self) -> int:
        won, _ = self.against.award(self.report)
        return won

    def _rival_winners(self) -> Ints:
        """The other winners' rows in the original bids: the rivals' choice of what is left."""
        if self._rival_rows is None:
            taken = tuple(self.against.bundles[self._won].tolist()) if self._won >= 0 else ()
            self._rival_rows = self.against.problem.winning_rows(frozenset([self.carrier]), taken)
        return self._rival_rows
