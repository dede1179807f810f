"""Carriers against fixed rivals: what the optimal allocation gives each for any report.

`thresholds.py` has the mathematics, and the words margin and added.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, Mask
from crowdbid.bids import Offer
from crowdbid.mechanisms.allocation.determination import WinnerDetermination
from crowdbid.mechanisms.allocation.interface import NOBODY, Absent, Allocation, QuickRivals, Replay
from crowdbid.mechanisms.allocation.prospects import Prospects
from crowdbid.mechanisms.allocation.removals import Removals
from crowdbid.mechanisms.allocation.thresholds import Thresholds
from crowdbid.mechanisms.reports import Reports
from crowdbid.mechanisms.terms import Terms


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

    def prospects(self) -> Prospects:
        """Those of all rows."""
        return _OptimalProspects(
            self._problem, self, np.array(self._carriers, np.int64)[self.menu_of]
        )

    def _break_tie(self, tied: Ints, savings: Ints, added: int) -> int:
        """The row that the tie rule picks, or -1."""
        # The answer depends only on which rows tie, and on whether losing ties with them.
        key = tied.tobytes(), added > 0
        if key not in self._ties:
            carrier = self._carriers[self.menu_of[tied[0]]]
            choice = self._problem.break_tie(carrier, self.bundles.take(tied), savings, added)
            self._ties[key] = int(tied[choice]) if choice >= 0 else -1
        return self._ties[key]


class _OptimalProspects(Prospects):
    """Beside a bundle the rivals save V(s), which is V less its threshold."""

    def __init__(self, problem: WinnerDetermination, menus: Thresholds, carriers: Ints) -> None:
        super().__init__(problem.bids, carriers, menus.bundles, menus.fees)
        self._problem, self._menus = problem, menus

    @property
    def exact(self) -> bool:
        return self._problem.exact

    def thresholds(self, rows: Ints) -> Ints:
        return self._menus.of(rows)

    def rivals_savings(self, rows: Ints) -> Ints:
        # Asking the menus would also bound their thresholds, which the caller may never need.
        carriers, places = np.unique(self.carriers[rows], return_inverse=True)
        return self._problem.savings([frozenset([each]) for each in carriers.tolist()])[places]

    def savings_beside(self, rows: Ints) -> Ints:
        return self.rivals_savings(rows) - self.thresholds(rows)


class OptimalRivals(QuickRivals):
    """One carrier's menu, and what its reports do to the others."""

    def __init__(
        self, allocation: Allocation, problem: WinnerDetermination, carrier: int, bundles: Bundles
    ) -> None:
        super().__init__(allocation, carrier, bundles)
        self.problem = problem
        self._menu = Deviators(problem, [carrier], np.array([0, len(bundles)]), bundles)
        # A caller asks about a batch of reports, and then replays some of them one by one.
        self._batch: _Batch | None = None
        self._solved_beside: set[int] = set()

    def won(self, reports: Floats) -> Ints:
        return self.awards(reports).won

    def won_in_bulk(self, reports: Reports) -> tuple[Ints, Ints]:
        won, prices, _ = self.awards_in_bulk(reports)
        return won, prices

    def terms(self, pays: int) -> Terms:
        thresholds, weights = self.thresholds(), np.ones(len(self.bundles))
        return Terms(self.fees, thresholds, weights, True, pays, exact=self.problem.exact)

    @cached_property
    def prospects(self) -> Prospects:  # type: ignore[override]
        return self._menu.prospects()

    def after(self, report: Floats) -> Replay:
        if self._batch is None or report.tobytes() not in self._batch.places:
            self.awards(report[None])
        assert self._batch is not None
        return _WarmReplay(self, self._batch, self._batch.places[report.tobytes()])

    def thresholds(self) -> Ints:
        return self._all_thresholds

    @cached_property
    def _all_thresholds(self) -> Ints:
        return self._menu.of(np.arange(len(self.bundles)))

    @property
    def saving(self) -> int:
        """V, the rivals' largest saving."""
        return self.problem.saving(frozenset([self.carrier]))

    def awards(self, reports: Floats) -> Awards:
        """The result of each row of a (K, bundles) array of prices, as arrays of length K."""
        awards = Awards(*(each[:, 0] for each in self._menu.awards(reports)))
        self._batch = _Batch(reports.copy(), awards)
        return awards

    def awards_in_bulk(self, reports: Reports) -> Awards:
        """`awards`, for reports that each offer a few of the bundles."""
        thresholds = self._all_thresholds
        won, prices, added, tied = reports.pick(self.fees, thresholds, thresholds)
        if not reports.own_ties:
            tied &= added == 0
        if tied.any():
            won[tied], prices[tied], _ = self.awards(reports.dense(tied.nonzero()[0]))
        return Awards(won, prices, added)

    def winners_beside(self, bundle: int) -> Ints:
        """The rows that the rivals win, if the carrier wins this bundle or, for -1, nothing."""
        taken = tuple(self.bundles[bundle].tolist()) if bundle >= 0 else ()
        return self.problem.winning_rows(frozenset([self.carrier]), taken)

    def added_by_all(self, reports: Reports, awards: Awards, which: Ints) -> Ints:
        """W - W_without_j after the reports `which`, for every carrier j, as (which, carriers)."""
        own = awards.added[which]
        # A carrier adds something only if it is in every optimum, so no tie needs breaking.
        beside = self._beside(awards.won[which])
        if beside.any():
            added = self._removals.added(reports, which, self.saving + own, beside)
        else:
            added = np.zeros(beside.shape, np.int64)
        added[:, self.carrier] = own
        return added

    def savings_without(self, others: Ints) -> Ints:
        """The rivals' largest saving without each of these carriers in turn."""
        return self._removals.rivals_savings(others)

    def _beside(self, won: Ints) -> Mask:
        """For each bundle won, or -1, the rivals that win in some optimum, as (won, carriers)."""
        problem, absent = self.problem, frozenset([self.carrier])
        met = np.bincount(won + 1).nonzero()[0] - 1
        new = sorted(set(met.tolist()) - self._solved_beside)
        self._solved_beside.update(new)
        if new and new[0] < 0:
            columns = problem.solution(absent).columns
            self._winning[new.pop(0), problem.packing.owners[columns]] = True
        for bundle, columns in zip(new, problem.beside(absent, self.bundles, new), strict=True):
            self._winning[bundle, problem.packing.owners[columns]] = True
        return self._winning[won]

    @cached_property
    def _winning(self) -> Mask:
        """What `_beside` has found for each bundle and, in a last line, for none."""
        return np.zeros((len(self.bundles) + 1, len(self.problem.bids.carriers)), np.bool_)

    @cached_property
    def _removals(self) -> Removals:
        return Removals(self.problem, self.carrier, self.bundles)


