"""A fresh inverse for a basis, as the product of sparse factors that the simplex kernels use.

If B = L @ U, then solving B @ x = v goes forward through the columns of L, and back through those
of U. A column c with its diagonal at p divides v[p] by c[p], and takes that multiple of c off the
other entries. So it adds v[p] times the line (e[p] - c) / c[p] to v, where e[p] is a unit vector.
Each such line is one factor.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints
from crowdbid.mechanisms.solver.program import Factors
from crowdbid.mechanisms.solver.sparse import Sparse, Whole

SPARE_FACTORS = 250
"""Room for so many pivots. A kernel that runs out of room ends as UNFINISHED."""
SPARE_ENTRIES_PER_FACTOR = 400
"""A pivot's factor is sparse, so in a tall program it gets room for only so many entries."""


def eliminations(pivots: Ints, places: Whole, entries: Floats, lines: Ints) -> Factors:
    """Factors from their entries. `lines` ascends, and says which pivot each entry belongs to.

    Entries of 0 are left out, and so are factors that have no others.
    """
    nonzero = entries.nonzero()[0]
    sizes = np.bincount(lines[nonzero], minlength=len(pivots))
    used = sizes.nonzero()[0]
    starts = np.zeros(len(used) + 1, dtype=np.uint32)
    starts[1:] = sizes[used].cumsum()
    return Factors(
        pivots[used].astype(np.uint32), starts, places[nonzero].astype(np.uint32), entries[nonzero]
    )


def factorised(columns: Sparse) -> tuple[Factors, Ints]:
    """The factors of a basis, and the position that they give to each of its columns.

    Columns are eliminated in the order given. Raises `RuntimeError` if the basis is singular.
    """
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    height = len(columns.starts) - 1
    # Scaled down, long rows are seldom chosen to pivot on, which keeps the factors sparse. Each
    # scale is a power of two, and so adds no rounding error.
    _, exponents = np.frexp(np.bincount(columns.places, columns.entries, height))
    scales = np.ldexp(1.0, -exponents)
    scaled = columns.entries * scales[columns.places]
    cells = scaled, columns.places.view(np.int32), columns.starts.view(np.int32)
    matrix = csc_array(cells, shape=(height, height))
    # Keep the columns' order, pivot on the largest entry, and form no dense blocks.
    lu = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=1, relax=1, panel_size=1)
    lower, upper = lu.L, lu.U
    row_of = lu.perm_r.argsort()  # The basis's row for each row of L and U.

    # The columns of L, and then those of U backwards, in the basis's own rows and scale.
    pivots = np.concatenate([row_of, row_of[::-1]])
    lower_sizes, upper_sizes = np.diff(lower.indptr), np.diff(upper.indptr)
    lines = np.arange(2 * height).repeat(np.concatenate([lower_sizes, upper_sizes[::-1]]))
    places = row_of[np.concatenate([lower.indices, upper.indices[::-1]])]
    entries = np.concatenate([lower.data * scales[row_of].repeat(lower_sizes), upper.data[::-1]])
    entries /= scales[places]

    diagonal = places == pivots[lines]
    entries = (diagonal - entries) / entries[diagonal][lines]
    return eliminations(pivots, places, entries, lines), row_of[lu.perm_c]


def with_room(factors: Factors, count: int, height: int) -> Factors:
    """A copy of the first `count` factors, with room for more."""
    end = int(factors.starts[count])
    # A pivot begins only if there is room for a whole column.
    spare_entries = height + SPARE_FACTORS * min(height, SPARE_ENTRIES_PER_FACTOR)
    return Factors(
        pivots=_extended(factors.pivots, count, SPARE_FACTORS),
        starts=_extended(factors.starts, count + 1, SPARE_FACTORS),
        places=_extended(factors.places, end, spare_entries),
        entries=_extended(factors.entries, end, spare_entries),
    )


def _extended(array: NDArray[Any], used: int, spare: int) -> NDArray[Any]:
    copy = np.empty(used + spare, dtype=array.dtype)
    copy[:used] = array[:used]
    return copy
