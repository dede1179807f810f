"""The greedy allocation (the paper's Algorithm 2): the open bid with the best score wins."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, read_only
from crowdbid.bids import Bids, BundleRows
from crowdbid.errors import InputError, PluginError
from crowdbid.market import Market
from crowdbid.mechanisms.allocation import greedy_kernels as kernels
from crowdbid.mechanisms.allocation.interface import NOBODY, Absent, Allocation, QuickRivals
from crowdbid.mechanisms.allocation.prospects import Prospects
from crowdbid.mechanisms.reports import Reports
from crowdbid.mechanisms.terms import AS_BID, CRITICAL, Terms
from crowdbid.money import to_ticks
from crowdbid.numerals import parameter

Weight = Callable[[list[dict[str, Any]]], float]
_UNWEIGHTED = read_only(np.zeros(0))
# Within these limits, every score is a finite float above 0.
MAX_EXPONENT = 10
MIN_WEIGHT, MAX_WEIGHT = 1e-100, 1e100


@dataclass(frozen=True, kw_only=True)
class Ranking:
    """A bid's score is its saving over its bundle's weight.

    That is the number of orders to the power `exponent`, or else `weight(orders)`.
    """

    exponent: float = 0.0
    weight: Weight | None = None

    def __post_init__(self) -> None:
        parameter("exponent", self.exponent, -MAX_EXPONENT, MAX_EXPONENT)
        if self.weight is not None and not callable(self.weight):
            raise InputError(f"weight is {self.weight!r}. Give a function of a bundle's orders.")
        if self.weight is not None and self.exponent:
            raise InputError("Give either exponent or weight, not both.")

    def allocate(self, bids: Bids) -> GreedyRun:
        """The greedy allocation of these bids."""
        return GreedyRun(bids, self)


class GreedyRun(Allocation):
    """The greedy allocation of one set of bids. Replays are read off the runs without each winner.

    `pays`, where a method takes it, is RUNNER_UP, CRITICAL or AS_BID of `terms.py`.
    """

    settings: Ranking
    settings_class = Ranking
    has_critical_prices = True
    has_prospects = True

    def __init__(
        self, bids: Bids, ranking: Ranking, weighed: dict[tuple[int, ...], float] | None = None
    ) -> None:
        super().__init__(bids, ranking)
        # What a user's `weight` gave for each bundle. Replays share it.
        self._weighed = {} if weighed is None else weighed
        weights, ranks = self.weights(bids.bundles), bids.saving_ticks
        if len(weights):
            # Read as integers, positive floats keep their order, and the others fall under 1.
            ranks = read_only((bids.saving_ticks / weights).view(np.int64))
        self._flat = kernels.Flat(
            starts=bids.starts,
            offsets=bids.bundles.offsets,
            items=bids.bundles.items,
            saving=bids.saving_ticks,
            weights=weights,
            rank=ranks,
            priority=np.asarray(bids.priority),
            order_fees=read_only(to_ticks(bids.fees)),
        )

    def again(self, bids: Bids) -> GreedyRun:
        return GreedyRun(bids, self.settings, self._weighed)

    @property
    def tied(self) -> bool:
        ranks = self._flat.rank[self._flat.rank > 0].tolist()
        return len(set(ranks)) < len(ranks)

    def choose(self) -> Ints:
        rows, _ = self.steps()
        return np.sort(rows)

    def rivals(self, carrier: int, bundles: Bundles) -> GreedyRivals:
        return GreedyRivals(self, carrier, bundles)

    def saving(self, absent: Absent = NOBODY) -> int:
        if len(absent) != 1:
            return super().saving(absent)
        (carrier,) = absent
        return self.savings_by_trace.item(self.traces.trace_of[carrier])

    @cached_property
    def savings_by_trace(self) -> Ints:
        """The total saving of each of the `traces`."""
        # A trace is padded with -1, which picks the 0 that is added here.
        return np.asarray(np.append(self.bids.saving_ticks, 0)[self.traces.rows].sum(axis=1))

    def steps(self) -> tuple[Ints, Ints]:
        """The winning rows in turn, and the runner-up's score L as a saving on each."""
        rows, runner_up, _ = kernels.run(self._flat, False)
        return rows.astype(np.int64), runner_up

    def weights(self, bundles: Bundles) -> Floats:
        """Each bundle's weight. The array is empty if all are 1."""
        if weight := self.settings.weight:
            weights = [self._weigh(weight, orders) for orders in bundles.tuples()]
            return read_only(np.array(weights, float))
        if exponent := self.settings.exponent:
            sizes = bundles.sizes
            powers = [1.0]  # No bundle is empty, so this only holds the place of size 0.
            powers += [float(size) ** exponent for size in range(1, sizes.max(initial=0) + 1)]
            return read_only(np.array(powers)[sizes])
        return _UNWEIGHTED

    def _weigh(self, weight: Weight, orders: tuple[int, ...]) -> float:
        if orders not in self._weighed:
            names = [self.bids.orders[order] for order in orders]
            value: Any = weight(list(map(self.bids.order, names)))
            if not (isinstance(value, Real) and MIN_WEIGHT < float(value) < MAX_WEIGHT):
                raise PluginError(
                    f"The weight of {'+'.join(names)!r} is {value!r}. It must be a number above 0."
                )
            self._weighed[orders] = float(value)
        return self._weighed[orders]

    @cached_property
    def traces(self) -> kernels.Traces:
        """The run without each carrier."""
        rows, _, traces = kernels.run(self._flat, True)
        # Leaving out a loser changes nothing, so losers share the last trace, the real run.
        trace_of = np.full(len(self.bids.carriers), len(rows))
        trace_of[self.bids.owners[rows]] = np.arange(len(rows))
        return kernels.Traces(self._flat, self.bids.owners, traces, trace_of)

    def deviate(self, pays: int, table: BundleRows, asks: Floats) -> tuple[Ints, Floats]:
        """Each carrier's row of `table` (or -1) and payment, had it alone reported its `asks`.

        `asks` has shape (K, rows of the table), and both results (K, carriers).
        """
        return kernels.replay(self.traces, pays, 0, self._menus(table), _locked(asks))

    def prospects(self, carriers: Ints, bundles: Bundles) -> Prospects:
        return _GreedyProspects(self, read_only(carriers), bundles)

    def deviations(self, table: BundleRows, asks: Floats) -> tuple[Ints, Ints, Prospects]:
        won, prices = self.deviate(AS_BID, table, asks)
        return won, to_ticks(prices), self.prospects(table.owners, table.bundles)

    @cached_property
    def queue(self) -> Ints:
        """The rows that save something, in the order in which they would win."""
        flat = self._flat
        order = np.lexsort((~flat.priority[self.bids.owners], ~flat.rank))
        return order[flat.rank[order] > 0]

    def best_offers(self, pays: int, market: Market) -> tuple[Ints, Ints, Ints]:
        """Each carrier's best row to offer alone (or -1), its price and the utility."""
        menus = self._menus(market)
        return kernels.best_offers(self.traces, pays, menus, market.cost_ticks, market.fee_ticks)

    def _menus(self, table: BundleRows) -> kernels.Menus:
        bundles = table.bundles
        return kernels.Menus(table.starts, bundles.offsets, bundles.items, self.weights(bundles))


