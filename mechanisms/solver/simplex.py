"""Kernels of a sparse dual simplex method, and of a short depth-first search on top of it.

`program.py` states the linear program, and the shape of each array. With B the basic columns of A:

    duals = the basic costs @ inverse(B),    reduced = costs - duals @ A,
    x = inverse(B) @ (limits - the columns that stand at their upper bounds).

A basis is *dual feasible* if no variable outside it would gain by moving. Every variable has two
bounds, so any basis is, once each such variable stands at the right one. The objective is then an
upper bound, and each pivot lowers it, until x is within its bounds too. Banning variables keeps a
basis dual feasible, which is why a changed problem needs only a few pivots.

Pivots are in floating point. Bounds come from `_certify`, in whole numbers, and hold whatever
error the pivots have made. So the tolerances below affect speed, and never a bound's truth.

No kernel allocates, which saves much of the time that it takes to compile. Conditions are joined by
`&` and `|`, which compile to fewer jumps than `and` and `or`.
"""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats, Ints
from crowdbid.jit import bare, inner
from crowdbid.mechanisms.solver.program import Basis, DiveResults, Dives, Factors, Program, Scratch
from crowdbid.mechanisms.solver.sparse import Indices, Sparse

# How a series of pivots ends.
FEASIBLE = 1  # x is within its bounds, and so optimal.
CUT_OFF = 2  # The bound is under the cutoff.
INFEASIBLE = 3  # No x meets the rows.
UNFINISHED = 4  # The budget of pivots, or the room for factors, is used up.
UNSTABLE = 5  # The inverse has too much error to go on with.

# Positions in `Basis.status`.
FACTORS = 0  # How many factors count.
BOUND = 1  # A proven bound on the objective, or HUGE if it must be computed again.

HUGE = 2**62
"""Stands for infinity. Twice any smaller amount still fits into a 64-bit integer."""
ZERO = 1e-11
"""A smaller entry of a vector is taken for rounding error, and skipped."""
PRIMAL_TOLERANCE = 1e-7
"""How far a variable may lie outside its bounds."""
SMALLEST_PIVOT = 1e-7
"""Dividing by less would blow up the inverse's errors."""
PIVOT_AGREEMENT = 1e-3
"""A pivot is computed from its row and from its column. They may differ by this share."""
SMALLEST_NORM = 1e-6
"""Rounding can take an updated squared length to 0 or below."""
INFEASIBILITY_MARGIN = 1e-6
"""By how much a row must be out of reach before the program counts as infeasible."""
LAST_BITS = 1 + 1e-15
"""A factor that covers the rounding of one or two operations on floats."""
REFINEMENTS = 3
LARGE_RESIDUE = 2**36
"""A correction this large is not accurate to the unit in floats, so the duals are refined again."""
BLOCK_BITS = 6
"""Variables are grouped in blocks of 64, so that a pivot can pass over those that it misses."""
POSITIVE = 1e-6
"""A variable up to this counts as 0."""
FRACTIONAL = 1e-5
"""A share this near to 0 or to 1 is not worth branching on."""
CHOSEN = 0.501
"""Safely above one half, which no two variables in a row of the packing can both be."""


@inner
def _forward(factors: Factors, count: int, vector: Floats) -> None:
    """Replace a column by `inverse @ column` (FTRAN)."""
    pivots, starts, places, entries = factors
    for factor in range(count):
        weight = vector[pivots[factor]]
        if abs(weight) > ZERO:
            for k in range(starts[factor], starts[factor + 1]):
                vector[places[k]] += weight * entries[k]


@inner
def _backward(factors: Factors, count: int, vector: Floats) -> None:
    """Replace a row by `row @ inverse` (BTRAN)."""
    pivots, starts, places, entries = factors
    for factor in range(count - 1, -1, -1):
        total = 0.0
        for k in range(starts[factor], starts[factor + 1]):
            total += vector[places[k]] * entries[k]
        vector[pivots[factor]] += total


@inner
def _block(block: int, width: int) -> range:
    """The variables of a block, as unsigned indices."""
    end = (block + 1) << BLOCK_BITS
    return range(np.uint64(block << BLOCK_BITS), np.uint64(end if end < width else width))


