"""The searches for an equilibrium that a figure shows, and how far their figures can be trusted."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from crowdbid.errors import InputError
from crowdbid.experiments import Equilibria
from crowdbid.plots.selection import (
    Names,
    NothingToDraw,
    Point,
    choose,
    describe,
    mechanism_looks,
    middle_of,
    stored_point,
    swept,
)
from crowdbid.plots.sheet import Caveat, Plot
from crowdbid.plots.style import ALARM, GREY, legend_key, named

NOT_CONVERGED: dict[str, Any] = {"marker": "x", "color": ALARM, "linestyle": "none"}

BAND_ALPHA = 0.22
_BAND_POINTS = 5


class Searches:
    """The finished searches of the mechanisms to draw, at one value of each key but the open."""

    def __init__(
        self, found: Equilibria, mechanism: Names, point: Point, open_keys: Collection[str] = ()
    ) -> None:
        if not isinstance(found, Equilibria):
            raise InputError(f"Give equilibria, as from Equilibria(DIR), not {found!r:.60}.")
        wanted = [mechanism] if isinstance(mechanism, str) else list(mechanism or found.mechanisms)
        for name in wanted:
            choose("mechanism", name, found.mechanisms)
        self.found, self.point = found, stored_point(found, point)
        if self.rows(found.results).empty:
            raise NothingToDraw("No search has finished here. Run the command again.")
        self._points = 1
        for key, values in swept(found).items():
            if key in open_keys:
                self._points *= len(values)
            else:
                finished = set(self.rows(found.results)[key])
                self.point[key] = middle_of([each for each in values if each in finished])
        finished = set(self.rows(found.results)["mechanism"])
        every = mechanism_looks(found.manifest)
        self.looks = {name: every[name] for name in wanted if name in finished}
        if not self.looks:
            raise NothingToDraw("No search has finished under these mechanisms.")
        self._wanted = wanted

    def rows(self, table: pd.DataFrame, **fixed: Any) -> pd.DataFrame:
        """A table's rows at this point that also have these values."""
        for name, value in (self.point | fixed).items():
            table = table[table[name] == value]
        return table

    def setting(self, name: str) -> Any:
        """A key of [equilibrium] at this point, or None if the results are older than the key."""
        stored = self.found.manifest["experiment"]["equilibrium"].get(name)
        return self.point.get(f"equilibrium.{name}", stored)

    def shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table's rows at this point, under the mechanisms to draw."""
        rows = self.rows(table)
        return rows[rows["mechanism"].isin(list(self.looks))]

    def interval_note(self) -> str:
        """What the bars are, and what they are not."""
        table = self.shown(self.found.summary())
        across = "replications" if table["replications"].max() > 1 else "draws of carriers"
        note = f"Bars are 95% intervals across {across}, and leave out the search's own error."
        if (table["spend_error"] > 0).any():
            note += " A band adds an estimate of it to spend. System cost has no such estimate."
        return note

    def notes(self) -> list[str]:
        """Which game this is, and what is wrong with its searches, if anything."""
        notes = [f"At {describe(self.point)}."] if self.point else []
        if aversion := self.setting("risk_aversion"):
            notes.append(f"With risk aversion {aversion:g}, gains are certainty equivalents.")
        if way := self.setting("way"):
            notes.append(f"Carriers may misreport only by {named(way)}.")
        results = self.shown(self.found.results)
        replications = self.found.manifest["experiment"]["replications"]
        if len(results) < self._points * len(self._wanted) * replications:
            notes.append(Caveat("Searches that failed or did not finish are missing."))
        if self.shown(self.found.starts)["apart"].any():
            notes.append("Some starts ended apart, so there may be other equilibria.")
        if results.groupby("replication")["types"].nunique().max() > 1:
            notes.append(Caveat("The pools differ in size, so costs also differ by chance."))
        if not results["exact"].all():
            notes.append(Caveat("Some auctions are inexact: a solver limit cut in."))
        if results["gain_left"].isna().any():
            notes.append(Caveat("The verdicts are an earlier release's, which was too lenient."))
        return notes


def draw_search_error(plot: Plot, axes: Axes, rows: pd.DataFrame, y: Any, colour: str) -> None:
    """Behind each row's interval of spend, a band that is longer by the search's own error."""
    reach = rows["spend_ci"].fillna(0) + rows["spend_error"]
    shown = (rows["spend_error"] > 0).to_numpy()
    plot.keys.append(legend_key("sampling error alone", linestyle="-", color=GREY, linewidth=0.7))
    if shown.any():
        left, right = (rows["spend"] - reach)[shown], (rows["spend"] + reach)[shown]
        band: dict[str, Any] = {"linewidth": _BAND_POINTS, "alpha": BAND_ALPHA, "zorder": 1.5}
        axes.hlines(np.asarray(y)[shown], left, right, color=colour, **band)
        plot.keys.append(band_key("with the search's error"))


def band_key(label: str) -> Patch:
    """A pale band in a legend."""
    return Patch(label=label, color=GREY, alpha=BAND_ALPHA, linewidth=0)