class _Batch:
    """Reports that were asked about together, and whose replays share their removals."""

    def __init__(self, reports: Floats, awards: Awards) -> None:
        self.reports, self.awards = reports, awards
        self.added_by_all: Ints | None = None

    @cached_property
    def places(self) -> dict[bytes, int]:
        """Each report's position, by its bytes."""
        return {report.tobytes(): place for place, report in enumerate(self.reports)}


class _WarmReplay(Replay):
    """The winners, and the saving without any one carrier, come from the original's warm state."""

    against: OptimalRivals

    def __init__(self, rivals: OptimalRivals, batch: _Batch, place: int) -> None:
        super().__init__(rivals, batch.reports[place])
        self._batch, self._place = batch, place
        self._won = batch.awards.won.item(place)

    def winning_rows(self, absent: Absent = NOBODY) -> Ints:
        if absent:
            return super().winning_rows(absent)
        starts, rows = self.original.bids.starts, self.against.winners_beside(self._won)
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
        rows = self.against.winners_beside(self._won)
        offers = self.against.problem.offers(rows)
        if self._won >= 0:
            place = rows.searchsorted(self.original.bids.starts[self.carrier])
            offers.insert(place, self.against.offer(self._won, self.report))
        return tuple(offers)

    def saving(self, absent: Absent = NOBODY) -> int:
        if self.carrier in absent or len(absent) > 1:
            return super().saving(absent)
        rivals, batch = self.against, self._batch
        saving = rivals.saving + batch.awards.added.item(self._place)
        if not absent:
            return saving
        if batch.added_by_all is None:
            # A rule that asks this of one winner and report tends to ask it of them all.
            reports = Reports.of_table(rivals.bundles, batch.reports)
            batch.added_by_all = rivals.added_by_all(reports, batch.awards, np.arange(len(reports)))
        (other,) = absent
        return saving - batch.added_by_all.item(self._place, other)
