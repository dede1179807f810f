"""The model behind the dashboard, and its figures."""

from __future__ import annotations

import threading
from typing import Any

from matplotlib.figure import Figure

from crowdbid.agents.registry import PATHS as STRATEGIES
from crowdbid.experiments import AuctionModel, Experiment
from crowdbid.mechanisms.registry import PATHS as MECHANISMS
from crowdbid.plots.figures.bounds import draw_regret_bound
from crowdbid.plots.figures.round_map import draw_map
from crowdbid.plots.selection import qualified, weakest
from crowdbid.plots.sheet import Sheet, rule, sheet, whole_ticks
from crowdbid.plots.style import GREY, INK, Look, key, looks
from crowdbid.settings import validate

NO_LIMIT = "no limit"
_ROUNDS = 1000
_SHOWN = 60
"""The figures over rounds show this many of the latest rounds."""


def _menu(label: str, value: Any, values: list[Any]) -> dict[str, Any]:
    return {"type": "Select", "label": label, "value": value, "values": values}


def _slider(label: str, value: int, low: int, high: int, step: int = 1) -> dict[str, Any]:
    limits = {"min": low, "max": high, "step": step}
    return {"type": "SliderInt", "label": label, "value": value, **limits}


CONTROLS = {
    "mechanism": _menu("Mechanism", "greedy", list(MECHANISMS)),
    "strategy": _menu("Misreporters' strategy", "overbid", list(STRATEGIES)),
    "percent": _slider("Misreporters (%)", 50, 0, 100, 5),
    "max_bundle": _menu("M, orders in a bundle", 3, [1, 2, 3, 4, 5]),
    "max_bids": _menu("N, bids of a carrier", 10, [1, 2, 3, 5, 10, 20, NO_LIMIT]),
    "city": _slider("Seed", 1, 1, 20),
}
"""The arguments of `LiveModel`, as SolaraViz wants them described."""


class LiveModel(AuctionModel):
    """A small synthetic city with regret measured in every round. It starts with one played."""

    def __init__(
        self,
        mechanism: str,
        strategy: str,
        percent: int,
        max_bundle: int,
        max_bids: int | str,
        city: int,
    ) -> None:
        redraw = "never" if strategy == "best-response" else "orders"
        settings = {
            "seed": city,
            "rounds": _ROUNDS,
            "mechanisms": [mechanism],
            "scenario": {"carriers": 20, "orders": 20, "detour_tolerance": 12, "redraw": redraw},
            "bidding": {
                "max_bundle": max_bundle,
                "max_bids": None if max_bids == NO_LIMIT else max_bids,
            },
            "population": [
                {"strategy": "truthful"},
                {"strategy": strategy, "share": percent / 100},
            ],
            "regret": {"every": 1, "learning": False},
        }
        super().__init__(validate(Experiment, settings), collect=False)
        self._setting = f"{mechanism} · {percent}% {strategy} · M = {max_bundle} · N = {max_bids}"
        # Solara plays in one thread and may draw in another, which must not see half a round.
        self.lock = threading.RLock()
        self.step()

    def step(self) -> None:
        with self.lock:
            super().step()

    def status(self) -> str:
        """What is being played, which the controls stop showing once they are moved."""
        return f"Round {self.round - 1} · {self._setting}"

    def figures(self) -> dict[str, Figure]:
        """The figures of the rounds so far, by name."""
        rounds, carriers = self.rounds.tail(_SHOWN), self.carriers
        last = carriers[carriers["round"] == self.round - 1]
        notes = [] if self.rounds["exact"].all() else ["Some rounds are inexact."]
        own = looks([self.mechanism])
        figures = {
            "map": draw_map(self.places, last, []),
            "regret": draw_regret_bound(
                carriers.assign(mechanism=self.mechanism), own, ["All rounds so far.", *notes]
            ),
        }
        with sheet("What does a round cost?", None, height=1.5) as made:
            for column, series in (
                ("spend", Look("#332288", "^")),
                ("system_cost", own[self.mechanism]),
                ("optimal_cost", Look(INK, ".")),
            ):
                look = series.marks()
                made.axes[0].plot(rounds["round"], rounds[column], **look)
                made.keys.append(key(column.replace("_", " "), **look))
            made.axes[0].set_ylim(bottom=0)
            self._over_rounds(made, "Money")
        figures["cost"] = made.figure
        recent = carriers[carriers["round"] >= rounds["round"].iloc[0]]
        with sheet("Does lying pay?", None, height=1.5) as made:
            kind = weakest(recent["regret_kind"])
            best = qualified("regret of all carriers", kind)
            liars = recent[recent["strategy"] != "truthful"]
            for label, rows, column, look in (
                (best, recent, "regret", Look(GREY, "o").marks(kind == "exact")),
                ("gain of misreporters", liars, "gain", own[self.mechanism].marks()),
            ):
                if len(rows):
                    made.axes[0].plot(rows.groupby("round")[column].mean(), **look)
                    made.keys.append(key(label, **look))
            made.axes[0].axhline(0, color=INK, linewidth=0.6)
            self._over_rounds(made, "Mean gain (money)")
        return figures | {"gain": made.figure}

    def _over_rounds(self, made: Sheet, label: str) -> None:
        (axes,) = made.axes
        axes.set_xlim(max(self.round - _SHOWN, 0) - 0.5, max(self.round, 10) - 0.5)
        whole_ticks(axes.xaxis)
        rule(axes)
        made.xlabel, made.ylabel = "Round", label
