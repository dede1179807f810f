"""What follows from one drawn market, worked out once for as long as that market lasts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from crowdbid.agents import View
from crowdbid.agents.strategy import Claim, savings_of
from crowdbid.arrays import Floats, Ints, read_only
from crowdbid.experiments.config.experiment import Experiment
from crowdbid.market import Market
from crowdbid.mechanisms.allocation.optimal import lp_bound, optimal_saving
from crowdbid.money import TICKS, total
from crowdbid.scenarios.drawn import DrawnMarket
from crowdbid.scenarios.tables.ids import bundle_text


class Stage:
    """A draw under the cap N, or the `part` of it that is open, as `part_of` gives that.

    `market` holds the bundles that a carrier may bid on: by default its truthful N, so that
    `max_bids` is None, and with `regret.bundles = "feasible"` all of them. `rows` says where they
    are in the draw's market.
    """

    def __init__(
        self, draw: DrawnMarket, experiment: Experiment, part: tuple[Market, Ints] | None = None
    ) -> None:
        self.draw, self.max_bids = draw, experiment.bidding.max_bids
        self.market, self.rows = part or (draw.market, np.arange(len(draw.market.costs)))
        self._optimum = experiment.optimum
        self._claimed: dict[Claim, Floats] = {}
        self._texts = {-1: ""}
        self.truthful = self.market.truthful(self.max_bids)
        if experiment.regret.bundles == "truthful" and self.max_bids is not None:
            kept = np.isfinite(self.truthful)
            self.market, self.rows, self.max_bids = self.market.select(kept), self.rows[kept], None
            self.truthful = self.market.costs

    @cached_property
    def _sides(self) -> Floats:
        fees, costs = self.market.fee_ticks / TICKS, self.market.costs
        return np.stack([fees, costs, self.truthful, savings_of(fees, costs)])

    def view(
        self,
        carrier: int,
        claims: Sequence[Claim],
        time: float | None = None,
        last: bool = True,
        waited: float = 1.0,
    ) -> View:
        """One carrier's view. It holds copies, since a slice leads back to the rivals' costs."""
        market, rows = self.market, self.market.rows(carrier)
        for claim in claims:
            if claim not in self._claimed:
                self._claimed[claim] = self.draw.claimed_costs(**claim._asdict())[self.rows]
        own = read_only(self._sides[:, rows].copy())
        return View(
            market.carriers[carrier],
            own[0],
            own[1],
            own[2],
            self.max_bids,
            market.orders,
            market.bundles.between(rows.start, rows.stop),
            {claim: read_only(self._claimed[claim][rows].copy()) for claim in claims},
            own[3],
            time,
            last,
            waited,
        )

    def bundle_text(self, row: int) -> str:
        """A row's bundle as the tables write it; empty for -1."""
        if row not in self._texts:
            self._texts[row] = bundle_text(self.market.bundle(row))
        return self._texts[row]

    @cached_property
    def optimum(self) -> dict[str, float]:
        """`optimum_of` its market."""
        return optimum_of(self.market, self.truthful, self._optimum)


def optimum_of(market: Market, truthful: Floats, how: str) -> dict[str, float]:
    """`optimal_cost` or its lower bound `optimal_cost_bound`, as the setting `optimum` asks."""
    fees = total(market.fees)
    if how == "exact":
        saving, exact = optimal_saving(market.bids(truthful))
        return {"optimal_cost": total([fees, -saving]) if exact else math.nan}
    if how == "lp_bound":
        return {"optimal_cost_bound": fees - lp_bound(market.bids(truthful))}
    return {}
