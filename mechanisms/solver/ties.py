"""The tie rule: among optimal packings, groups choose in a given order.

Each takes the first of its columns that some optimal packing has together with all earlier choices,
and goes without only if there is none. Every question is put to the engine as a change of one unit
in some values, so all engines give the same answer.
"""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.mechanisms.solver.packing import Engine, Packing

JOINT_QUESTIONS = 3


def break_ties(
    packing: Packing,
    engine: Engine,
    values: Ints,
    optimum: Ints,
    turns: Ints,
    deadline: float,
) -> tuple[Ints, bool]:
    """The columns that the rule picks, given any `optimum`, and whether it ended in time.

    The groups in `turns` choose in that order. Any others keep some optimal column.
    """
    certain, seen = optimum, np.zeros(len(values), dtype=np.bool_)
    seen[optimum] = True
    while len(certain):
        # With a unit off each, only a packing that lacks one of them can come out ahead.
        lowered = values.copy()
        lowered[certain] -= 1
        floor = int(lowered[optimum].sum())
        found = engine.solve(lowered, floor, deadline)
        if found.value <= floor:
            if found.bound > floor:
                return optimum, False
            break
        if values[found.columns].sum() > values[optimum].sum():
            return optimum, False  # SCIP's tolerances hid this better packing.
        seen[found.columns] = True
        certain = np.intersect1d(certain, found.columns, assume_unique=True)
    if len(certain) == len(optimum):
        return optimum, True

    settled = certain.tolist()
    values = np.where(packing.touching(packing.covered(certain)), 0, values)
    rest = np.setdiff1d(optimum, certain, assume_unique=True)
    # Most ties are among few columns. Ruling out all others at once spares a question a group.
    for _ in range(JOINT_QUESTIONS):
        unseen, floor = (values > 0) & ~seen, int(values[rest].sum())
        found = engine.solve(values + unseen, floor, deadline)
        if found.bound <= floor:
            values[unseen] = 0
            break
        seen[found.columns] = True
    for group in turns.tolist():
        begin, end = packing.starts[group : group + 2]
        untried = begin + np.flatnonzero(values[begin:end] > 0)
        held = rest[packing.owners[rest] == group]
        moved = False
        while len(untried := untried[untried < held[0]] if len(held) else untried):
            # Most groups can do no better, which one question shows. Otherwise, bisect.
            tried = untried[: (len(untried) + 1) // 2] if moved else untried
            raised = values.copy()
            raised[tried] += 1
            floor = int(values[rest].sum())
            found = engine.solve(raised, floor, deadline)
            if moved := found.value > floor:
                rest = found.columns
                held = rest[packing.owners[rest] == group]
            elif found.bound > floor:
                return np.sort(np.array([*settled, *rest], dtype=np.int64)), False
            else:
                untried = untried[len(tried) :]
        values[begin:end] = 0
        if len(held):
            settled.append(held[0])
            values[packing.touching(packing.covered(held))] = 0
            rest = rest[rest != held[0]]
    return np.sort(np.array([*settled, *rest], dtype=np.int64)), True
