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
from crowdbid.jit import bare, inner
from crowdbid.mechanisms.solver.sparse import Indices, Sparse

FEASIBLE, CUT_OFF, INFEASIBLE, UNFINISHED, UNSTABLE = range(1, 6)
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


class Job(NamedTuple):
    """Searches for the best packing without some rows: a line of `closed` names lines of `members`,
    whose columns are banned. A packing's value is its cost shifted right by `shift`.

    A search gives up after so many `nodes`, at a node that takes more than so many `pivots`, or
    when `stack` has no line left for another basis and its pair of rows.
    """

    members: Sparse
    closed: Sparse
    stack: Ints
    shift: int
    nodes: int
    pivots: int


class Results(NamedTuple):
    """A line for each search: its best packing's columns, padded with -1, and that packing's value;
    a proven bound on any packing's value; and the first relaxation's bound and duals.

    `bounds` comes in as floors: packings that are worth no more are passed over.
    """

    columns: Ints
    values: Ints
    bounds: Ints
    relaxed: Ints
    duals: Ints


@inner
def _forward(factors: Factors, count: int, vector: Floats) -> None:
    """Multiply a column by the inverse, in place."""
    pivots, starts, places, entries = factors
    for factor in range(count):
        weight = vector[pivots[factor]]
        if abs(weight) > ZERO:
            for k in range(starts[factor], starts[factor + 1]):
                vector[places[k]] += weight * entries[k]


@inner
def _backward(factors: Factors, count: int, vector: Floats) -> None:
    """Multiply a row by the inverse, in place."""
    pivots, starts, places, entries = factors
    for factor in range(count - 1, -1, -1):
        total = 0.0
        for k in range(starts[factor], starts[factor + 1]):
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
def _pivot(program: Program, factors: Factors, basis: Basis, scratch: Scratch) -> float:
    """Replace the basic variable that lies most steeply outside its bounds.

    Returns how far the objective drops, or else minus the reason for no pivot.
    """
    starts, places, entries = program.rows
    _, status, basic, _, x, norms, reduced, upper, moves = basis
    weights, shares, overlaps, slopes, _, eligible, touched = scratch
    count, height, columns = status[FACTORS], len(basic), program.columns
    leaving, steepest, excess = 0, 0.0, 0.0
    for i in range(height):
        weights[i] = shares[i] = 0.0
        out = x[i] if x[i] < 0 else x[i] - upper[basic[i]]
        if (abs(out) > PRIMAL_TOLERANCE) & (out * x[i] > 0) & (out * out > steepest * norms[i]):
            leaving, steepest, excess = i, out * out / norms[i], out
    if not steepest:
        return -FEASIBLE
    if (count == len(factors.pivots)) | (factors.starts[count] + height > len(factors.places)):
        return -UNFINISHED

    weights[leaving] = sign = 1.0 if excess > 0 else -1.0
    _backward(factors, count, weights)
    target, norm = 0.0, 0.0
    for row in range(height):
        weight = overlaps[row] = weights[row]
        if abs(weight) > ZERO:
            target += weight * program.limits[row]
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
        slack = program.tolerance - reduced[j] * moves[j]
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
    for i in range(height):
        if abs(shares[i]) > ZERO:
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


@inner
def _covers(columns: Sparse, column: int | np.int64, row: int | np.int64) -> bool:
    found = False
    for k in range(columns.starts[column], columns.starts[column + 1]):
        found |= columns.places[k] == row
    return found


@inner
def _pair(columns: Sparse, costs: Ints, height: int, basic: Ints, x: Floats, shares: Floats) -> int:
    """Two rows that the same columns cover to a total near one half, as one number; or else -1."""
    starts, places, _ = columns
    lead, most = 0, 0.0
    for i in range(len(basic)):
        weight = (x[i] * (1 - x[i]) - 1e-5) * costs[basic[i]]
        if weight > most:
            lead, most = basic[i], weight
    pair, nearest = -1, 0.5 - 1e-5
    for k in range(starts[lead], starts[lead + 1]):
        first = np.int64(places[k])
        for row in range(len(basic)):
            shares[row] = 0.0
        for i in range(len(basic)):
            if (x[i] > 1e-6) & (costs[basic[i]] > 0) and _covers(columns, basic[i], first):
                for other in range(starts[basic[i]], starts[basic[i] + 1]):
                    shares[places[other]] += x[i]
        for row in range(height):
            if (abs(shares[row] - 0.5) < nearest) & (first < height):
                pair, nearest = int(first * height + row), abs(shares[row] - 0.5)
    return pair


