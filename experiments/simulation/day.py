"""A round that is a day of auctions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from crowdbid.agents import Report, View
from crowdbid.agents.carrier import Carrier
from crowdbid.arrays import Floats, Ints
from crowdbid.errors import PluginError
from crowdbid.experiments.simulation.replays import DayOfAuctions
from crowdbid.experiments.simulation.rounds import Auctioneer, Roster, WonBundle
from crowdbid.experiments.simulation.stage import Stage, optimum_of
from crowdbid.money import snap, total
from crowdbid.regret.day import measure_day
from crowdbid.regret.measure import Method, Regrets
from crowdbid.regret.play import BestResponse
from crowdbid.scenarios.day import DrawnDay
from crowdbid.scenarios.tables.ids import bundle_text


class OneDay:
    """A `Round`. A carrier is shown a new view in each auction in which it is open."""

    def __init__(
        self, draw: DrawnDay, carriers: Mapping[str, Carrier], auctioneer: Auctioneer
    ) -> None:
        self.draw, self.auctioneer, self.trips = draw, auctioneer, draw.trips
        self.roster = Roster(carriers[name] for name in draw.carriers)

    def views(self) -> dict[str, View]:
        table, views = self.draw.timetable, {}
        for number in range(len(table.times)):
            stage = Stage(self.draw.auction(number), self.auctioneer.experiment)
            for seat, carrier in enumerate(table.of_carriers.at(number).tolist()):
                if table.of_carriers.first[carrier] == number:
                    agent, when = self.roster.carriers[carrier], table.moment(number, carrier)
                    views[agent.name] = stage.view(seat, agent.route_claims, *when)
        return views

    def play(self, number: int) -> PlayedDay:
        for agent in self.roster.carriers:
            agent.show(None)
            agent.report = Report(np.zeros(0))
        return PlayedDay(self, DayOfAuctions(self.draw, self.roster, self.auctioneer, number))

    @cached_property
    def optimum(self) -> dict[str, float]:
        """The optimum of hindsight, over every bundle that some auction could have.

        Which N bundles a carrier sends depends on what was won before, so hindsight knows no cap N.
        Only if a single auction has any bundle is there no such doubt, and the cap holds.
        """
        experiment, draw = self.auctioneer.experiment, self.draw
        if experiment.optimum == "off":
            return {}
        sizes = [len(draw.auction(at).market.costs) for at in range(len(draw.timetable.times))]
        cap = experiment.bidding.max_bids if np.count_nonzero(sizes) == 1 else None
        return optimum_of(draw.market, draw.market.truthful(cap), experiment.optimum)


class PlayedDay:
    """A `Played`: the accounts of a day's auctions, summed."""

    def __init__(self, day: OneDay, course: DayOfAuctions) -> None:
        self.course, self.draw, self._day = course, day.draw, day
        count = len(day.draw.carriers)
        self.won = np.full(count, -1)
        self._bids = np.full(count, np.nan)
        self._wins: list[WonBundle] = []
        payments = np.zeros(count)
        for held in course.auctions:
            play, opening = held.play, held.opening
            payments[opening.carriers] = snap(payments[opening.carriers] + play.payments)
            self.won[opening.carriers] = play.own_rows
            for seat in np.flatnonzero(play.won >= 0).tolist():
                row, carrier = play.won[seat], opening.carriers.item(seat)
                orders = opening.orders[play.market.bundles[row]]
                self._wins.append(
                    WonBundle(carrier, orders, play.market.costs.item(row), held.time)
                )
                self._bids[carrier] = play.asks[row]
        self._costs, self._times = np.full((2, count), np.nan)
        for win in self._wins:
            self._costs[win.carrier], self._times[win.carrier] = win.cost, win.time
        self.payments, self.utilities = payments, snap(payments - np.nan_to_num(self._costs))

    @property
    def exact(self) -> bool:
        return all(held.play.outcome.exact for held in self.course.auctions)

    def measure(self, method: Method, carriers: Ints | None, budget: int | None) -> Regrets:
        return measure_day(self.course, len(self.won), method, carriers, budget)

    def joint_gain(self, ring: Ints) -> tuple[float, bool]:
        return self.course.joint_gain(ring.tolist())

    def payoffs(self, carriers: Sequence[int]) -> tuple[dict[int, Floats], bool]:
        return self.course.payoffs(carriers)

    def best_response(self, carrier: int, known: Regrets) -> BestResponse:
        agent = self._day.roster.carriers[carrier]
        raise PluginError(
            f'The strategy {agent.label!r} of carrier {agent.name!r} observes "best_response", '
            'which is a report for one auction. In a day it can observe "own" or "replays".'
        )

    def close(self) -> None:
        """The rule was told of each auction as it ended."""

    def totals(self) -> dict[str, Any]:
        draw = self.draw
        won_at = np.full(len(draw.orders), np.nan)
        for win in self._wins:
            won_at[win.orders] = win.time
        left = np.isnan(won_at)
        # Rounding may put an order's first auction a hair before it arrives.
        waits = np.maximum(won_at - draw.timetable.orders.arrives, 0.0)[~left]
        outsourcing, compensation = total(draw.fees[left]), total(self.payments)
        spend = total([compensation, outsourcing])
        return {
            **self._day.optimum,
            "system_cost": total([total(np.nan_to_num(self._costs)), outsourcing]),
            "compensation": compensation,
            "spend": spend,
            "profit": total([total(draw.fares), -spend]),
            "outsourced": int(left.sum()),
            "gap": max((held.play.outcome.gap for held in self.course.auctions), default=0.0),
            "mean_wait": float(waits.mean()) if len(waits) else math.nan,
        }

    def awards(self) -> dict[str, Any]:
        draw, bundles = self.draw, [""] * len(self.won)
        for win in self._wins:
            bundles[win.carrier] = bundle_text([draw.orders[order] for order in win.orders])
        return {
            "carrier": draw.carriers,
            "bundle": bundles,
            "cost": self._costs,
            "bid": self._bids,
            "arrives": draw.timetable.carriers.arrives,
            "leaves": draw.timetable.carriers.leaves,
            "time": self._times,
        }

    def auctions(self) -> dict[str, Any]:
        table, auctions = self.draw.timetable, self.course.auctions
        return {
            "time": table.times,
            "clock": [table.clock_text(held.time) for held in auctions],
            "orders": [len(held.opening.orders) for held in auctions],
            "carriers": [len(held.opening.carriers) for held in auctions],
            "won": [len(held.opening.orders) - len(held.unwon) for held in auctions],
            "compensation": [total(held.play.payments) for held in auctions],
        }

    def wins(self) -> list[WonBundle]:
        return self._wins