@inner
def _certify(program: Program, factors: Factors, basis: Basis, scratch: Scratch) -> int:
    """Recompute duals, reduced costs and `x`. Returns a proven bound, or HUGE on overflow.

    For any duals y, no solution is worth more than y @ limits + upper @ max(costs - y @ A, 0).
    With y rounded to whole numbers, that sum has no rounding error.
    """
    rows, limits, costs = program.rows, program.limits, program.costs
    starts, places, entries = program.columns
    basic, duals, reduced = basis.columns, basis.duals, basis.reduced
    upper, moves, count = basis.upper, basis.moves, basis.status[FACTORS]
    height = len(basic)

    # Iterative refinement: correct the duals by what is left of the basic variables' costs.
    correction = scratch.row
    for _ in range(REFINEMENTS):
        rough = False
        for i in range(height):
            residue = costs[basic[i]]
            for k in range(starts[basic[i]], starts[basic[i] + 1]):
                residue -= duals[places[k]] * entries[k]
            correction[i] = residue
            rough |= abs(residue) >= LARGE_RESIDUE
        _backward(factors, count, correction)
        size = 0.0
        for row in range(height):
            size += abs(duals[row] + correction[row]) * (limits[row] + 1)
            duals[row] += int(correction[row] + (0.5 if correction[row] > 0 else -0.5))
        # No entry exceeds its row's limit, or 1, so this guards every sum below. NaN fails it too.
        if not size < HUGE:
            return HUGE
        if not rough:
            break

    # The bound's first term, and y @ A. `left` is what the basic variables must fill of each row.
    charges, left = scratch.charges, scratch.row
    for j in range(len(costs)):
        charges[j] = 0
    bound = 0
    for row in range(height):
        left[row] = limits[row]
        dual = duals[row]
        if dual:
            bound += dual * limits[row]
            for k in range(rows.starts[row], rows.starts[row + 1]):
                charges[rows.places[k]] += dual * rows.entries[k]

    # The second term. A variable that would gain by moving goes to its other bound.
    for j in range(len(costs)):
        gain = costs[j] - charges[j]
        reduced[j] = gain
        if (gain > 0 or moves[j] < 0) and upper[j]:
            if gain > 0:
                fits = float(bound) + reduced[j] * upper[j] < HUGE
                bound = bound + gain * upper[j] if fits else HUGE - 1
            if moves[j] * gain > 2 * program.tolerance:
                moves[j] = -moves[j]
            if moves[j] < 0:
                for k in range(starts[j], starts[j + 1]):
                    left[places[k]] -= upper[j] * entries[k]

    _forward(factors, count, left)
    for i in range(height):
        basis.x[i] = left[i]
    return bound


@inner
def _pivot(program: Program, factors: Factors, basis: Basis, scratch: Scratch) -> float:
    """One step of the dual simplex method, with steepest edges (Forrest and Goldfarb 1992).

    Returns how far the objective drops, or else minus the reason for no pivot.
    """
    rows, columns = program.rows, program.columns
    basic, x, norms, reduced = basis.columns, basis.x, basis.norms, basis.reduced
    upper, moves, count = basis.upper, basis.moves, basis.status[FACTORS]
    weights, column, overlaps = scratch.row, scratch.column, scratch.overlaps
    slopes, eligible, touched = scratch.slopes, scratch.eligible, scratch.touched
    height = len(basic)

    # 1. The variable that leaves has the largest (distance outside its bounds)**2 / norm.
    leaving, steepest, excess = 0, 0.0, 0.0
    for i in range(height):
        weights[i] = column[i] = 0.0
        out = x[i] if x[i] < 0 else x[i] - upper[basic[i]]
        outside = (abs(out) > PRIMAL_TOLERANCE) & (out * x[i] > 0)
        if outside & (out * out > steepest * norms[i]):
            leaving, steepest, excess = i, out * out / norms[i], out
    if not steepest:
        return -FEASIBLE
    if (count == len(factors.pivots)) | (factors.starts[count] + height > len(factors.places)):
        return -UNFINISHED

    # 2. Its row of the inverse weighs the program's rows into one, `slopes @ x == target`. The
    # sign is such that raising a variable of positive slope brings it nearer to its bounds.
    sign = 1.0 if excess > 0 else -1.0
    weights[leaving] = sign
    _backward(factors, count, weights)
    target, norm = 0.0, 0.0
    for row in range(height):
        weight = overlaps[row] = weights[row]
        if abs(weight) > ZERO:
            target += weight * program.limits[row]
            norm += weight * weight
            for k in range(rows.starts[row], rows.starts[row + 1]):
                slopes[rows.places[k]] += weight * rows.entries[k]
                touched[rows.places[k] >> BLOCK_BITS] = 1
    # List the variables that may move that way. Each is written, and kept only if it may.
    found = 0
    for block in range(len(touched)):
        if touched[block]:
            for j in _block(block, len(slopes)):
                eligible[found] = j
                found += slopes[j] * moves[j] > SMALLEST_PIVOT

    # 3. The ratio test of Harris (1973). Find the longest step of the duals after which no reduced
    # cost is wrong by more than the tolerance. Within it, the largest slope enters.
    longest = np.inf
    for k in range(found):
        j = eligible[k]
        slack = program.tolerance - reduced[j] * moves[j]
        if slack < longest * abs(slopes[j]):
            longest = slack / abs(slopes[j]) if slack > 0 else 0.0
    entering, largest, step = 0, 0.0, 0.0
    for k in range(found):
        j = eligible[k]
        slope, slack = abs(slopes[j]), -reduced[j] * moves[j]
        if (slack <= longest * slope * LAST_BITS) & (slope > largest):
            entering, largest = j, slope
            step = slack / slope if slack > 0 else 0.0
    # If none can enter, see by how much the target lies beyond the reach of every x. That proves
    # infeasibility however inexact the inverse is, as any weights give a true equation.
    if not found:
        for j in range(len(slopes)):
            if slopes[j] > 0:
                target -= slopes[j] * upper[j]

    # 4. Take the step in the reduced costs, and leave the scratch clean.
    for block in range(len(touched)):
        if touched[block]:
            touched[block] = 0
            for j in _block(block, len(slopes)):
                reduced[j] += step * slopes[j]
                slopes[j] = 0.0
    if not found:
        return -INFEASIBLE if target > INFEASIBILITY_MARGIN else -UNSTABLE

    # 5. The entering column in terms of the basis. Its entry at `leaving` is the slope again.
    for k in range(columns.starts[entering], columns.starts[entering + 1]):
        column[columns.places[k]] = columns.entries[k]
    _forward(factors, count, column)
    _forward(factors, count, overlaps)
    pivot = column[leaving]
    if abs(abs(pivot) - largest) > PIVOT_AGREEMENT * largest:
        return -UNSTABLE

    # 6. Row i of the inverse loses `ratio` times the leaving row. That gives its new x, its new
    # squared length and its entry in the new factor. With 1 off the pivot, the leaving row's own
    # entry comes out as 1 / pivot - 1, as it must in a factor that adds.
    moved = excess / pivot
    column[leaving] = pivot - 1.0
    end = factors.starts[count] + 0  # The 0 widens it to 64 bits.
    for i in range(height):
        if abs(column[i]) > ZERO:
            ratio = column[i] / pivot
            x[i] -= moved * column[i]
            grown = norms[i] + ratio * (ratio * norm - 2.0 * sign * overlaps[i])
            norms[i] = grown if grown > SMALLEST_NORM else SMALLEST_NORM
            factors.places[end], factors.entries[end] = i, -ratio
            end += 1
    factors.pivots[count], factors.starts[count + 1] = leaving, end
    basis.status[FACTORS] = count + 1

    # 7. The two variables change places. The one that leaves stops at the bound that it broke.
    x[leaving] = moved + (upper[entering] if moves[entering] < 0 else 0)
    norms[leaving] = norm / (pivot * pivot)
    moves[basic[leaving]] = -sign if upper[basic[leaving]] else 0
    basic[leaving] = entering
    moves[entering], reduced[entering] = 0, 0.0
    return step * abs(excess)


