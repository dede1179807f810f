"""The ways to misreport. Each takes an amount, and the amount 0 is always the truth."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from crowdbid.agents.strategy import Claim, RouteClaim, View, WindowClaim
from crowdbid.arrays import Floats, Ints, read_only
from crowdbid.errors import InputError, suggest
from crowdbid.money import snap
from crowdbid.numerals import parameter


def _markup(view: View, amounts: Floats) -> Floats:
    return np.where(np.isfinite(view.truthful), view.costs * (1 + amounts), np.inf)


def _saving_share(view: View, amounts: Floats) -> Floats:
    return np.maximum(view.truthful + amounts * view.savings, 0.0)


def _best_bundle(view: View, amounts: Floats) -> Floats:
    return np.where(_ranks(view.savings) == 0, _saving_share(view, amounts), view.truthful)


def _withhold(view: View, amounts: Floats) -> Floats:
    useful = np.count_nonzero(view.savings[np.isfinite(view.truthful)])
    return np.where(_ranks(view.savings) < np.floor(amounts * useful + 0.5), np.inf, view.truthful)


def _wait(view: View, amounts: Floats) -> Floats:
    return np.where(view.last | (view.waited >= amounts), view.truthful, np.inf)


def _hold_out(view: View, amounts: Floats) -> Floats:
    return _saving_share(view, np.zeros_like(amounts) if view.last else amounts)


def _value_of_time(view: View, amounts: Floats) -> Floats:
    return _as_if(view, view.costs * (1 + amounts))


def _as_if(view: View, costs: Floats) -> Floats:
    """The reports of a truthful carrier with each row of these costs."""
    if view.max_bids is None:
        return costs
    return np.where(_ranks(snap(view.fees - snap(costs))) < view.max_bids, costs, np.inf)


def _ranks(savings: Floats) -> Ints:
    """Each bundle's place, from 0, by falling saving."""
    return np.argsort(-savings, kind="stable").argsort()


@dataclass(frozen=True)
class _Way:
    """Either `prices` makes a report of each amount in a column, or `claim` names a false route."""

    low: float
    high: float
    grid: tuple[float, ...]
    prices: Callable[[View, Floats], Floats] | None = None
    claim: Callable[[float], Claim] | None = None
    whole: bool = False


# A coarse grid has equilibria of its own: in steps of 0.1, two first-price bidders can stay at a
# share of 0.6, where theory has 0.5.
_SHARES = tuple(step / 20 for step in range(-2, 20))
_MARKUPS = (-0.5, -0.25, 0, 0.25, 0.5, 1, 2, 4, 8)
_QUARTERS = (0, 0.25, 0.5, 0.75)
WAYS = {
    "markup": _Way(-1, 1e3, _MARKUPS, _markup),
    "saving_share": _Way(-1, 1, _SHARES, _saving_share),
    "best_bundle": _Way(-1, 1, _SHARES, _best_bundle),
    "withhold": _Way(0, 1, _QUARTERS, _withhold),
    "value_of_time": _Way(-1, 1e3, _MARKUPS, _value_of_time),
    "wait": _Way(0, 1, (*_QUARTERS, 1), _wait),
    "hold_out": _Way(-1, 1, _SHARES, _hold_out),
    "tolerance": _Way(0, 1, _QUARTERS, claim=lambda cut: RouteClaim(tolerance=1 - cut)),
    "window": _Way(0, 1, _QUARTERS, claim=lambda cut: WindowClaim(1 - cut)),
    "capacity": _Way(0, 1e3, (0, 1, 2), claim=lambda n: RouteClaim(capacity=int(n)), whole=True),
    "max_orders": _Way(
        0, 1e3, (0, 1, 2), claim=lambda n: RouteClaim(max_orders=int(n)), whole=True
    ),
}
WAYS_IN_TIME = ("wait", "hold_out")
"""The ways that are the truth unless a round is a day."""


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
        self.amounts = tuple(parameter(name, amount, spec.low, spec.high) for amount in grid)
        if spec.whole and not all(amount.is_integer() for amount in self.amounts):
            raise InputError(f"{name} must be whole for the way {way!r}, not {grid!r}.")
        self.route_claims = tuple(spec.claim(each) for each in self.amounts if spec.claim and each)
        self._column = np.array(self.amounts)[:, None]
        self._last: tuple[View, Floats] | None = None

    def reports(self, view: View) -> Floats:
        """The report of each amount, shape (amounts, bundles), kept while the view is the same.

        The model puts them on the money grid.
        """
        if self._last is None or self._last[0] is not view:
            self._last = view, read_only(self._prices(view))
        return self._last[1]

    def _prices(self, view: View) -> Floats:
        if prices := WAYS[self.way].prices:
            return prices(view, self._column)
        claims = iter(self.route_claims)
        costs = [view.claimed[next(claims)] if amount else view.costs for amount in self.amounts]
        return _as_if(view, np.array(costs))
