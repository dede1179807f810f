"""The model behind the dashboard, and its figures."""

from __future__ import annotations

import threading
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from crowdbid.agents.registry import PATHS as STRATEGIES
from crowdbid.experiments import AuctionModel, Experiment
from crowdbid.mechanisms.registry import PATHS as MECHANISMS
from crowdbid.plots.figures.bounds import draw_regret_bound
from crowdbid.plots.figures.round_map import draw_map
from crowdbid.plots.selection import least_certain, with_kind
from crowdbid.plots.sheet import Plot, grid_lines, sheet, whole_ticks
from crowdbid.plots.style import GREY, INK, Look, legend_key, looks

NO_LIMIT = "no limit"
_ROUNDS = 1000
_SHOWN = 60
"""The figures over rounds show this many of the latest rounds."""

_SPEND = Look("#332288", "^")
"""Unlike any built-in mechanism's look, which system cost has."""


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
        super().__init__(Experiment(**settings), collect=False)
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
        recent = carriers[carriers["round"] >= rounds["round"].iloc[0]]
        look = own[self.mechanism]
        return figures | {"cost": self._costs(rounds, look), "gain": self._gains(recent, look)}

    def _costs(self, rounds: pd.DataFrame, look: Look) -> Figure:
        series = {"spend": _SPEND, "system_cost": look, "optimal_cost": Look(INK, ".")}
        with sheet("What does a round cost?", None, height=1.5) as plot:
            (axes,) = plot.axes
            for column, own in series.items():
                axes.plot(rounds["round"], rounds[column], **own.marks())
                plot.keys.append(legend_key(column.replace("_", " "), **own.marks()))
            axes.set_ylim(bottom=0)
            self._over_rounds(plot, "Money")
        return plot.figure

    def _gains(self, carriers: pd.DataFrame, look: Look) -> Figure:
        kind = least_certain(carriers["regret_kind"])
        regret_marks = Look(GREY, "o").marks(kind == "exact")
        misreporters = carriers[carriers["strategy"] != "truthful"]
        with sheet("Does lying pay?", None, height=1.5) as plot:
            (axes,) = plot.axes
            for label, rows, column, marks in (
                (with_kind("regret of all carriers", kind), carriers, "regret", regret_marks),
                ("gain of misreporters", misreporters, "gain", look.marks()),
            ):
                if len(rows):
                    axes.plot(rows.groupby("round")[column].mean(), **marks)
                    plot.keys.append(legend_key(label, **marks))
            axes.axhline(0, color=INK, linewidth=0.6)
            self._over_rounds(plot, "Mean gain (money)")
        return plot.figure

    def _over_rounds(self, plot: Plot, label: str) -> None:
        (axes,) = plot.axes
        # Room for ten rounds from the start, so that the axis does not jump at each of them.
        axes.set_xlim(max(self.round - _SHOWN, 0) - 0.5, max(self.round, 10) - 0.5)
        whole_ticks(axes.xaxis)
        grid_lines(axes)
        plot.xlabel, plot.ylabel = "Round", label
