"""A sample in which each report is replayed under the rule itself. It suits any rule, and is exact,
ties included.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from crowdbid.arrays import Floats, Ints, gather
from crowdbid.jit import kernel
from crowdbid.mechanisms.allocation.optimal import SolverSettings
from crowdbid.mechanisms.protocol import Bulk
from crowdbid.mechanisms.reports import Reports
from crowdbid.money import TICKS, to_ticks
from crowdbid.regret.equilibrium.game import Game, Role, Seat
from crowdbid.regret.equilibrium.lines import Line, best_on_line
from crowdbid.regret.equilibrium.sample import Earnings, RivalSample
from crowdbid.regret.equilibrium.tuning import TUNING
from crowdbid.regret.risk import felt

_PREFERENCE = 0.3
"""Rows are varied in the order of their true savings times a uniform draw to this power, so that
large savings come up most often, and all now and then."""


class Replayed(RivalSample):
    """It keeps each draw's auction open, so that later reports share its work.

    A sample that is `searching` leaves ties among a report's own bids open, as a table does.
    """

    def __init__(
        self,
        game: Game,
        role: Role,
        seats: Iterable[Seat],
        twins: bool = False,
        searching: bool = False,
    ) -> None:
        super().__init__(game, role, twins)
        self._seats, self._searching = list(seats), searching
        self._replays = [replays_of(seat, role) for seat in self._seats]
        self.served = np.column_stack([self._served_by(seat) for seat in self._seats])

    @cached_property
    def thresholds(self) -> Floats:
        """Those of the optimal allocation, since a rule need not tell its own.

        They only place the trial prices. The replays decide what wins.
        """
        game, found = self.game, np.empty((len(self.role.bundles), self.draws))
        for draw, seat in enumerate(self._seats):
            # The prices at which the bids save from the fees what they do from their ceilings.
            bids = seat.auction.bids
            above = (game.pool.fee_ticks - game.ceilings)[seat.rows] / TICKS
            optimum = SolverSettings().allocate(replace(bids, prices=bids.prices + above))
            found[:, draw] = optimum.rivals(seat.carrier, self.role.bundles).thresholds()
        return found

    def earnings(self, reports: Floats) -> Earnings:
        role = self.role
        bidders, ks = np.nonzero(~np.isnan(reports[:, role.starts[:-1]].T))
        distinct, places = self._distinct(reports, bidders, ks)
        costs = self.ceilings - self.values
        distinct = replace(distinct, own_ties=not self._searching)
        utilities, wins = np.zeros((2, len(bidders)))
        for replay, served in zip(self._replays, self.served.T, strict=True):
            counts = served[bidders]
            wanted = np.zeros(len(distinct), dtype=np.bool_)
            wanted[places[counts]] = True
            won, payments, exact = replay(replace(distinct, wanted=wanted))
            self.game.exact &= exact
            if not self.game.has_terms:
                self.game.worked(len(bidders) / len(role.bidders))
            # Most reports lose and are paid nothing.
            counted = (counts & ((won >= 0) | (payments != 0))[places]).nonzero()[0]
            rows = _rows_won(role.starts, role.bundle_of, bidders[counted], won[places[counted]])
            earned = to_ticks(payments[places[counted]]) - np.where(rows >= 0, costs[rows], 0)
            utilities[counted] += felt(earned, self.game.risk_aversion)
            wins[counted] += rows >= 0
        means = np.full((2, len(reports), len(role.bidders)), np.nan)
        means[:, ks, bidders] = np.array([utilities, wins]) / self._expected()[bidders]
        return Earnings(*means)

    def _distinct(self, reports: Floats, bidders: Ints, ks: Ints) -> tuple[Reports, Ints]:
        """The reports to replay, and the place among them of report `ks[j]` of `bidders[j]`.

        Bidders that send the same lone bid meet the same fate, so it is replayed once.
        """
        role = self.role
        asks = (self.ceilings - np.rint(reports)) / TICKS
        begins, sizes = role.starts[bidders], role.sizes[bidders]
        unshared = np.where(sizes > 1, 1 + np.arange(len(bidders)), 0)
        keys = np.column_stack([unshared, role.bundle_of[begins], asks[ks, begins]])
        _, kept, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        starts, rows = gather(begins[kept], sizes[kept])
        prices = asks[np.repeat(ks[kept], sizes[kept]), rows]
        return Reports.of(role.bundles, starts, role.bundle_of[rows], prices), places.ravel()

    def along(self, report: Floats, trials: Floats, rng: np.random.Generator) -> Earnings:
        found = Earnings(*np.full((2, *trials.shape), np.nan))
        for line in self._single_rows(rng, fewest=2):
            moved = np.where(line.direction > 0, trials, report)
            earned = self.earnings(np.where(line.moving[self.role.owners], moved, np.nan))
            for whole, part in zip(found, earned, strict=True):
                whole[:, line.leads[line.moving]] = part[:, line.moving]
        return found

    def sweep(self, report: Floats, rng: np.random.Generator) -> Floats:
        for line in self._single_rows(rng, fewest=1):
            report = best_on_line(self, report, line, rng)
        return report

    def first(self, draws: int) -> Replayed:
        part = copy(self)
        part._seats, part._replays = self._seats[:draws], self._replays[:draws]
        part.served, part.thresholds = self.served[:, :draws], self.thresholds[:, :draws]
        return part

    def _single_rows(self, rng: np.random.Generator, fewest: int) -> Iterator[Line]:
        """Lines that each move one more row of every bidder that has at least `fewest` rows."""
        role = self.role
        ranked = role.ranked(self.values * rng.random(len(self.values)) ** _PREFERENCE)
        for rank in range(min(role.sizes.max(), TUNING.most_lines)):
            moving = role.sizes >= max(rank + 1, fewest)
            leads = ranked[role.starts[:-1] + rank * moving]
            direction = np.zeros(len(role.rows))
            direction[leads[moving]] = 1.0
            yield Line(leads, direction)


def replays_of(seat: Seat, role: Role) -> Bulk:
    """What any reports on the role's bundles get in this seat."""
    auction, carrier = seat.auction, seat.carrier
    return auction.bulk(carrier, role.bundles) or partial(auction.singly, carrier)


@kernel
def _rows_won(starts: Ints, bundle_of: Ints, bidders: Ints, won: Ints) -> Ints:
    """The row of each bidder that has the bundle won, or -1 if it lost."""
    rows = np.full(len(bidders), -1)
    for trial in range(len(bidders)):
        if won[trial] >= 0:
            row = starts[bidders[trial]]
            while bundle_of[row] != won[trial]:
                row += 1
            rows[trial] = row
    return rows
