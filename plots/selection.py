"""The part of the results that one figure shows, and the words that say which part it is."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crowdbid.arrays import Floats
from crowdbid.errors import InputError, suggest
from crowdbid.experiments import Equilibria, Results
from crowdbid.experiments.notation import toml_text
from crowdbid.experiments.results.columns import CARRIERS
from crowdbid.experiments.results.display import held_fixed, thinned, value_text
from crowdbid.experiments.results.intervals import interval_ends
from crowdbid.experiments.results.storage import rounded
from crowdbid.experiments.results.summary import KINDS, across, floor_of
from crowdbid.plots.sheet import Caveat, Plot
from crowdbid.plots.style import Look, looks, named

Names = str | Sequence[str] | None
"""One name, several, or None for all."""

Point = Mapping[str, Any] | None
"""Values of swept keys."""

Stored = Results | Equilibria
"""Both have a manifest, mechanisms and swept keys."""


class NothingToDraw(InputError):
    """The results lack what a figure shows, so the report leaves that figure out."""


@dataclass(frozen=True)
class Selection:
    """Some mechanisms, in order and with their looks, at fixed values of some swept keys."""

    results: Results
    looks: dict[str, Look]
    point: dict[str, Any]

    @property
    def open_keys(self) -> dict[str, list[Any]]:
        """The swept keys that still vary, with their values in order."""
        values = swept(self.results)
        return {
            key: each for key, each in values.items() if len(each) > 1 and key not in self.point
        }

    def at_middle(self, keys: Iterable[str] | None = None) -> Selection:
        """The same, with these open keys (by default all) fixed at their middle values."""
        values = self.open_keys
        middle = {key: middle_of(values[key]) for key in (values if keys is None else keys)}
        return Selection(self.results, self.looks, self.point | middle)

    def where_played(self, strategies: Sequence[str]) -> Selection:
        """`at_middle`, unless none of these strategies is played there, and one is elsewhere."""
        middle, table = self.at_middle(), self.results.by_strategy()
        played = table[table["strategy"].isin(strategies)]
        if len(middle.rows(played)) or not len(elsewhere := self.rows(played)):
            return middle
        first = elsewhere.to_dict("records")[0]
        return Selection(self.results, self.looks, {key: first[key] for key in middle.point})

    def rows(self, table: pd.DataFrame, *columns: str) -> pd.DataFrame:
        """The selected rows of one of the results' tables; only these columns, if any are named."""
        keep = table["mechanism"].isin(list(self.looks))
        for key, value in self.point.items():
            keep &= table[key] == value
        wanted = list(dict.fromkeys(["mechanism", *columns])) if columns else table.columns
        return table.loc[keep, wanted]

    def pieces(
        self, table: str, *columns: str, known: Sequence[str] = (), replication: int | None = None
    ) -> Iterator[pd.DataFrame]:
        """The selected rows of `rounds` or `carriers`, as `Results.pieces` gives them."""
        where = {key: [value] for key, value in self.point.items()}
        if replication is not None:
            where["replication"] = [replication]
        return self.results.pieces(table, columns, known, where | {"mechanism": list(self.looks)})

    def measured(self, measure: str, *columns: str, start: int = 0) -> pd.DataFrame:
        """The selected rows of `carriers` that have a measure, from the round `start` on."""
        pieces = self.pieces("carriers", "round", *columns, known=[measure])
        return pd.concat([piece[piece["round"] >= start] for piece in pieces], ignore_index=True)

    def notes(self) -> list[str]:
        """Which sweep points these are, and what is wrong with them, if anything."""
        summary = self.rows(self.results.summary())
        notes = [f"At {describe(self.point)}."] if self.point else []
        notes += thinned(self.results, self.point)
        if (summary["replications"] < self.results.manifest["experiment"]["replications"]).any():
            notes.append(Caveat("Jobs that failed or did not finish are missing."))
        if summary["inexact_rounds"].any():
            notes.append(Caveat("Some rounds are inexact: a solver limit cut in."))
        return notes

    def state_notes(self, *measures: str) -> list[str]:
        """That gain and regret hold fixed the state of a rule that adapts, if these show either."""
        if not any(each in CARRIERS and CARRIERS[each].holds_state for each in measures):
            return []
        return [Caveat(note) for note in held_fixed(self.results, self.looks, named)]

    def interval_note(self, marks: str, after_warm_up: bool = True) -> str:
        """What the bars or bands are, and whether the warm-up is left out."""
        counts = self.rows(self.results.summary())["replications"]
        fewest, most = counts[counts > 0].min(), counts.max()
        if most < 2:
            note = "One replication, so no intervals."
        else:
            count = f"{most}" if fewest == most else f"{fewest} to {most}"
            note = f"{marks}: 95% intervals across {count} replications."
        start = self.results.warm_up
        return f"{note} From round {start:,} on." if after_warm_up and start else note


