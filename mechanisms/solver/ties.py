"""The tie rule: among optimal packings, groups choose in a given order.

Each takes the first of its columns that some optimal packing has together with all earlier choices,
and goes without only if there is none. Every question is put to the engine as a change of one unit
in some values, so all engines give the same answer. It works because values are whole: a packing
that is not optimal is at least a unit behind, and so cannot come out ahead by gaining one.

Asking group by group would take a solve for each, so two shortcuts come first:

1. Find the columns that every optimum has. Usually that is all of them, after one solve.
2. Find the columns that no optimum has, and rule them out.

What is left then falls into parts that share no row. Most are small enough to list their packings.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Ints, Mask
from crowdbid.mechanisms.solver.packing import Engine, Packing

JOINT_QUESTIONS = 12
"""How often the second shortcut is tried. Each failure turns up more tied columns."""
MOST_LISTED = 128
"""Listing more partial packings than this takes longer than a solve."""


class Untied(NamedTuple):
    """An optimal packing, whether the rule ended in time and so picked it, and whether it is known
    to be the only one.
    """

    columns: Ints
    settled: bool
    unique: bool = False


def break_ties(
    packing: Packing,
    engine: Engine,
    values: Ints,
    optimum: Ints,
    turns: Ints,
    deadline: float,
) -> Untied:
    """The columns that the rule picks, given those of any `optimum`.

    The groups in `turns` choose in that order. Any others keep some optimal column.
    """
    seen = np.zeros(len(values), dtype=np.bool_)
    seen[optimum] = True
    certain = _in_every_optimum(engine, values, optimum, seen, deadline)
    if certain is None:
        return Untied(optimum, settled=False)
    if len(certain) == len(optimum):
        return Untied(optimum, settled=True, unique=True)

    # From here on, `values` is the problem that the `fixed` columns leave, and `rest` its optimum.
    fixed = certain.tolist()
    values = np.where(packing.touching(packing.covered(certain)), 0, values)
    rest = np.setdiff1d(optimum, certain, assume_unique=True)
    if _rule_out_unseen(engine, values, int(values[rest].sum()), seen, deadline):
        for part in packing.parts(values.nonzero()[0].tolist()):
            if (listed := _by_listing(packing, values, part, turns)) is not None:
                fixed += listed
                values[part] = 0
        rest = rest[values[rest] > 0]
    settled = True
    choosing = set(packing.owners[values > 0].tolist())
    for group in (group for group in turns.tolist() if group in choosing):
        rest, settled, _ = _earliest(packing, engine, values, rest, group, deadline)
        if not settled:
            break
        values[packing.starts[group] : packing.starts[group + 1]] = 0
        held = rest[packing.owners[rest] == group]
        if len(held):
            fixed.append(held[0])
            values[packing.touching(packing.covered(held))] = 0
            rest = rest[rest != held[0]]
    return Untied(np.sort(np.array([*fixed, *rest], dtype=np.int64)), settled)


def _in_every_optimum(
    engine: Engine, values: Ints, optimum: Ints, seen: Mask, deadline: float
) -> Ints | None:
    """The columns that every optimum has, or None if that cannot be told.

    The columns of the other optima that turn up are marked in `seen`.
    """
    certain = optimum
    while len(certain):
        # With a unit off each, only a packing that lacks one of them can come out ahead.
        lowered = values.copy()
        lowered[certain] -= 1
        floor = int(lowered[optimum].sum())
        found = engine.solve(lowered, floor, deadline)
        if found.value <= floor:
            return certain if found.bound <= floor else None
        if values[found.columns].sum() > values[optimum].sum():
            return None  # SCIP's tolerances hid this better packing.
        seen[found.columns] = True
        certain = np.intersect1d(certain, found.columns, assume_unique=True)
    return certain


def _rule_out_unseen(engine: Engine, values: Ints, best: int, seen: Mask, deadline: float) -> bool:
    """Whether no optimum has a column that is not `seen`. If so, their values are set to 0."""
    for _ in range(JOINT_QUESTIONS):
        # With a unit on each, an optimum that has one would be worth more than the best.
        unseen = (values > 0) & ~seen
        found = engine.solve(values + unseen, best, deadline)
        if found.bound <= best:
            values[unseen] = 0
            return True
        seen[found.columns] = True
    return False


def _by_listing(packing: Packing, values: Ints, part: list[int], turns: Ints) -> list[int] | None:
    """What the rule picks of some ascending columns, or None if they have too many packings."""
    by_group: dict[int, list[tuple[tuple[int, ...], int, int]]] = defaultdict(list)
    for j in part:
        items = sum(1 << row for row in packing.rows_of(j) if row < packing.items)
        by_group[packing.owners.item(j)].append(((j,), values.item(j), items))
    first = [group for group in turns.tolist() if group in by_group]
    # For each bit mask of items, the best packing of the groups so far that uses just those, as its
    # value and columns. Packings stand in the order in which the rule prefers them.
    best: dict[int, tuple[int, tuple[int, ...]]] = {0: (0, ())}
    for group in dict.fromkeys([*first, *by_group]):
        earlier, best, options = best, {}, [*by_group[group], ((), 0, 0)]
        for used, (total, columns) in earlier.items():
            for column, value, items in options:
                both = used | items
                if not used & items and (both not in best or total + value > best[both][0]):
                    best.pop(both, None)
                    best[both] = total + value, columns + column
        if len(best) > MOST_LISTED:
            return None
    _, columns = max(best.values(), key=lambda each: each[0])
    return list(columns)


def _earliest(
    packing: Packing, engine: Engine, values: Ints, optimum: Ints, group: int, deadline: float
) -> Untied:
    """An optimum in which a group has the earliest column that any optimum gives it."""
    begin, end = packing.starts[group : group + 2]
    untried = begin + np.flatnonzero(values[begin:end] > 0)
    improved = False
    while True:
        held = optimum[packing.owners[optimum] == group]
        if len(held):
            untried = untried[untried < held[0]]
        if not len(untried):
            return Untied(optimum, settled=True)
        # Most groups can do no better, which one question shows. Otherwise, bisect.
        tried = untried[: (len(untried) + 1) // 2] if improved else untried
        raised = values.copy()
        raised[tried] += 1
        floor = int(values[optimum].sum())
        found = engine.solve(raised, floor, deadline)
        improved = found.value > floor
        if improved:
            optimum = found.columns
        elif found.bound > floor:
            return Untied(optimum, settled=False)
        else:
            untried = untried[len(tried) :]
