"""The part of the results that one figure shows, and the words that say which part it is."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crowdbid.errors import InputError, suggest
from crowdbid.experiments import Results
from crowdbid.experiments.notation import toml_text
from crowdbid.experiments.results.display import value_text
from crowdbid.experiments.results.storage import rounded
from crowdbid.experiments.results.summary import KINDS, across
from crowdbid.plots.sheet import Caveat
from crowdbid.plots.style import Look, looks, named

Names = str | Sequence[str] | None
"""One name, several, or None for all."""

Point = Mapping[str, Any] | None
"""Values of swept keys."""


class NothingToDraw(InputError):
    """The results lack what a figure shows, so the report leaves that figure out."""


@dataclass(frozen=True)
class Selection:
    """Some mechanisms, in order and with their looks, at fixed values of some swept keys."""

    results: Results
    looks: dict[str, Look]
    point: dict[str, Any]

    @property
    def free(self) -> dict[str, list[Any]]:
        """The swept keys that still vary, with their values in order."""
        values = swept(self.results)
        return {
            key: each for key, each in values.items() if len(each) > 1 and key not in self.point
        }

    def at_middle(self, keys: Iterable[str] | None = None) -> Selection:
        """The same, with these free keys (by default all) fixed at their middle values."""
        free = self.free
        middle = {key: free[key][len(free[key]) // 2] for key in (free if keys is None else keys)}
        return Selection(self.results, self.looks, self.point | middle)

    def rows(self, table: pd.DataFrame, *columns: str) -> pd.DataFrame:
        """The selected rows of one of the results' tables; only these columns, if any are named."""
        keep = table["mechanism"].isin(list(self.looks))
        for key, value in self.point.items():
            keep &= table[key] == value
        wanted = list(dict.fromkeys(["mechanism", *columns])) if columns else table.columns
        return table.loc[keep, wanted]

    def notes(self) -> list[str]:
        """Which sweep points these are, and what is wrong with them, if anything."""
        summary = self.rows(self.results.summary())
        notes = [f"At {describe(self.point)}."] if self.point else []
        if (summary["replications"] < self.results.manifest["experiment"]["replications"]).any():
            notes.append(Caveat("Jobs that failed or did not finish are missing."))
        if summary["inexact_rounds"].any():
            notes.append(Caveat("Some rounds are inexact: a solver limit cut in."))
        return notes

    def interval_note(self, marks: str, warm: bool = True) -> str:
        """What the bars or bands are and, if `warm`, that the warm-up is left out."""
        counts = [n for n in self.rows(self.results.summary())["replications"].tolist() if n] or [0]
        count = " to ".join(map(str, sorted({min(counts), max(counts)})))
        note = f"{marks}: 95% intervals across {count} replications."
        if max(counts) < 2:
            note = "One replication, so no intervals."
        start = self.results.warm_up
        return f"{note} From round {start} on." if warm and start else note


def select(results: Results, mechanism: Names, point: Point) -> Selection:
    """Check a user's choice."""
    if not isinstance(results, Results):
        raise InputError(f"Give results, as from experiments.load(DIR), not {results!r:.60}.")
    names = [mechanism] if isinstance(mechanism, str) else list(mechanism or results.mechanisms)
    for name in names:
        choose("mechanism", name, results.mechanisms)
    values, fixed = swept(results), {}
    for key, value in (point or {}).items():
        choose("swept key", key, values)
        forms = [value, math.inf] if value in (None, "inf") else [value, toml_text(value)]
        if not (found := [each for each in values[key] if rounded(each) in rounded(forms)]):
            known = ", ".join(map(value_text, values[key]))
            raise InputError(f"The sweep has no {key} = {value!r}. Choose from: {known}.")
        fixed[key] = next((each for each in found if each == value), found[0])
    every = mechanism_looks(results.manifest)
    return Selection(results, {name: every[name] for name in names}, fixed)


def mechanism_looks(manifest: Mapping[str, Any]) -> dict[str, Look]:
    """Each stored mechanism's look, which a label in the experiment does not change."""
    names, listed = manifest["mechanisms"], manifest["experiment"]["mechanisms"]
    rules = [str(each["name"]) for each in listed] if len(listed) == len(names) else ()
    return looks(names, rules=rules)


def choose(what: str, name: str, known: Iterable[str]) -> str:
    """The name, if it is one of those known."""
    if name not in (known := list(known)):
        raise InputError(f"There is no {what} {name!r} here. {suggest(str(name), known)}")
    return name


def swept(results: Results) -> dict[str, list[Any]]:
    """The values of each swept key: numbers ascending, and texts as the sweep lists them."""
    values = {}
    for key, dtype in results.manifest["keys"].items():
        listed = list(dict.fromkeys(each["values"][key] for each in results.manifest["points"]))
        numbers = map(float, listed) if dtype == "float64" else listed
        values[key] = listed if dtype == "string" else sorted(numbers)
    return values


def depends(results: Results, mechanism: str, key: str) -> bool:
    """Whether a swept key can change a mechanism's rows. Another's parameter cannot."""
    section, _, rest = key.partition(".")
    return section != "mechanisms" or rest.startswith(f"{results.mechanisms.index(mechanism)}.")


def once(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table, without the copies that points make of a job that they share."""
    for key, name in itertools.product(results.keys, results.mechanisms):
        if not depends(results, name, key) and len(table):
            own = table["mechanism"] == name
            table = table[~own | table[key].isin(table.loc[own, key].head(1))]
    return table


def describe(point: Mapping[str, Any]) -> str:
    """A sweep point as it would be typed, but for the user's labels."""
    return ", ".join(f"{named(key)} = {named(value_text(each))}" for key, each in point.items())


def estimate(rows: pd.DataFrame, column: str, by: Sequence[str]) -> pd.DataFrame:
    """For each group, the `mean` of the replications' own means and its interval's half, `ci`."""
    jobs = rows.groupby([*by, "replication"])[column].mean().rename("mean").reset_index()
    return across(jobs, by, ["mean"]).rename(columns={"mean_ci": "ci"}).reset_index()


def weakest(kinds: pd.Series) -> str:
    """The least certain kind of regret among these."""
    return str(max(kinds.dropna().unique(), key=KINDS.index, default="exact"))


def qualified(name: str, kind: str) -> str:
    """A series' name, with its kind of regret unless that is exact."""
    return name if kind == "exact" else f"{name} ({kind.replace('_', ' ')})"


def verdicts(means: Any, halves: Any) -> Any:
    """1 or -1 where an interval lies wholly above or below 0, else 0."""
    means, halves = np.asarray(means, dtype=float), np.asarray(halves, dtype=float)
    # The margin is far below the money grid, and far above the rounding error of a mean.
    return np.where(np.abs(means) > halves + 1e-10, np.sign(means), 0)