class Intervals:
    """The 95% intervals of one measure in a plot. Those of regret end at 0, with a note."""

    def __init__(self, plot: Plot, results: Results, measure: str) -> None:
        self._plot = plot
        self._note = f"Intervals of {measure.replace('_', ' ')} end at 0, its least possible value."
        self._floor = floor_of(measure, results.flags())

    def ends(self, means: Any, halves: Any) -> tuple[Floats, Floats]:
        """The lower and the upper ends."""
        low, high = interval_ends(means, halves, self._floor)
        if np.any(low > np.subtract(means, halves)):
            self._plot.notes.append(self._note)
        return low, high

    def arms(self, means: Any, halves: Any) -> Floats:
        """How far they reach down and up, as `errorbar` takes them: shape (2, means)."""
        means = np.atleast_1d(np.asarray(means, dtype=float))
        low, high = self.ends(means, np.asarray(halves, dtype=float))
        return np.array([means - low, high - means])


def select(results: Results, mechanism: Names, point: Point) -> Selection:
    """Check a user's choice."""
    if not isinstance(results, Results):
        raise InputError(f"Give results, as from experiments.load(DIR), not {results!r:.60}.")
    names = [mechanism] if isinstance(mechanism, str) else list(mechanism or results.mechanisms)
    for name in names:
        choose("mechanism", name, results.mechanisms)
    every = mechanism_looks(results.manifest)
    return Selection(results, {name: every[name] for name in names}, stored_point(results, point))


def stored_point(results: Stored, point: Point) -> dict[str, Any]:
    """A user's values of swept keys, checked, and as the tables hold them."""
    values, fixed = swept(results), {}
    for key, value in (point or {}).items():
        choose("swept key", key, values)
        fixed[key] = _stored_value(key, value, values[key])
    return fixed


def _stored_value(key: str, value: Any, stored: list[Any]) -> Any:
    """The value of a swept key that the user means, whose 0.3 may be stored as 0.1 + 0.2."""
    # "No limit" is stored as infinity, and a list or table as its text.
    forms = [value, math.inf] if value in (None, "inf") else [value, toml_text(value)]
    near = [each for each in stored if rounded(each) in rounded(forms)]
    if not near:
        known = ", ".join(map(value_text, stored))
        raise InputError(f"The sweep has no {key} = {value!r}. Choose from: {known}.")
    return next((each for each in near if each == value), near[0])


def middle_of(values: Sequence[Any]) -> Any:
    """The value that a figure takes for a swept key that it has no room for."""
    return values[len(values) // 2]


def mechanism_looks(manifest: Mapping[str, Any]) -> dict[str, Look]:
    """Each stored mechanism's look, which a label in the experiment does not change."""
    names, listed = manifest["mechanisms"], manifest["experiment"]["mechanisms"]
    rules = [str(each["name"]) for each in listed] if len(listed) == len(names) else ()
    return looks(names, rules=rules)


def choose(what: str, name: str, known: Iterable[str]) -> str:
    """The name, if it is one of those known."""
    known = list(known)
    if name not in known:
        raise InputError(f"There is no {what} {name!r} here. {suggest(str(name), known)}")
    return name


def swept(results: Stored) -> dict[str, list[Any]]:
    """The values of each swept key: numbers ascending, and texts as the sweep lists them."""
    values = {}
    for key, dtype in results.manifest["keys"].items():
        listed = list(dict.fromkeys(each["values"][key] for each in results.manifest["points"]))
        if dtype == "string":
            values[key] = listed
        elif dtype == "float64":
            values[key] = sorted(map(float, listed))  # Infinity is stored as "inf".
        else:
            values[key] = sorted(listed)
    return values


def depends(results: Stored, mechanism: str, key: str) -> bool:
    """Whether a swept key can change a mechanism's rows. Another's parameter cannot."""
    section, _, rest = key.partition(".")
    return section != "mechanisms" or rest.startswith(f"{results.mechanisms.index(mechanism)}.")


def without_copies(results: Stored, table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table, without the copies that points make of a job that they share."""
    for key, name in itertools.product(results.keys, results.mechanisms):
        if not depends(results, name, key) and len(table):
            own = table["mechanism"] == name
            at_first_value = table[key].isin(table.loc[own, key].head(1))
            table = table[~own | at_first_value]
    return table


def describe(point: Mapping[str, Any]) -> str:
    """A sweep point as it would be typed, but for the user's labels."""
    return ", ".join(f"{named(key)} = {named(value_text(each))}" for key, each in point.items())


def means_and_intervals(rows: pd.DataFrame, column: str, by: Sequence[str]) -> pd.DataFrame:
    """For each group, the `mean` of the replications' own means and its interval's half, `ci`."""
    jobs = rows.groupby([*by, "replication"])[column].mean().rename("mean").reset_index()
    return across(jobs, by, ["mean"]).rename(columns={"mean_ci": "ci"}).reset_index()


def least_certain(kinds: pd.Series) -> str:
    """The least certain kind of regret among these."""
    return str(max(kinds.dropna().unique(), key=KINDS.index, default="exact"))


def with_kind(name: str, kind: str) -> str:
    """A series' name, with its kind of regret unless that is exact."""
    return name if kind == "exact" else f"{name} ({kind.replace('_', ' ')})"


def clear_signs(means: Any, halves: Any) -> Any:
    """1 or -1 where an interval lies wholly above or below 0, else 0."""
    means, halves = np.asarray(means, dtype=float), np.asarray(halves, dtype=float)
    # The margin is far below the money grid, and far above the rounding error of a mean.
    return np.where(np.abs(means) > halves + 1e-10, np.sign(means), 0)