@inner
def _branch(program: Program, basis: Basis, pair: int, together: bool) -> None:
    """Have one column cover both rows of a pair, or have none do so."""
    starts, places, _ = program.rows
    row, other = pair // program.height, pair % program.height
    for _ in range(2):
        for k in range(starts[row], starts[row + 1]):
            j = np.int64(places[k])
            if (_covers(program.columns, j, other) & (j < program.width)) != together:
                basis.upper[j] = basis.moves[j] = 0
        row, other = other, row


@inner
def _rounded(program: Program, basis: Basis, used: Floats, shift: int, chosen: Indices) -> int:
    """The value of the columns above one half, or -1 if they are no packing. They are written to
    `chosen`, and followed by the program's width.
    """
    starts, places, _ = program.columns
    for row in range(len(used)):
        used[row] = 0.0
    value, count, clash = 0, 0, False
    for i in range(len(used)):
        j = basis.columns[i]
        if (basis.x[i] > 0.501) & (j < program.width):
            value, chosen[count], count = value + (program.costs[j] >> shift), j, count + 1
            clash |= basis.upper[j] == 0
            for k in range(starts[j], starts[j + 1]):
                clash |= (used[places[k]] > 0) & (places[k] < program.height)
                used[places[k]] = 1.0
    chosen[count] = program.width
    return -1 if clash else value


@inner
def _copy(source: Ints, target: Ints, length: int) -> None:
    for k in range(length):
        target[k] = source[k]


@bare
def search(
    program: Program, factors: Factors, basis: Basis, scratch: Scratch, job: Job, out: Results
) -> int:
    """Do each search of a job, from this basis. Returns how the last node's pivots ended.

    A job with no stack only optimises the basis, in place. That is no kernel of its own because
    all the pivots' code would then be compiled twice.
    """
    memory, status, basic, duals, x, _, _, upper, moves = basis
    members, closed, stack, shift, nodes, budget = job
    size, chosen, ended = len(memory), scratch.eligible, UNFINISHED
    if len(stack):
        _copy(memory, stack[0], size)
    for line in range(len(out.values)):
        for at in range(closed.starts[line], closed.starts[line + 1]):
            row = closed.places[at]
            for k in range(members.starts[row], members.starts[row + 1]):
                upper[members.places[k]] = moves[members.places[k]] = 0
        best, top, bound = out.bounds[line], 0, HUGE
        for node in range(nodes):
            # Pivot until x is feasible or the bound is too low, and prove it by a fresh bound.
            cutoff, left, stale = (best + 1) << shift, budget, status[BOUND] == HUGE
            while True:
                if stale:
                    status[BOUND] = _certify(program, factors, basis, scratch)
                room, stale = float(status[BOUND] - cutoff), False
                ended = UNSTABLE if status[BOUND] == HUGE else CUT_OFF if room < 0 else UNFINISHED
                while (ended == UNFINISHED) & (room >= 0) & (left > 0):
                    drop = _pivot(program, factors, basis, scratch)
                    if drop < 0:
                        ended = int(-drop)
                        break
                    room, left, stale = room - drop, left - 1, True
                if (not stale) | (ended == INFEASIBLE) | (ended == UNSTABLE):
                    break
            if not len(stack):
                return ended
            if (node == 0) & (status[BOUND] < HUGE):
                bound, out.relaxed[line] = status[BOUND] >> shift, status[BOUND]
                _copy(duals, out.duals[line], out.duals.shape[1])
            value = _rounded(program, basis, scratch.row, shift, chosen)
            if value > best:
                best, out.values[line], over = value, value, False
                for i in range(out.columns.shape[1]):
                    over = over or chosen[i] == program.width
                    out.columns[line, i] = -1 if over else np.int64(chosen[i])
            together = (ended != INFEASIBLE) & (status[BOUND] >> shift > best)
            if together:
                top += 1
                if (ended != FEASIBLE) | (top == len(stack)):
                    break
                pair = _pair(program.columns, program.costs, program.height, basic, x, scratch.row)
                if pair < 0:
                    break
                _copy(memory, stack[top], size)
                stack[top, size] = pair
            elif top:
                _copy(stack[top], memory, size)
                pair, top = stack[top, size], top - 1
            else:
                bound = best
                break
            _branch(program, basis, pair, together)
        out.bounds[line] = bound
        _copy(stack[0], memory, size)
    return ended
