"""One auction as it was played: the outcome set against true costs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.market import Market
from crowdbid.mechanisms import Mechanism
from crowdbid.mechanisms.checked import Checked
from crowdbid.mechanisms.protocol import BestOffers, Counterfactual
from crowdbid.money import TICKS, snap, to_ticks, total


@dataclass(frozen=True, eq=False)
class Menu:
    """One carrier's side of an auction, for its n bundles. Amounts are money on the grid.

    `truthful` and `played` are reports: n prices, infinity for a withheld bundle. No report may
    offer more than `max_bids` bundles.
    """

    fees: Floats
    costs: Floats
    truthful: Floats
    played: Floats
    max_bids: int | None
    replay: Counterfactual

    def utilities(self, reports: Floats) -> tuple[Floats, Ints, bool]:
        """For (K, n) reports: the utilities, the bundles won (or -1), and whether all is exact."""
        won, payments, exact = self.replay(reports)
        return snap(payments - pick(self.costs, won, 0.0)), won, exact


@dataclass(frozen=True, eq=False)
class BestResponse:
    """A report, the bundle of the menu that it wins (or -1), and its utility.

    `exact` is false if a solver limit cut into a replay. True is no claim of optimality.
    A search keeps the result of its first stage in `first`.
    """

    report: Floats
    won: int
    utility: float
    exact: bool = True
    first: BestResponse | None = None


def pick(values: Floats, rows: Ints, absent: float) -> Floats:
    """The values at `rows`, and `absent` where a row is -1."""
    if not len(values):  # Then even the index -1 fails.
        return np.full(rows.shape, absent)
    return np.where(rows >= 0, values[rows], absent)


class Play:
    """A market cleared at `asks`. Arrays have one entry for each of the market's carriers.

    A carrier may misreport on any row of `market`, within `max_bids` bids.
    """

    def __init__(
        self,
        market: Market,
        mechanism: Mechanism,
        asks: Floats,
        *,
        name: str,
        seed: int = 0,
        max_bids: int | None = None,
    ) -> None:
        self.market, self.asks, self.max_bids = market, asks, max_bids
        self.mechanism = mechanism
        self.clearing = Checked(mechanism, market.bids(asks, seed=seed), name)
        self.outcome = self.clearing.outcome
        self.won = self._market_rows(asks, self.outcome.won)
        self.payments = self.outcome.payments
        self.utilities = snap(self.payments - pick(market.costs, self.won, 0.0))

    @staticmethod
    def _market_rows(asks: Floats, won: Ints) -> Ints:
        """Rows of the bids, which leave out what is withheld, as rows of the market."""
        sent, winners = np.flatnonzero(np.isfinite(asks)), won >= 0
        rows = np.full(len(won), -1)
        rows[winners] = sent[won[winners].astype(np.int64)]
        return rows

    @property
    def own_rows(self) -> Ints:
        """`won`, counted from each carrier's first row."""
        return np.where(self.won >= 0, self.won - self.market.starts[:-1], -1)

    @cached_property
    def truthful(self) -> Floats:
        """The asks of all carriers, had they been truthful."""
        return self.market.truthful(self.max_bids)

    @cached_property
    def outsourced(self) -> Ints:
        """The orders that nobody won."""
        left = np.ones(len(self.market.orders), dtype=np.bool_)
        left[self.market.bundles.take(self.won[self.won >= 0]).items] = False
        return np.flatnonzero(left)

    @cached_property
    def totals(self) -> dict[str, float]:
        """`saving` (at the bids), `system_cost`, `compensation`, `spend` and `profit`."""
        market, rows = self.market, self.won[self.won >= 0]
        outsourcing = total(market.fees[self.outsourced])
        compensation = total(self.payments)
        spend = total([compensation, outsourcing])
        return {
            "saving": int((market.fee_ticks[rows] - to_ticks(self.asks[rows])).sum()) / TICKS,
            "system_cost": total([total(market.costs[rows]), outsourcing]),
            "compensation": compensation,
            "spend": spend,
            "profit": total([total(market.fares), -spend]),
        }

    def menu(self, carrier: int) -> Menu:
        """The carrier's bundles and reports, with a way to replay others."""
        market, rows = self.market, self.market.rows(carrier)
        return Menu(
            market.fee_ticks[rows] / TICKS,
            market.costs[rows],
            self.truthful[rows],
            self.asks[rows],
            self.max_bids,
            self.clearing.counterfactual(carrier, market.bundles.between(rows.start, rows.stop)),
        )

    @cached_property
    def best_offers(self) -> BestOffers:
        """All carriers' exact best responses, where the mechanism knows them."""
        return self.clearing.best_offers(self.market, np.arange(len(self.won)))

    def deviations(self, asks: Floats, counts: Ints) -> tuple[Floats, Ints, Mask]:
        """`Clearing.deviate` on the market's rows: the utilities, the rows won, and if exact."""
        won, payments, exact = self.clearing.deviate(self.market, asks, counts)
        return snap(payments - pick(self.market.costs, won, 0.0)), won, exact

    def payoffs(self, reports: Mapping[int, Floats]) -> tuple[dict[int, Floats], bool]:
        """The utilities of each given carrier's (K, n) reports, and whether all are exact."""
        if not reports:
            return {}, True
        earned, _, exact = self.alternatives(reports)
        payoffs = {carrier: earned[: len(own), carrier] for carrier, own in reports.items()}
        return payoffs, exact

    def alternatives(self, reports: Mapping[int, Floats]) -> tuple[Floats, Ints, bool]:
        """`deviations` for one or more carriers' (K, n) reports, and whether all are exact."""
        # Row k of `asks` holds every carrier's k-th report. Each is replayed by itself.
        starts, counts = self.market.starts.tolist(), np.zeros(len(self.won), dtype=np.int64)
        asks = np.full((max(map(len, reports.values())), starts[-1]), np.inf)
        for carrier, own in reports.items():
            asks[: len(own), starts[carrier] : starts[carrier + 1]] = own
            counts[carrier] = len(own)
        earned, won, exact = self.deviations(asks, counts)
        return earned, won, bool(exact.all())

    def joint_gain(self, members: Ints) -> tuple[float, bool]:
        """The members' total utility less their total had all of them been truthful, and whether
        that replay was exact.
        """
        asks = np.where(np.isin(self.market.owners, members), self.truthful, self.asks)
        outcome = self.clearing.again(self.market.bids(asks, seed=self.clearing.bids.seed)).outcome
        honest = outcome.payments - pick(self.market.costs, self._market_rows(asks, outcome.won), 0)
        return total(self.utilities[members] - honest[members]), outcome.exact
