"""Tables A3 and A4 of Li and Zhang's online appendix, beside our own figures.

The published figures are from Qingyang Li and Fangni Zhang, "Auction Mechanism Design for Order
Allocation and Payment in a Crowdshipping System", Appendix F. Their instances are not available:
ours come from the synthetic city, fitted to the base setting alone.
"""

from __future__ import annotations

from math import inf
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from crowdbid.experiments.results.display import TextTable, value_text
from crowdbid.numerals import number

if TYPE_CHECKING:
    from crowdbid.experiments.results.tables import Results

FIGURES = [
    ("compensation", "vcg"),
    ("compensation", "greedy"),
    ("profit", "vcg"),
    ("profit", "greedy"),
]
Setting = tuple[float, float]


class Published(NamedTuple):
    """A table of the paper: `FIGURES` for each setting of two keys, of which `base` is fitted."""

    title: str
    keys: tuple[str, str]
    heads: tuple[str, str]
    base: Setting
    rows: dict[Setting, tuple[float, float, float, float]]


TABLES = {
    "table-a3": Published(
        "Table A3",
        ("bidding.max_bundle", "bidding.max_bids"),
        ("M", "N"),
        (5, inf),
        {
            (1, 1): (367.8, 87.8, 350.2, 630.2),
            (1, 5): (885.4, 139.1, 558.6, 1087.0),
            (1, 10): (1130.5, 142.3, 412.3, 1136.3),
            (1, 50): (1223.8, 145.5, 343.1, 1147.4),
            (1, inf): (1224.7, 146.4, 342.9, 1151.1),
            (3, 1): (421.2, 153.2, 448.8, 696.8),
            (3, 5): (738.7, 204.1, 729.4, 1110.0),
            (3, 10): (908.2, 224.4, 789.9, 1233.7),
            (3, 50): (1230.3, 248.6, 758.3, 1409.9),
            (3, inf): (1444.6, 267.8, 650.5, 1459.1),
            (5, 1): (446.5, 181.5, 461.5, 702.5),
            (5, 5): (725.4, 250.8, 756.6, 1095.2),
            (5, 10): (893.4, 274.4, 810.7, 1207.6),
            (5, 50): (1230.8, 309.5, 769.9, 1402.7),
            (5, inf): (1422.4, 321.8, 692.9, 1472.4),
        },
    ),
    "table-a4": Published(
        "Table A4",
        ("scenario.carriers", "scenario.orders"),
        ("carriers", "orders"),
        (100, 100),
        {
            (50, 50): (625.9, 202.0, 206.4, 520.0),
            (50, 100): (947.5, 272.0, 314.5, 830.0),
            (50, 150): (1206.7, 313.5, 359.3, 1046.5),
            (50, 200): (1462.0, 318.1, 412.0, 1325.9),
            (100, 50): (813.6, 226.2, 503.6, 856.3),
            (100, 100): (1422.4, 321.8, 692.9, 1472.4),
            (100, 150): (2006.9, 374.6, 767.9, 1949.6),
            (100, 200): (2334.6, 395.3, 878.0, 2301.0),
            (150, 50): (961.8, 280.5, 733.1, 1143.1),
            (150, 100): (1685.9, 362.8, 1039.4, 1873.8),
            (150, 150): (2399.0, 421.6, 1174.5, 2520.7),
            (150, 200): (2885.6, 456.7, 1333.8, 3032.3),
            (200, 50): (1034.8, 283.3, 946.4, 1365.0),
            (200, 100): (1894.6, 395.9, 1327.8, 2240.0),
            (200, 150): (2614.3, 449.6, 1608.2, 2981.4),
            (200, 200): (3402.4, 493.0, 1684.1, 3660.2),
        },
    ),
}


