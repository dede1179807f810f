"""Strategies that follow a fixed rule."""

from __future__ import annotations

import numpy as np

from crowdbid.agents.misreports import Actions
from crowdbid.agents.strategy import Report, View
from crowdbid.errors import InputError
from crowdbid.numerals import parameter


class Truthful:
    """Bids its true costs."""

    _steady = True

    def bid(self, view: View, rng: np.random.Generator) -> Report:
        return Report(view.truthful, 0.0)


class Misreport:
    """Misreports in one way, by a fixed amount. The ways are markup, saving_share, best_bundle,
    withhold, value_of_time, tolerance, window, capacity, max_orders, wait and hold_out.
    """

    _steady = True

    def __init__(self, *, way: str = "best_bundle", amount: float = 0.5) -> None:
        self._actions = Actions(way, [amount], "amount")
        self.route_claims = self._actions.route_claims

    def bid(self, view: View, rng: np.random.Generator) -> Report:
        return Report(self._actions.reports(view)[0], self._actions.amounts[0])


class Overbid(Misreport):
    """Adds a markup on cost (0.3 by default), or a share of the saving, to every bid."""

    def __init__(self, *, markup: float | None = None, saving_share: float | None = None) -> None:
        way, amount = _one_of(markup, saving_share, max_markup=1e3)
        super().__init__(way=way, amount=amount)


class Underbid(Misreport):
    """Takes a share of the cost (markup, 0.3 by default), or of the saving, off every bid."""

    def __init__(self, *, markup: float | None = None, saving_share: float | None = None) -> None:
        way, amount = _one_of(markup, saving_share, max_markup=1)
        super().__init__(way=way, amount=0.0 - amount)


class Noisy:
    """Multiplies each cost by its own lognormal factor, whose mean is 1."""

    def __init__(self, *, sigma: float = 0.2) -> None:
        self.sigma = parameter("sigma", sigma, 0, 2)

    def bid(self, view: View, rng: np.random.Generator) -> Report:
        factors = rng.lognormal(-(self.sigma**2) / 2, self.sigma, len(view.costs))
        return Report(view.truthful * factors)


def _one_of(markup: float | None, share: float | None, max_markup: float) -> tuple[str, float]:
    if markup is not None and share is not None:
        raise InputError("Give either markup or saving_share, not both.")
    if share is not None:
        return "saving_share", parameter("saving_share", share, 0, 1)
    return "markup", parameter("markup", 0.3 if markup is None else markup, 0, max_markup)