class _GreedyProspects(Prospects):
    """Steps before a bundle's win take none of its orders, so it might as well have won first."""

    def __init__(self, run: GreedyRun, carriers: Ints, bundles: Bundles) -> None:
        super().__init__(run.bids, carriers, bundles, bundles.sums(to_ticks(run.bids.fees)))
        self._run = run
        self._beside = np.full(len(bundles), -1)

    def thresholds(self, rows: Ints) -> Ints:
        return self._thresholds[rows]

    def rivals_savings(self, rows: Ints) -> Ints:
        return self._run.savings_by_trace[self._run.traces.trace_of[self.carriers[rows]]]

    def savings_beside(self, rows: Ints) -> Ints:
        run, wanted = self._run, np.zeros(len(self.bundles), np.bool_)
        wanted[rows] = True
        if len(new := (wanted & (self._beside < 0)).nonzero()[0]):
            self._beside[new] = kernels.beside(
                run.traces, run.queue, self._menu, self.carriers, new
            )
        return self._beside[rows]

    @cached_property
    def _menu(self) -> kernels.Menus:
        starts = read_only(np.array([0, len(self.bundles)]))
        bundles = self.bundles
        return kernels.Menus(starts, bundles.offsets, bundles.items, self._run.weights(bundles))

    @cached_property
    def _thresholds(self) -> Ints:
        return kernels.thresholds(self._run.traces, self._menu, self.carriers)


class GreedyRivals(QuickRivals):
    """One carrier against the run without it."""

    def __init__(self, run: GreedyRun, carrier: int, bundles: Bundles) -> None:
        super().__init__(run, carrier, bundles)
        starts = read_only(np.array([0, len(bundles)]))
        self._run, self._traces = run, run.traces
        self._menu = kernels.Menus(starts, bundles.offsets, bundles.items, run.weights(bundles))

    def paid(self, pays: int, reports: Floats) -> tuple[Ints, Floats]:
        """The bundle that each report wins, or -1, and its payment in money."""
        won, paid = kernels.replay(self._traces, pays, self.carrier, self._menu, _locked(reports))
        return won[:, 0], paid[:, 0]

    def paid_in_bulk(self, pays: int, reports: Reports) -> tuple[Ints, Floats]:
        """`paid`, for reports that each offer a few of the bundles."""
        return kernels.replay_in_bulk(
            self._traces,
            pays,
            self.carrier,
            self._menu,
            reports.starts,
            reports.offered,
            reports.ticks,
        )

    def won(self, reports: Floats) -> Ints:
        won, _ = self.paid(AS_BID, reports)
        return won

    def won_in_bulk(self, reports: Reports) -> tuple[Ints, Ints]:
        won, prices = self.paid_in_bulk(AS_BID, reports)
        return won, to_ticks(prices)

    @cached_property
    def prospects(self) -> Prospects:  # type: ignore[override]
        return self._run.prospects(np.full(len(self.bundles), self.carrier), self.bundles)

    def thresholds(self) -> Ints:
        return self.terms(CRITICAL).thresholds

    def terms(self, pays: int) -> Terms:
        """A bundle must beat the score of the step that would close it."""
        steps, fees, weights, closes = kernels.hurdles(self._traces, self.carrier, self._menu, 0)
        thresholds = steps.saving[closes]
        for row in np.flatnonzero(steps.weights[closes] != weights).tolist():
            step_weight = steps.weights[closes[row]]
            thresholds[row] = kernels.worth(thresholds[row], step_weight, weights[row])
        return Terms(fees, thresholds, weights, False, pays, steps.saving / steps.weights)


def _locked(prices: Floats) -> Floats:
    """A read-only contiguous view, so that the kernel is compiled for one type only."""
    return read_only(np.ascontiguousarray(prices, dtype=np.float64).view())
