"""Kernels of a sparse dual simplex method, and of a short depth-first search on top of it.

The program is: maximise `costs @ x` with `A @ x == limits` and `0 <= x <= upper`, slacks being
ordinary columns. Every variable has two bounds, so any basis is dual feasible once each variable
outside it stands at the right one. Pivots are in floating point. Bounds come from `_certify`, in
whole numbers, and hold whatever error the pivots have made.

No kernel allocates, which saves much of the time that it takes to compile.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints
from crowdbid.jit import inner, kernel
from crowdbid.mechanisms.solver.sparse import Indices, Sparse

FEASIBLE, CUT_OFF, INFEASIBLE, UNFINISHED, UNSTABLE = range(5)
FACTORS, BOUND = range(2)
PRIMAL_TOLERANCE = 1e-7
SMALLEST_PIVOT = 1e-7
ZERO = 1e-11
HUGE = 2**62
BLOCK_BITS = 6


class Program(NamedTuple):
    """The first `width` variables and the first `height` rows come from the packing. The other
    variables are slacks, and the other rows are cuts.
    """

    rows: Sparse
    columns: Sparse
    limits: Ints
    costs: Ints
    width: int
    height: int
    tolerance: float


class Factors(NamedTuple):
    """The basis's inverse as a product, with room to grow by one factor for each pivot.

    Factor `k` adds `v[pivots[k]]` times its line to a vector `v`. The basis knows how many count,
    so going back to an earlier basis costs nothing here.
    """

    pivots: Indices
    starts: Indices
    places: Indices
    entries: Floats


class Basis(NamedTuple):
    """What pivots change. All arrays are views of `memory`, so that one copy saves them all.

    `x` holds the values of `columns`, the basic variables, and `norms` the squared lengths of their
    rows of the inverse. `moves` is 1 for a variable at 0 that may rise, -1 for one at its upper
    bound, and 0 for a basic or banned one. `status` holds the number of FACTORS and a proven BOUND,
    which is HUGE if it must be computed again.
    """

    memory: Ints
    status: Ints
    columns: Ints
    duals: Ints
    x: Floats
    norms: Floats
    reduced: Floats
    upper: NDArray[np.int16]
    moves: NDArray[np.int16]


class Scratch(NamedTuple):
    """Three vectors as long as the basis, and three as long as the costs. `slopes` stays 0."""

    row: Floats
    shares: Floats
    overlaps: Floats
    slopes: Floats
    charges: Ints
    eligible: Indices
    touched: NDArray[np.uint8]


class Results(NamedTuple):
    """A line for each search: its best packing's columns, padded with -1, and that packing's value;
    a proven bound on any packing's value; and the first relaxation's bound, then its duals.
    """

    columns: Ints
    values: Ints
    bounds: Ints
    relaxed: Ints


@inner
def _forward(factors: Factors, count: int, vector: Floats) -> None:
    """Multiply a column by the inverse, in place."""
    pivots, starts, places, entries = factors
    for factor in range(count):
        weight = vector[pivots[factor]]
        if abs(weight) > ZERO:
            begin, end = starts[factor], starts[factor + 1]
            if end - begin == len(vector):
                for k in range(begin, end):
                    vector[k - begin] += weight * entries[k]
            else:
                for k in range(begin, end):
                    vector[places[k]] += weight * entries[k]


@inner
def _backward(factors: Factors, count: int, vector: Floats) -> None:
    """Multiply a row by the inverse, in place."""
    pivots, starts, places, entries = factors
    for factor in range(count - 1, -1, -1):
        total, begin, end = 0.0, starts[factor], starts[factor + 1]
        if end - begin == len(vector):
            for k in range(begin, end):
                total += vector[k - begin] * entries[k]
        else:
            for k in range(begin, end):
                total += vector[places[k]] * entries[k]
        vector[pivots[factor]] += total


@inner
def _block(block: int, width: int) -> range:
    end = (block + 1) << BLOCK_BITS
    return range(np.uint64(block << BLOCK_BITS), np.uint64(end if end < width else width))


@inner
def _certify(program: Program, factors: Factors, basis: Basis, scratch: Scratch) -> int:
    """Recompute duals, reduced costs and `x`. Returns a proven bound, or HUGE on overflow.

    For any duals y, no solution is worth more than y @ limits + upper @ max(costs - y @ A, 0).
    """
    rows, (starts, places, entries), limits, costs, _, _, tolerance = program
    _, status, basic, duals, x, _, reduced, upper, moves = basis
    left, charges, height = scratch.row, scratch.charges, len(basic)
    for _ in range(3):
        rough, size = False, 0.0
        for i in range(height):
            residue = costs[basic[i]]
            for k in range(starts[basic[i]], starts[basic[i] + 1]):
                residue -= duals[places[k]] * entries[k]
            left[i] = residue
            rough |= abs(residue) >= 2**36
        _backward(factors, status[FACTORS], left)
        for row in range(height):
            size += abs(duals[row] + left[row]) * (limits[row] + 1)
            duals[row] += int(left[row] + (0.5 if left[row] > 0 else -0.5))
        # No entry exceeds its row's limit, or 1, so this guards every sum below.
        if not size < HUGE:
            return HUGE
        if not rough:
            break
    for j in range(len(costs)):
        charges[j] = 0
    bound = 0
    for row in range(height):
        left[row], dual = limits[row], duals[row]
        if dual:
            bound += dual * limits[row]
            for k in range(rows.starts[row], rows.starts[row + 1]):
                charges[rows.places[k]] += dual * rows.entries[k]
    for j in range(len(costs)):
        gain = costs[j] - charges[j]
        reduced[j] = gain
        if (gain > 0 or moves[j] < 0) and upper[j]:
            if gain > 0:
                fits = float(bound) + reduced[j] * upper[j] < HUGE
                bound = bound + gain * upper[j] if fits else HUGE - 1
            if moves[j] * gain > 2 * tolerance:
                moves[j] = -moves[j]
            if moves[j] < 0:
                for k in range(starts[j], starts[j + 1]):
                    left[places[k]] -= upper[j] * entries[k]
    _forward(factors, status[FACTORS], left)
    for i in range(height):
        x[i] = left[i]
    return bound


@inner
def _pivot(
    program: Program, factors: Factors, basis: Basis, scratch: Scratch, leaving: int, excess: float
) -> float:
    """Replace a basic variable that lies `excess` outside its bounds. Returns how far the objective
    drops; or -INFEASIBLE, which is proven, or -UNSTABLE.
    """
    (starts, places, entries), columns, limits, _, _, _, tolerance = program
    _, status, basic, _, x, norms, reduced, upper, moves = basis
    weights, shares, overlaps, slopes, _, eligible, touched = scratch
    count, height, sign = status[FACTORS], len(basic), 1.0 if excess > 0 else -1.0
    for i in range(height):
        weights[i] = shares[i] = 0.0
    weights[leaving] = sign
    _backward(factors, count, weights)
    target, norm = 0.0, 0.0
    for row in range(height):
        weight = overlaps[row] = weights[row]
        if abs(weight) > ZERO:
            target += weight * limits[row]
            norm += weight * weight
            for k in range(starts[row], starts[row + 1]):
                slopes[places[k]] += weight * entries[k]
                touched[places[k] >> BLOCK_BITS] = 1
    # In a large program a pivot touches few blocks of columns, and the others are passed over.
    found = 0
    for block in range(len(touched)):
        if touched[block]:
            for j in _block(block, len(slopes)):
                eligible[found] = j
                found += slopes[j] * moves[j] > SMALLEST_PIVOT

    # Harris's ratio test: the largest pivot among the steps that the tolerance allows.
    longest, entering, size, step = np.inf, 0, 0.0, 0.0
    for k in range(found):
        j = eligible[k]
        slack = tolerance - reduced[j] * moves[j]
        if slack < longest * abs(slopes[j]):
            longest = slack / abs(slopes[j]) if slack > 0 else 0.0
    for k in range(found):
        j = eligible[k]
        slope, slack = abs(slopes[j]), -reduced[j] * moves[j]
        if (slack <= longest * slope * (1 + 1e-15)) & (slope > size):
            entering, size, step = j, slope, slack / slope if slack > 0 else 0.0
    # Every solution has slopes @ x == target, however inexact the inverse is.
    for j in range(0 if found else len(slopes)):
        target -= slopes[j] * upper[j] if slopes[j] > 0 else 0.0
    for block in range(len(touched)):
        if touched[block]:
            touched[block] = 0
            for j in _block(block, len(slopes)):
                reduced[j] += step * slopes[j]
                slopes[j] = 0.0
    if not found:
        return -INFEASIBLE if target > 1e-6 else -UNSTABLE

    for k in range(columns.starts[entering], columns.starts[entering + 1]):
        shares[columns.places[k]] = columns.entries[k]
    _forward(factors, count, shares)
    _forward(factors, count, overlaps)
    pivot = shares[leaving]
    if abs(abs(pivot) - size) > 1e-3 * size:
        return -UNSTABLE
    end, shift = factors.starts[count] + 0, excess / pivot
    shares[leaving] = pivot - 1.0
    filled = 0
    for i in range(height):
        filled += abs(shares[i]) > ZERO
    for i in range(height):
        if 4 * filled > height or abs(shares[i]) > ZERO:
            ratio = shares[i] / pivot
            x[i] -= shift * shares[i]
            grown = norms[i] + ratio * (ratio * norm - 2.0 * sign * overlaps[i])
            norms[i] = grown if grown > 1e-6 else 1e-6
            factors.places[end], factors.entries[end] = i, -ratio
            end += 1
    factors.pivots[count], factors.starts[count + 1], status[FACTORS] = leaving, end, count + 1
    x[leaving] = shift + (upper[entering] if moves[entering] < 0 else 0)
    norms[leaving] = norm / (pivot * pivot)
    moves[basic[leaving]] = -sign if upper[basic[leaving]] else 0
    basic[leaving], moves[entering], reduced[entering] = entering, 0, 0.0
    return step * abs(excess)


@kernel
def optimise(
    program: Program, factors: Factors, basis: Basis, scratch: Scratch, cutoff: int, budget: int
) -> int:
    """Pivot until `x` is feasible, the bound is under `cutoff`, or the budget or the room for
    factors is spent. Returns which, and leaves a proven bound in the basis.
    """
    _, status, basic, _, x, norms, _, upper, _ = basis
    moved = status[BOUND] == HUGE
    while True:
        if moved:
            status[BOUND] = _certify(program, factors, basis, scratch)
        if status[BOUND] == HUGE:
            return UNSTABLE
        if status[BOUND] < cutoff:
            return CUT_OFF
        room, moved, feasible = float(status[BOUND] - cutoff), False, False
        while room >= 0:
            leaving, steepest, excess = -1, 0.0, 0.0
            for i in range(len(basic)):
                out = x[i] if x[i] < upper[basic[i]] else x[i] - upper[basic[i]]
                outside = (x[i] < -PRIMAL_TOLERANCE) | (x[i] > upper[basic[i]] + PRIMAL_TOLERANCE)
                if outside and out * out > steepest * norms[i]:
                    leaving, steepest, excess = i, out * out / norms[i], out
            count, feasible = status[FACTORS], leaving < 0
            full = factors.starts[count] + len(basic) > len(factors.places)
            if feasible or full or not budget or count == len(factors.pivots):
                break
            drop = _pivot(program, factors, basis, scratch, leaving, excess)
            if drop < 0:
                return int(-drop)
            room, budget, moved = room - drop, budget - 1, True
        if not moved:
            return FEASIBLE if feasible else UNFINISHED


@inner
def _covers(program: Program, column: int, row: int) -> bool:
    starts, places, _ = program.columns
    found = False
    for k in range(starts[column], starts[column + 1]):
        found |= places[k] == row
    return found and column < program.width


@inner
def _pair(program: Program, basis: Basis, shares: Floats) -> int:
    """Two rows that the same columns cover to a total near one half, as one number; or else -1."""
    starts, places, _ = program.columns
    basic, x, height = basis.columns, basis.x, program.height
    lead, most = 0, 0.0
    for i in range(len(basic)):
        weight = x[i] * (1 - x[i]) * program.costs[basic[i]]
        if weight > most and 1e-5 < x[i] < 1 - 1e-5:
            lead, most = basic[i], weight
    pair, nearest = -1, 0.5 - 1e-5
    for k in range(starts[lead], starts[lead + 1]):
        for row in range(len(basic)):
            shares[row] = 0.0
        for i in range(len(basic)):
            if x[i] > 1e-6 and _covers(program, basic[i], np.int64(places[k])):
                for other in range(starts[basic[i]], starts[basic[i] + 1]):
                    shares[places[other]] += x[i]
        for row in range(height if places[k] < height else 0):
            if abs(shares[row] - 0.5) < nearest:
                pair, nearest = places[k] * height + row, abs(shares[row] - 0.5)
    return pair


@inner
def _branch(program: Program, basis: Basis, pair: int, together: bool) -> None:
    """Have one column cover both rows of a pair, or have none do so."""
    starts, places, _ = program.rows
    row, other = pair // program.height, pair % program.height
    for _ in range(2):
        for k in range(starts[row], starts[row + 1]):
            if _covers(program, np.int64(places[k]), other) != together:
                basis.upper[places[k]] = basis.moves[places[k]] = 0
        row, other = other, row


@inner
def _rounded(program: Program, basis: Basis, used: Floats, shift: int) -> int:
    """The value of the columns above one half, or -1 if they share a row."""
    starts, places, _ = program.columns
    for row in range(len(used)):
        used[row] = 0.0
    value = 0
    for i in range(len(used)):
        j = basis.columns[i]
        if basis.x[i] > 0.501 and j < program.width:
            value += program.costs[j] >> shift
            for k in range(starts[j], starts[j + 1]):
                if not basis.upper[j] or (used[places[k]] and places[k] < program.height):
                    return -1
                used[places[k]] = 1.0
    return value


@inner
def _copy(source: Ints, target: Ints) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@kernel
def search(
    program: Program,
    factors: Factors,
    basis: Basis,
    scratch: Scratch,
    stack: Ints,
    members: Sparse,
    closed: Sparse,
    shift: int,
    nodes: int,
    results: Results,
) -> None:
    """For each line of `closed`, seek the best packing without those lines of `members`.

    A packing's value is its cost shifted right. Each search starts from this basis, and passes over
    packings worth no more than its entry in `results.bounds`. It gives up after so many nodes, or
    when `stack` has no line left for another basis and its pair of rows.
    """
    memory, status, basic, duals, x, _, _, upper, moves = basis
    _copy(memory, stack[0])
    for line in range(len(results.values)):
        for at in range(closed.starts[line], closed.starts[line + 1]):
            for k in range(
                members.starts[closed.places[at]], members.starts[closed.places[at] + 1]
            ):
                upper[members.places[k]] = moves[members.places[k]] = 0
        best, top, bound = results.bounds[line], 0, HUGE
        for node in range(nodes):
            ended = optimise(program, factors, basis, scratch, (best + 1) << shift, len(basic) + 50)
            if not node and status[BOUND] < HUGE:
                bound, results.relaxed[line, 0] = status[BOUND] >> shift, status[BOUND]
                for row in range(results.relaxed.shape[1] - 1):
                    results.relaxed[line, row + 1] = duals[row]
            value = _rounded(program, basis, scratch.row, shift) if ended == FEASIBLE else -1
            if value > best:
                best = results.values[line] = value
                count = 0
                for i in range(len(basic)):
                    if x[i] > 0.501 and basic[i] < program.width:
                        results.columns[line, count] = basic[i]
                        count += 1
                for i in range(count, results.columns.shape[1]):
                    results.columns[line, i] = -1
            together = ended != INFEASIBLE and status[BOUND] >> shift > best
            if together:
                pair = _pair(program, basis, scratch.row) if ended == FEASIBLE else -1
                top += 1
                if pair < 0 or top == len(stack):
                    break
                _copy(memory, stack[top])
                stack[top, -1] = pair
            elif top:
                _copy(stack[top, :-1], memory)
                pair, top = stack[top, -1], top - 1
            else:
                bound = best
                break
            _branch(program, basis, pair, together)
        results.bounds[line] = bound
        _copy(stack[0, :-1], memory)
