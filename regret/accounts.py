"""Clearing one market, with its accounts and regrets in ids."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from crowdbid.errors import InputError
from crowdbid.market import Market
from crowdbid.mechanisms import Mechanism
from crowdbid.mechanisms.registry import BUILTINS, resolve
from crowdbid.mechanisms.repeatable import check_repeatable
from crowdbid.money import snap
from crowdbid.regret.measure import FIGURES, Method, Regrets, best_report, measure
from crowdbid.regret.notebook import notebook_html
from crowdbid.regret.play import Play

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("carrier", "bundle", "bid", "cost", "payment", "utility", "regret_kind", *FIGURES)


@dataclass(frozen=True)
class AuctionResult:
    """One cleared auction. `saving` is at the bids, and `system_cost` at true costs.

    `exact` is false if a solver limit cut in, and `gap` is then the saving that a solve of the
    outcome may have missed.
    """

    mechanism: str
    saving: float
    system_cost: float
    compensation: float
    spend: float
    profit: float
    exact: bool
    gap: float
    outsourced: tuple[str, ...]
    _play: Play = field(repr=False, compare=False)
    _regrets: Regrets = field(repr=False, compare=False)

    @property
    def market(self) -> Market:
        """The market that was cleared."""
        return self._play.market

    @property
    def carriers(self) -> pd.DataFrame:
        """One row for each carrier, indexed by its id."""
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=_COLUMNS).set_index("carrier")

    def best_report(self, carrier: str) -> dict[tuple[str, ...], float]:
        """The bids, by bundle, that reach the carrier's `regret`. Other bundles are withheld.

        On the optimal allocation they stay a tick short of a tie, and so may earn 1e-6 less.

        Args:
            carrier: The carrier's id.
        """
        market = self.market
        index = market.index(carrier)
        if self._regrets.kinds[index] is None:
            raise InputError('Regret was not measured. Clear the auction with regret="auto".')
        rows, report = market.rows(index), best_report(self._play, self._regrets, index)
        sent = np.flatnonzero(np.isfinite(report))
        return {market.bundle(rows.start + own): float(report[own]) for own in sent}

    def utility_curve(
        self, carrier: str, bundle: tuple[str, ...], points: int = 200
    ) -> pd.DataFrame:
        """The carrier's replayed utility as its `bid` on one bundle runs from 0 to the fees.

        In column `alone` it withholds its other bundles; in `among` it offers them truthfully.

        Args:
            carrier: The carrier's id.
            bundle: The ids of the bundle's orders.
            points: The number of evenly spaced bids. Its cost and its best bid are added.
        """
        import pandas as pd

        market = self.market
        index = market.index(carrier)
        own = [set(market.bundle(row)) for row in range(*market.starts[index : index + 2])]
        if set(bundle) not in own:
            raise InputError(f"Carrier {carrier!r} has no cost for the bundle {bundle!r}.")
        at, menu = own.index(set(bundle)), self._play.menu(index)
        marked = [menu.costs[at]]
        if self._regrets.kinds[index] is not None:
            marked += [
                bid for orders, bid in self.best_report(carrier).items() if set(orders) == own[at]
            ]
        bids = np.union1d(snap(np.linspace(0, menu.fees[at], points)), marked)
        curve = {"bid": bids}
        for name, others in (("alone", np.full(len(own), np.inf)), ("among", menu.truthful)):
            reports = np.tile(others, (len(bids), 1))
            reports[:, at] = bids
            curve[name] = menu.utilities(reports)[0]
        return pd.DataFrame(curve)

    def to_dict(self, *, reports: bool = True) -> dict[str, Any]:
        """Plain values, as `crowdbid auction --json` prints them. None marks what is absent.

        Args:
            reports: Whether each carrier has its `best_report`, a list of bundles with their bids.
        """
        plain = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        carriers = self._rows()
        if reports:
            for row in carriers:
                row["best_report"] = self._best_bids(row["carrier"]) if row["regret_kind"] else None
        return plain | {"outsourced": list(self.outsourced), "carriers": carriers}

    def _best_bids(self, carrier: str) -> list[dict[str, Any]]:
        report = self.best_report(carrier)
        return [{"bundle": list(bundle), "bid": bid} for bundle, bid in report.items()]

    def _rows(self) -> list[dict[str, Any]]:
        return [self._carrier(index) for index in range(len(self._play.won))]

    def _carrier(self, index: int) -> dict[str, Any]:
        play, market, row = self._play, self._play.market, int(self._play.won[index])
        figures: dict[str, float | None] = {}
        for name, values in self._regrets.figures.items():
            kind = int if name == "case" else float
            figures[name] = None if math.isnan(values[index]) else kind(values[index])
        return {
            "carrier": market.carriers[index],
            "bundle": list(market.bundle(row)) if row >= 0 else [],
            "bid": float(play.asks[row]) if row >= 0 else None,
            "cost": float(market.costs[row]) if row >= 0 else None,
            "payment": float(play.payments[index]),
            "utility": float(play.utilities[index]),
            "regret_kind": self._regrets.kinds[index],
            **figures,
        }

    def _repr_html_(self) -> str:
        heading = (
            f"{self.mechanism}: system cost {self.system_cost:g}, compensation "
            f"{self.compensation:g}, profit {self.profit:g}{'' if self.exact else ' (inexact)'}"
        )
        return notebook_html(heading, self.carriers)


def run_auction(
    market: Market,
    mechanism: str | Mechanism = "vcg",
    *,
    regret: Method = "auto",
    budget: int | None = None,
    seed: int = 0,
) -> AuctionResult:
    """Clear a market at its own bids, and measure every carrier's regret.

    Args:
        market: The orders, the true costs and the bids.
        mechanism: A name, as `get_mechanism` takes it, or a mechanism.
        regret: "auto" is exact where that is known, and otherwise searches. "search" always
            searches, "gain" replays only the truthful report, and "none" measures nothing.
        budget: The most replays in one carrier's search, in place of the default.
        seed: Sets the carriers' priority in ties.

    Examples:
        >>> market = Market.of({"1": 9, "2": 8}, {"c1": {"1": 3, "2": 4}, "c2": {"1": 4}})
        >>> result = run_auction(market, "greedy")
        >>> result.system_cost, result.carriers.regret.to_dict()
        (11.0, {'c1': 3.0, 'c2': 0.0})
    """
    if regret not in get_args(Method):
        raise InputError(f"regret is {regret!r}. Choose from: {', '.join(get_args(Method))}.")
    if budget is not None and budget < 2:
        raise InputError(f"budget is {budget}. It must be 2 or more.")
    rule, name = resolve(mechanism)
    play = Play(market, rule, market.asks, name=name, seed=seed)
    regrets = measure(play, regret, budget=budget)
    if name not in BUILTINS:
        check_repeatable(rule, play.clearing.bids, play.outcome, name)
    return AuctionResult(
        mechanism=name,
        **play.totals,
        exact=bool(play.outcome.exact and regrets.exact),
        gap=float(play.outcome.gap),
        outsourced=tuple(market.orders[order] for order in play.outsourced),
        _play=play,
        _regrets=regrets,
    )
