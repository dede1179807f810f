"""The ways to misreport. Each takes an amount, and the amount 0 is always the truth."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crowdbid.agents.strategy import RouteClaim, View
from crowdbid.arrays import Floats, read_only
from crowdbid.errors import InputError, suggest
from crowdbid.money import snap


def number(name: str, value: Any, low: float, high: float) -> float:
    """A parameter that must be a finite number from `low` to `high`."""
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and low <= value <= high):
        raise InputError(f"{name} is {value!r}. It must be a number from {low:g} to {high:g}.")
    return float(value)


def _markup(view: View, amount: float) -> Floats:
    return np.where(np.isfinite(view.truthful), view.costs * (1 + amount), np.inf)


def _saving_share(view: View, amount: float) -> Floats:
    return np.maximum(view.truthful + amount * view.savings, 0.0)


def _best_bundle(view: View, amount: float) -> Floats:
    prices = view.truthful.copy()
    if len(prices):
        best = view.savings.argmax()
        prices[best] = _saving_share(view, amount)[best]
    return prices


def _withhold(view: View, amount: float) -> Floats:
    prices = view.truthful.copy()
    useful = np.count_nonzero(view.savings[np.isfinite(prices)])
    prices[np.argsort(-view.savings, kind="stable")[: math.floor(amount * useful + 0.5)]] = np.inf
    return prices


def _as_if(view: View, costs: Floats) -> Floats:
    """The report of a truthful carrier with these costs."""
    prices = snap(costs)
    if view.max_bids is not None:
        prices[np.argsort(snap(prices - view.fees), kind="stable")[view.max_bids :]] = np.inf
    return prices


def _value_of_time(view: View, amount: float) -> Floats:
    return _as_if(view, view.costs * (1 + amount))


@dataclass(frozen=True)
class _Way:
    """Either `prices` makes the report, or `claim` names the false route that does."""

    low: float
    high: float
    grid: tuple[float, ...]
    prices: Callable[[View, float], Floats] | None = None
    claim: Callable[[float], RouteClaim] | None = None
    whole: bool = False


_SHARES = (-0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_MARKUPS = (-0.5, -0.25, 0, 0.25, 0.5, 1, 2, 4, 8)
_QUARTERS = (0, 0.25, 0.5, 0.75)
WAYS = {
    "markup": _Way(-1, 1e3, _MARKUPS, _markup),
    "saving_share": _Way(-1, 1, _SHARES, _saving_share),
    "best_bundle": _Way(-1, 1, _SHARES, _best_bundle),
    "withhold": _Way(0, 1, _QUARTERS, _withhold),
    "value_of_time": _Way(-1, 1e3, _MARKUPS, _value_of_time),
    "tolerance": _Way(0, 1, _QUARTERS, claim=lambda cut: RouteClaim(tolerance=1 - cut)),
    "capacity": _Way(0, 1e3, (0, 1, 2), claim=lambda n: RouteClaim(capacity=int(n)), whole=True),
    "max_orders": _Way(
        0, 1e3, (0, 1, 2), claim=lambda n: RouteClaim(max_orders=int(n)), whole=True
    ),
}


class Actions:
    """One way to misreport, at each amount of a grid."""

    def __init__(self, way: str, grid: Sequence[float] | None = None, name: str = "grid") -> None:
        if not isinstance(way, str) or way not in WAYS:
            raise InputError(f"way is {way!r}. {suggest(str(way), WAYS)}")
        spec = WAYS[way]
        grid = spec.grid if grid is None else grid
        if not isinstance(grid, list | tuple | np.ndarray) or not len(grid):
            raise InputError(f"{name} is {grid!r}. It must be a list of one or more numbers.")
        self.way = way
        self.amounts = tuple(number(name, amount, spec.low, spec.high) for amount in grid)
        if spec.whole and not all(amount.is_integer() for amount in self.amounts):
            raise InputError(f"{name} must be whole for the way {way!r}, not {grid!r}.")
        self.route_claims = tuple(spec.claim(each) for each in self.amounts if spec.claim and each)
        self._last: tuple[View, Floats] | None = None

    def reports(self, view: View) -> Floats:
        """The report of each amount, shape (amounts, bundles), kept while the view is the same."""
        if self._last is None or self._last[0] is not view:
            self._last = view, read_only(snap([self._report(view, each) for each in self.amounts]))
        return self._last[1]

    def _report(self, view: View, amount: float) -> Floats:
        spec = WAYS[self.way]
        if spec.prices:
            return spec.prices(view, amount)
        if spec.claim and amount:
            return _as_if(view, view.claimed[spec.claim(amount)])
        return view.truthful
