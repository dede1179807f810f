"""A bidding ring."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crowdbid.agents.bandits import EpsilonGreedy
from crowdbid.agents.misreports import Actions
from crowdbid.agents.strategy import Feedback, Report, View
from crowdbid.arrays import Mask


class Coalition:
    """A ring whose members divide the orders and never bid against each other (McAfee and McMillan,
    1992). All ask one share of the saving, learnt from the joint payoff by epsilon-greedy over
    `grid`; a grid of one share scripts it.
    """

    _steady = True

    def __init__(
        self, *, grid: Sequence[float] = (0, 0.25, 0.5, 0.75), epsilon: float = 0.1
    ) -> None:
        self._learner = EpsilonGreedy(grid=grid, epsilon=epsilon)
        self._views: list[View] = []
        self._ceded: list[Mask] = []

    def bid_jointly(self, views: list[View], rng: np.random.Generator) -> list[Report]:
        if views != self._views:
            self._views, self._ceded = views, _divide(views)
        share = self._learner.actions.amounts[self._learner.action(views[0], rng)]
        asking = Actions("saving_share", [share])
        return [
            Report(np.where(ceded, np.inf, asking.reports(view)[0]), share)
            for view, ceded in zip(views, self._ceded, strict=True)
        ]

    def learn(self, feedback: Feedback) -> None:
        self._learner.learn(feedback)


def _divide(views: list[View]) -> list[Mask]:
    """Assign orders greedily by true saving. For each member, mark the bundles that touch an order
    of another member.
    """
    offers = sorted(
        (-view.savings[row], member, row)
        for member, view in enumerate(views)
        for row in np.flatnonzero(np.isfinite(view.truthful) & (view.savings > 0))
    )
    holder: dict[str, int] = {}
    served = set()
    for _, member, row in offers:
        bundle = views[member].bundles[row]
        if member not in served and holder.keys().isdisjoint(bundle):
            served.add(member)
            holder.update(dict.fromkeys(bundle, member))
    return [
        np.array(
            [any(holder.get(order, member) != member for order in each) for each in view.bundles],
            dtype=np.bool_,
        )
        for member, view in enumerate(views)
    ]
