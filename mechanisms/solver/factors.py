"""A fresh inverse for a basis, as the product of sparse factors that the simplex kernels use."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.mechanisms.solver.simplex import Factors
from crowdbid.mechanisms.solver.sparse import Sparse, Whole

SPARE_FACTORS = 250


def eliminations(pivots: Ints, places: Whole, entries: Floats, lines: Ints) -> Factors:
    """Factors from their entries. `lines` ascends, and says which pivot each entry belongs to."""
    real = entries.nonzero()[0]
    sizes = np.bincount(lines[real], minlength=len(pivots))
    used = sizes.nonzero()[0]
    starts = np.zeros(len(used) + 1, dtype=np.uint32)
    starts[1:] = sizes[used].cumsum()
    return Factors(
        pivots[used].astype(np.uint32), starts, places[real].astype(np.uint32), entries[real]
    )


def factorised(columns: Sparse) -> tuple[Factors, Ints]:
    """The factors of a basis, and the position that they give to each of its columns.

    Columns are eliminated in the order given. Raises `RuntimeError` if the basis is singular.
    """
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    height = len(columns.starts) - 1
    # Scaled down, long rows are seldom chosen to pivot on, which keeps the factors sparse.
    scales = np.ldexp(1.0, -np.frexp(np.bincount(columns.places, columns.entries, height))[1])
    scaled = columns.entries * scales[columns.places]
    matrix = csc_array(
        (scaled, columns.places.view("i4"), columns.starts.view("i4")), (height,) * 2
    )
    lu = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=1, relax=1, panel_size=1)
    lower, upper, row_of = lu.L, lu.U, lu.perm_r.argsort()
    # Forward through the columns of L, and then back through those of U.
    pivots = np.concatenate([row_of, row_of[::-1]])
    sizes = np.concatenate([np.diff(lower.indptr), np.diff(upper.indptr)[::-1]])
    lines = np.arange(2 * height).repeat(sizes)
    places = row_of[np.concatenate([lower.indices, upper.indices[::-1]])]
    entries = np.concatenate([lower.data * scales[row_of].repeat(sizes[:height]), upper.data[::-1]])
    entries /= scales[places]
    diagonal = places == pivots[lines]
    entries = (diagonal - entries) / entries[diagonal][lines]
    return eliminations(pivots, places, entries, lines), row_of[lu.perm_c]


def with_room(factors: Factors, count: int, height: int) -> Factors:
    """A copy of the first `count` factors, with room for more."""
    end = int(factors.starts[count])
    used = count, count + 1, end, end
    room = SPARE_FACTORS, SPARE_FACTORS, *[height + SPARE_FACTORS * min(height, 400)] * 2
    arrays: Iterable[Any] = factors
    copies = []
    for array, length, more in zip(arrays, used, room, strict=True):
        copies.append(np.empty(length + more, dtype=array.dtype))
        copies[-1][:length] = array[:length]
    return Factors._make(copies)
