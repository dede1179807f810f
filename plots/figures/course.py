"""A measure's course over rounds, in few enough points to draw.

The rows are read twice, a piece at a time: first for the rounds that have the measure, which need
not be consecutive, and then for the means. So memory does not grow with the replications.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from crowdbid.arrays import Floats, Ints
from crowdbid.experiments.results.summary import across
from crowdbid.plots.selection import least_certain

MOST_POINTS = 40
"""The most points in a line. Beyond that, neighbouring rounds are averaged."""

Pieces = Callable[[], Iterator[pd.DataFrame]]
"""Gives the rows anew each time that it is called. No job is split between two pieces."""


class Course(NamedTuple):
    """A measure under each mechanism that has it. A point is a block of `block_size` `rounds`.

    Attributes:
        rounds: Those that have the measure, ascending.
        block_size: How many of them a point averages.
        lines: For each point its mean `round`, its `mean` and `mean_ci` across replications, and
            the `lowest` and `highest` of its rounds' own means.
        kinds: The least certain kind of regret, where the rows say.
        all_zero: Whether every row is 0.
    """

    rounds: Ints
    block_size: int
    lines: dict[str, pd.DataFrame]
    kinds: dict[str, str]
    all_zero: bool


def course_of(pieces: Pieces, measure: str) -> Course:
    """The course of a measure, which every row must have."""
    rounds = np.zeros(0, dtype=np.int64)
    for piece in pieces():
        rounds = np.flatnonzero(np.bincount(np.append(rounds, piece["round"])))
    if not len(rounds):
        return Course(rounds, 1, {}, {}, True)
    block_size = math.ceil(len(rounds) / MOST_POINTS)
    position = np.zeros(rounds[-1] + 1, dtype=np.int64)
    position[rounds] = np.arange(len(rounds))
    lines: dict[str, _Line] = defaultdict(lambda: _Line(rounds, block_size))
    kinds: dict[str, list[str]] = defaultdict(list)
    all_zero = True
    for piece in pieces():
        all_zero &= not piece[measure].any()
        for (name, _), job in piece.groupby(["mechanism", "replication"], sort=False):
            lines[name].add(position[job["round"]], job[measure].to_numpy(float))
            if "regret_kind" in job:
                kinds[name].append(least_certain(job["regret_kind"]))
    return Course(
        rounds,
        block_size,
        {name: line.points() for name, line in lines.items()},
        {name: least_certain(pd.Series(each)) for name, each in kinds.items()},
        all_zero,
    )


class _Line:
    """Gathers one mechanism's replications."""

    def __init__(self, rounds: Ints, block_size: int) -> None:
        self._rounds, self._starts = rounds, np.arange(0, len(rounds), block_size)
        self._of_blocks: list[Floats] = []
        # For each round, the sum of the replications' means, and how many have one.
        self._sums, self._replications = np.zeros((2, len(rounds)))

    def add(self, positions: Ints, values: Floats) -> None:
        """Take a replication's values, each with the position of its round."""
        sums = np.bincount(positions, values, len(self._rounds))
        counts = np.bincount(positions, minlength=len(self._rounds))
        self._of_blocks.append(_means(self._by_block(sums), self._by_block(counts)))
        self._sums += sums / np.maximum(counts, 1)
        self._replications += counts > 0

    def points(self) -> pd.DataFrame:
        """The rows of `Course.lines`. A block that no replication has is left out."""
        blocks = np.tile(np.arange(len(self._starts)), len(self._of_blocks))
        jobs = pd.DataFrame({"block": blocks, "mean": np.concatenate(self._of_blocks)})
        of_rounds = _means(self._sums, self._replications)
        points = across(jobs, ["block"], ["mean"]).assign(
            round=self._by_block(self._rounds) / np.diff([*self._starts, len(self._rounds)]),
            lowest=np.fmin.reduceat(of_rounds, self._starts),
            highest=np.fmax.reduceat(of_rounds, self._starts),
        )
        return points.dropna(subset="mean")[["round", "mean", "mean_ci", "lowest", "highest"]]

    def _by_block(self, values: Floats | Ints) -> Floats:
        return np.asarray(np.add.reduceat(values, self._starts), dtype=np.float64)


def _means(sums: Floats, counts: Floats) -> Floats:
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))
