"""The arrays on which the simplex kernels work.

The linear program, with m rows and n variables, is

    maximise costs @ x    so that    A @ x == limits  and  0 <= x <= upper.

Each row has a slack, which is an ordinary variable of cost 0. All its data are whole numbers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints
from crowdbid.mechanisms.solver.sparse import Indices, Sparse


class Program(NamedTuple):
    """A linear program. The packing's columns come before the slacks, and its rows before cuts."""

    rows: Sparse  # A, as m lines
    columns: Sparse  # A again, as n lines
    limits: Ints  # (m,)
    costs: Ints  # (n,)
    width: int  # how many variables are columns of the packing
    height: int  # how many rows are the packing's
    tolerance: float  # how far a reduced cost may have the wrong sign


class Factors(NamedTuple):
    """The basis's inverse in product form, with room to grow by one factor for each pivot.

    Factor `k` has `entries` at `places`, from `starts[k]` up to the next. It adds `v[pivots[k]]`
    times that line to a vector `v`. The basis knows how many factors count, so going back to an
    earlier basis costs nothing here.
    """

    pivots: Indices
    starts: Indices
    places: Indices
    entries: Floats


class Basis(NamedTuple):
    """What pivots change. All arrays are views of `memory`, so that one copy saves them all."""

    memory: Ints
    status: Ints  # (2,) at `simplex.FACTORS` and `simplex.BOUND`
    columns: Ints  # (m,) the basic variables
    duals: Ints  # (m,) rounded to whole numbers
    x: Floats  # (m,) the basic variables' values
    norms: Floats  # (m,) the squared length of each row of the inverse
    reduced: Floats  # (n,) costs - duals @ A
    upper: NDArray[np.int16]  # (n,) 0 if the variable is banned, and else too large to bind
    moves: NDArray[np.int16]  # (n,) 1 if at 0 and free to rise, -1 if at `upper`, else 0

    @classmethod
    def of(cls, program: Program, memory: Ints | None = None) -> Basis:
        """Views of some memory, which by default is new and all 0."""
        m, n = len(program.limits), len(program.costs)
        # In 8-byte words: the integers, then the floats, then 2n shorts at four to a word.
        floats_begin = 2 + 2 * m
        shorts_begin = floats_begin + 2 * m + n
        if memory is None:
            memory = np.zeros(shorts_begin + (n + 1) // 2, dtype=np.int64)
        floats = memory[floats_begin:shorts_begin].view(np.float64)
        shorts = memory[shorts_begin:].view(np.int16)
        return cls(
            memory,
            status=memory[:2],
            columns=memory[2 : 2 + m],
            duals=memory[2 + m : floats_begin],
            x=floats[:m],
            norms=floats[m : 2 * m],
            reduced=floats[2 * m :],
            upper=shorts[:n],
            moves=shorts[n : 2 * n],
        )


class Scratch(NamedTuple):
    """Working room, named for its use in a pivot. `slopes` and `touched` are 0 between pivots."""

    row: Floats  # (m,) the leaving row of the inverse
    column: Floats  # (m,) the inverse times the entering column
    overlaps: Floats  # (m,) the inverse times `row`
    slopes: Floats  # (n,) `row` @ A
    charges: Ints  # (n,) duals @ A
    eligible: Indices  # (n + 1,) a list of variables
    touched: NDArray[np.uint8]  # for each block of variables, whether it has a slope


class Dives(NamedTuple):
    """Short searches, each for the best packing without some of the packing's rows.

    A dive gives up after so many `nodes`, at a node that takes more than so many `pivots`, or
    when `stack` is full.
    """

    members: Sparse  # for each row of the packing, its variables
    closed: Sparse  # for each dive, the lines of `members` that it bans
    stack: Ints  # (depth, len(memory) + 1) a basis, and then the pair of rows that splits it
    shift: int  # a packing's value is its cost shifted right by this
    nodes: int
    pivots: int


class DiveResults(NamedTuple):
    """What each dive has found and proven.

    `bounds` comes in as floors: packings that are worth no more are passed over.
    """

    columns: Ints  # (dives, any) the best packing's variables, padded with -1
    values: Ints  # (dives,) its value
    bounds: Ints  # (dives,) a proven limit on any packing's value
    relaxed: Ints  # (dives,) the first node's bound, as a cost
    duals: Ints  # (dives, height or 0) the first node's duals