@inner
def _covers(columns: Sparse, column: int | np.int64, row: int | np.int64) -> bool:
    found = False
    for k in range(columns.starts[column], columns.starts[column + 1]):
        found |= columns.places[k] == row
    return found


@inner
def _pair(columns: Sparse, costs: Ints, height: int, basic: Ints, x: Floats, shares: Floats) -> int:
    """Two rows to branch on, as `first * height + second`; or -1 if the solution is whole.

    The first is a row of the fractional column with the most at stake. The columns that cover both
    add up to as near one half as can be. `shares` is working room.
    """
    starts, places = columns.starts, columns.places
    lead, most = 0, 0.0
    for i in range(len(basic)):
        at_stake = (x[i] * (1 - x[i]) - FRACTIONAL) * costs[basic[i]]
        if at_stake > most:
            lead, most = basic[i], at_stake
    pair, nearest = -1, 0.5 - FRACTIONAL
    for k in range(starts[lead], starts[lead + 1]):
        first = np.int64(places[k])
        # For each row, the total of the columns that cover both it and the first.
        for row in range(len(basic)):
            shares[row] = 0.0
        for i in range(len(basic)):
            if (x[i] > POSITIVE) & (costs[basic[i]] > 0) and _covers(columns, basic[i], first):
                for other in range(starts[basic[i]], starts[basic[i] + 1]):
                    shares[places[other]] += x[i]
        for row in range(height):
            if (abs(shares[row] - 0.5) < nearest) & (first < height):
                pair, nearest = int(first * height + row), abs(shares[row] - 0.5)
    return pair


@inner
def _branch(program: Program, basis: Basis, pair: int, together: bool) -> None:
    """Have one column cover both rows of a pair, or have none do so.

    `together` bans the rows' variables, slacks included, that cover only one. Its opposite bans
    those that cover both.
    """
    starts, places = program.rows.starts, program.rows.places
    row, other = pair // program.height, pair % program.height
    for _ in range(2):
        for k in range(starts[row], starts[row + 1]):
            j = np.int64(places[k])
            covers_both = _covers(program.columns, j, other) & (j < program.width)
            if covers_both != together:
                basis.upper[j] = basis.moves[j] = 0
        row, other = other, row


