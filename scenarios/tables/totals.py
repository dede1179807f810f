"""Rows of totals, seen by their sums, whatever they are called."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from crowdbid.arrays import Floats, Mask


def totals(ids: Sequence[str], columns: Sequence[Floats]) -> Iterator[tuple[int, bool]]:
    """Each row that adds up others and whose id is unlike theirs, and whether that is sure.

    A row adds up if each number that it has is the sum of all other rows, of those above it, or of
    those since the last total. Among names that follow no pattern, a sum of few may be chance.
    """
    if len(ids) < 3 or not columns:
        return
    shapes = [re.sub(r"[0-9]+|^[A-Za-z]$", "0", name) for name in ids]
    alike = Counter(shapes)
    odd = [at for at, shape in enumerate(shapes) if alike[shape] == 1 or not shape]
    patterned = len(odd) < len(ids) / 2
    values = np.column_stack(columns)
    values = np.where(np.isfinite(values), values, np.nan)
    above = np.nancumsum(values, axis=0) - np.nan_to_num(values)
    others = np.nansum(values, axis=0) - np.nan_to_num(values)
    # Shown amounts may each be rounded to a cent.
    slack = np.minimum(0.005 * len(ids), 1e-4 * np.abs(values)) + 1e-9
    has = (np.nan_to_num(values) != 0).any(axis=1)

    def adds_up(sums: Floats) -> Mask:
        return np.asarray(has & ~(np.abs(values - sums) > slack).any(axis=1))

    whole = grand = adds_up(others)
    run, begin, found = adds_up(above), 0, np.zeros(values.shape[1])
    for at in odd:
        if whole[at] or grand[at] or (run[at] and at - begin > 1):
            yield at, patterned or (len(ids) > 3 and at in (0, len(ids) - 1))
            own = np.nan_to_num(values[at])
            begin, found = at + 1, found + own
            run, grand = adds_up(above - above[at] - own), adds_up(above - found)
