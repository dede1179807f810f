"""A round that is one auction."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from crowdbid.agents import View
from crowdbid.agents.carrier import Carrier
from crowdbid.arrays import Floats, Ints
from crowdbid.experiments.simulation.rounds import Auctioneer, Roster, WonBundle
from crowdbid.experiments.simulation.stage import Stage
from crowdbid.regret.measure import Method, Regrets, best_response, measure
from crowdbid.regret.play import BestResponse, Play, pick
from crowdbid.scenarios.drawn import DrawnMarket


class OneAuction:
    """A `Round`. Each carrier is shown its view once, and keeps it while the market lasts."""

    def __init__(
        self, draw: DrawnMarket, carriers: Mapping[str, Carrier], auctioneer: Auctioneer
    ) -> None:
        self.auctioneer, self.trips = auctioneer, draw.trips
        self.stage = Stage(draw, auctioneer.experiment)
        self.roster = Roster(carriers[name] for name in draw.market.carriers)
        for index, carrier in enumerate(self.roster.carriers):
            carrier.show(self.stage.view(index, carrier.route_claims))

    def views(self) -> dict[str, View]:
        return {each.name: each.view for each in self.roster.carriers if each.view is not None}

    def play(self, number: int) -> PlayedAuction:
        self.roster.ask()
        return self.clear(number)

    def clear(self, number: int) -> PlayedAuction:
        """Clear the reports that the carriers have sent."""
        stage, auctioneer = self.stage, self.auctioneer
        play = Play(
            stage.market,
            auctioneer.rule.begin(),
            Carrier.seal(self.roster.carriers, stage.max_bids is not None),
            name=auctioneer.name,
            seed=auctioneer.tie_seed(number),
            max_bids=stage.max_bids,
        )
        return PlayedAuction(self, play, number)


class PlayedAuction:
    """A `Played`, whose `play` answers nearly everything."""

    def __init__(self, auction: OneAuction, play: Play, number: int) -> None:
        self.play, self.payments, self.utilities = play, play.payments, play.utilities
        self._auctioneer, self._stage, self._number = auction.auctioneer, auction.stage, number
        self._carriers = auction.roster.carriers

    @property
    def won(self) -> Ints:
        return self.play.own_rows

    @property
    def exact(self) -> bool:
        return self.play.outcome.exact

    def measure(self, method: Method, carriers: Ints | None, budget: int | None) -> Regrets:
        return measure(self.play, method, carriers, budget)

    def joint_gain(self, ring: Ints) -> tuple[float, bool]:
        return self.play.joint_gain(ring)

    def payoffs(self, carriers: Sequence[int]) -> tuple[dict[int, Floats], bool]:
        reports: dict[int, Any] = {at: self._carriers[at].report.alternatives for at in carriers}
        return self.play.payoffs(reports)

    def best_response(self, carrier: int, known: Regrets) -> BestResponse:
        settings = self._auctioneer.experiment.regret
        return best_response(self.play, carrier, settings.method, settings.budget, known)

    def close(self) -> None:
        last = self._auctioneer.is_last(self._number)
        self._auctioneer.rule.end(self.play.clearing.bids, self.play.outcome, last)

    def totals(self) -> dict[str, Any]:
        play = self.play
        return {
            **play.totals,
            **self._stage.optimum,
            "outsourced": len(play.outsourced),
            "gap": play.outcome.gap,
        }

    def awards(self) -> dict[str, Any]:
        play = self.play
        return {
            "carrier": play.market.carriers,
            "bundle": [self._stage.bundle_text(row) for row in play.won.tolist()],
            "cost": pick(play.market.costs, play.won, np.nan),
            "bid": pick(play.asks, play.won, np.nan),
        }

    def auctions(self) -> None:
        return None

    def wins(self) -> list[WonBundle]:
        market = self.play.market
        return [
            WonBundle(carrier, market.bundles[row].astype(np.int64), market.costs.item(row))
            for carrier, row in enumerate(self.play.won.tolist())
            if row >= 0
        ]