@inner
def _rounded(program: Program, basis: Basis, used: Floats, shift: int, chosen: Indices) -> int:
    """The value of the columns above one half, or -1 if they are no packing.

    They are written to `chosen`, and ended by the program's width. `used` is working room.
    """
    starts, places = program.columns.starts, program.columns.places
    for row in range(len(used)):
        used[row] = 0.0
    value, count, clash = 0, 0, False
    for i in range(len(used)):
        j = basis.columns[i]
        if (basis.x[i] > CHOSEN) & (j < program.width):
            value += program.costs[j] >> shift
            chosen[count] = j
            count += 1
            # x may not be feasible yet, so check the bans and the rows.
            clash |= basis.upper[j] == 0
            for k in range(starts[j], starts[j + 1]):
                clash |= (used[places[k]] > 0) & (places[k] < program.height)
                used[places[k]] = 1.0
    chosen[count] = program.width
    return -1 if clash else value


@inner
def _copy(source: Ints, target: Ints, length: int) -> None:
    """numba's own assignment of slices may allocate."""
    for k in range(length):
        target[k] = source[k]


@bare
def search(
    program: Program,
    factors: Factors,
    basis: Basis,
    scratch: Scratch,
    dives: Dives,
    out: DiveResults,
) -> int:
    """Do each dive from this basis, and then restore it. Returns how the last node's pivots ended.

    A dive is a depth-first branch and bound. At a split it saves the basis and goes on with the
    pair of rows together. Back at a saved basis, it goes on with them apart. Line 0 of the stack
    holds the basis that all dives start from.

    With no stack, it only optimises the basis, in place. Those pivots are no kernel of their own,
    because all their code would then be compiled twice.
    """
    memory, status = basis.memory, basis.status
    members, closed, stack, shift = dives.members, dives.closed, dives.stack, dives.shift
    size, chosen = len(memory), scratch.eligible
    ended = UNFINISHED
    if len(stack):
        _copy(memory, stack[0], size)
    for dive in range(len(out.values)):
        for at in range(closed.starts[dive], closed.starts[dive + 1]):
            row = closed.places[at]
            for k in range(members.starts[row], members.starts[row + 1]):
                basis.upper[members.places[k]] = basis.moves[members.places[k]] = 0
        best, depth, bound = out.bounds[dive], 0, HUGE
        for node in range(dives.nodes):
            # Pivot until x is feasible or the bound seems too low, then prove it by a fresh bound.
            cutoff, pivots_left = (best + 1) << shift, dives.pivots
            stale = status[BOUND] == HUGE
            while True:
                if stale:
                    status[BOUND] = _certify(program, factors, basis, scratch)
                    stale = False
                room = float(status[BOUND] - cutoff)
                if status[BOUND] == HUGE:
                    ended = UNSTABLE
                elif room < 0:
                    ended = CUT_OFF
                else:
                    ended = UNFINISHED
                while (ended == UNFINISHED) & (room >= 0) & (pivots_left > 0):
                    drop = _pivot(program, factors, basis, scratch)
                    if drop < 0:
                        ended = int(-drop)
                        break
                    room -= drop
                    pivots_left -= 1
                    stale = True
                if (not stale) | (ended == INFEASIBLE) | (ended == UNSTABLE):
                    break
            if not len(stack):
                return ended

            # The first node's bound is the dive's, unless the dive runs to its end.
            if (node == 0) & (status[BOUND] < HUGE):
                bound, out.relaxed[dive] = status[BOUND] >> shift, status[BOUND]
                _copy(basis.duals, out.duals[dive], out.duals.shape[1])
            value = _rounded(program, basis, scratch.row, shift, chosen)
            if value > best:
                best = out.values[dive] = value
                past_end = False
                for i in range(out.columns.shape[1]):
                    past_end = past_end or chosen[i] == program.width
                    out.columns[dive, i] = -1 if past_end else np.int64(chosen[i])

            # Split this node, or go back to the last split, or end.
            may_improve = (ended != INFEASIBLE) & (status[BOUND] >> shift > best)
            if may_improve:
                depth += 1
                if (ended != FEASIBLE) | (depth == len(stack)):
                    break
                columns, costs = program.columns, program.costs
                pair = _pair(columns, costs, program.height, basis.columns, basis.x, scratch.row)
                if pair < 0:
                    break
                _copy(memory, stack[depth], size)
                stack[depth, size] = pair
            elif depth:
                _copy(stack[depth], memory, size)
                pair = stack[depth, size]
                depth -= 1
            else:
                bound = best
                break
            _branch(program, basis, pair, may_improve)
        out.bounds[dive] = bound
        _copy(stack[0], memory, size)
    return ended