class Comparison:
    """Our means and the published figures, for the settings of a table that a run has finished.

    `ours` and `published` are indexed by setting, and their columns by figure and mechanism.
    """

    def __init__(self, table: Published, summary: pd.DataFrame) -> None:
        self.table = table
        wide = summary.pivot(index=list(table.keys), columns="mechanism")
        wide = wide[wide.index.isin(list(table.rows))].dropna(subset=FIGURES)
        self._wide, self.ours = wide, wide[FIGURES].astype("float64")
        rows = [table.rows[setting] for setting in wide.index]
        self.published = pd.DataFrame(rows, index=wide.index, columns=self.ours.columns)

    @classmethod
    def of(cls, results: Results) -> Comparison | None:
        """The comparison for a run of a table's preset, or None if the run has no such shape."""
        table = TABLES.get(results.manifest["name"])
        if not (table and {"vcg", "greedy"} <= set(results.mechanisms)):
            return None
        if not set(results.keys) <= set(table.keys):
            return None
        summary = results.summary()
        for key in set(table.keys) - set(results.keys):
            section, name = key.split(".")
            summary[key] = results.manifest["experiment"][section][name] or inf
        comparison = cls(table, summary)
        return comparison if len(comparison.ours) else None

    @property
    def errors(self) -> pd.DataFrame:
        """|ours - published| / published, in the settings that were not fitted."""
        errors = (self.ours / self.published - 1).abs()
        return errors[~errors.index.isin([self.table.base])]

    def patterns(self) -> list[tuple[bool, str]]:
        """Whether each pattern that the paper reports holds here, and a sentence on it."""
        paid, earned = self.ours["compensation"], self.ours["profit"]
        agree = (paid["vcg"] > paid["greedy"]) & (earned["vcg"] < earned["greedy"])
        sentence = f"VCG pays more and earns less than greedy in {agree.sum()} of {len(agree)}"
        found = [(bool(agree.all()), f"{sentence} settings.")]
        if self.table.heads == ("M", "N") and (1, 1) in self.ours.index:
            vcg, greedy = (self._wide["system_cost", name][1, 1] for name in ("vcg", "greedy"))
            sentence = f"System costs are equal at M = N = 1: VCG {vcg:,.2f}, greedy {greedy:,.2f}."
            found.append((bool(abs(vcg - greedy) < 1e-6), sentence))
        if self.table.heads[1] == "orders" and len(rise := _rise(self.ours)):
            ours, published = rise.mean(), _rise(self.published).mean()
            sentence = (
                "Compensation rises with orders at least twice as fast under VCG, for each number "
                f"of carriers: by {ours['vcg']:.2f} an order on average, against "
                f"{ours['greedy']:.2f} under greedy (published: {published['vcg']:.2f} against "
                f"{published['greedy']:.2f})."
            )
            found.append((bool((rise["vcg"] > 2 * rise["greedy"].clip(lower=0)).all()), sentence))
        return found

    def text(self) -> TextTable:
        """Ours beside the published, with the median error and the patterns."""
        rows = []
        for setting, ours, published in zip(
            self.ours.index, self.ours.to_numpy(), self.published.to_numpy(), strict=True
        ):
            first, second = map(value_text, setting)
            cells = [f"{number(a, 1)} ({b:6.1f})" for a, b in zip(ours, published, strict=True)]
            rows.append([first, second + " *" * (setting == self.table.base), *cells])
        notes = [
            "These are not the paper's instances, which are not available. The preset's synthetic "
            "city was fitted to the base setting (*) alone; the published carriers are truthful."
        ]
        if len(errors := self.errors):
            notes.append(
                f"Median error in the {len(errors)} predicted settings: "
                f"{np.median(errors):.1%} (largest {np.max(errors.to_numpy()):.0%})."
            )
        notes += [f"{'Holds' if holds else 'FAILS'}: {text}" for holds, text in self.patterns()]
        header = [*self.table.heads, *(f"{figure}\n{name}" for figure, name in FIGURES)]
        title = f"{self.table.title}: ours (in brackets, as published by Li and Zhang)"
        return TextTable(title, header, rows, 2, notes)


def _rise(figures: pd.DataFrame) -> pd.DataFrame:
    """For each number of carriers, compensation's rise for each order, from fewest to most."""
    paid = figures["compensation"].sort_index().reset_index(level=1, names=["carriers", "orders"])
    by_carriers = paid.groupby(level=0)
    change = by_carriers.last() - by_carriers.first()
    change = change[change["orders"] > 0]
    return change[["vcg", "greedy"]].div(change["orders"], axis=0)
