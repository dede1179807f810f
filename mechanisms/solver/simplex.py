"""Kernels of a dual simplex method that keeps the inverse of its basis as a dense array.

The program is: maximise `costs @ x` with `A @ x == limits` and `0 <= x <= upper`, slacks being
ordinary columns. Every variable has two bounds, so any basis is dual feasible once each variable
outside it stands at the right one. Pivots are in floating point. Bounds come from `certify`, in
whole numbers, and hold whatever error the pivots have made.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Floats, Ints
from crowdbid.jit import kernel

FEASIBLE, CUT_OFF, INFEASIBLE, UNFINISHED, UNSTABLE = range(5)
PRIMAL_TOLERANCE = 1e-7
SMALLEST_PIVOT = 1e-7
ZERO = 1e-11
HUGE = 2**62


class Sparse(NamedTuple):
    """Line `k` (a row or a column) has `entries` at `places`, from `starts[k]` to the next start.

    Unsigned indices spare the kernels a test for negative ones.
    """

    starts: NDArray[np.uint32]
    places: NDArray[np.uint32]
    entries: NDArray[np.int32]


class Basis(NamedTuple):
    """What pivots change. `x` holds the values of `columns`, the basic variables.

    `moves` is 1 for a variable at 0 that may rise, -1 for one at its upper bound, and 0 for a
    basic or banned one. `inverse` is stored transposed, by row of A and then by position in the
    basis, which makes the inner loops contiguous. `norms` are the squared lengths by position.
    """

    columns: Ints
    inverse: Floats
    norms: Floats
    x: Floats
    duals: Ints
    reduced: Floats
    upper: Ints
    moves: Floats


@kernel
def transpose(matrix: Sparse, lines: Ints, width: int) -> Sparse:
    """The transpose of the chosen lines, which have `width` places each."""
    starts, places, entries = matrix
    ends = np.zeros(width + 2, dtype=np.uint32)
    for line in lines:
        for k in range(starts[line], starts[line + 1]):
            ends[places[k] + 2] += 1
    for place in range(width):
        ends[place + 2] += ends[place + 1]
    new_places = np.zeros(int(ends[width + 1]), dtype=np.uint32)
    new_entries = np.zeros(int(ends[width + 1]), dtype=np.int32)
    for position in range(len(lines)):
        for k in range(starts[lines[position]], starts[lines[position] + 1]):
            at = ends[places[k] + 1]
            ends[places[k] + 1] = at + 1
            new_places[at] = position
            new_entries[at] = entries[k]
    return Sparse(ends[: width + 1], new_places, new_entries)


@kernel
def combine(rows: Sparse, weights: Ints, width: int) -> Ints:
    """`weights @ A`, exactly."""
    starts, places, entries = rows
    total = np.zeros(width, dtype=np.int64)
    for row in range(len(weights)):
        weight = weights[row]
        if weight:
            for k in range(starts[row], starts[row + 1]):
                total[places[k]] += weight * entries[k]
    return total


@kernel
def in_basis(columns: Sparse, inverse: Floats, column: int) -> Floats:
    """A column of A in terms of the basic ones."""
    starts, places, entries = columns
    shares = np.zeros(len(inverse))
    for k in range(starts[column], starts[column + 1]):
        for i in range(len(inverse)):
            shares[i] += inverse[places[k], i] * entries[k]
    return shares


@kernel
def exchange(inverse: Floats, norms: Floats, position: int, shares: Floats) -> None:
    """Update the inverse for a column, given by `in_basis`, that takes this position."""
    overlaps, norm = np.zeros(len(inverse)), 0.0
    for k in range(len(inverse)):
        line = inverse[k]
        if abs(line[position]) > ZERO:
            entry = line[position] / shares[position]
            norm += entry * entry
            for i in range(len(line)):
                overlaps[i] += entry * line[i]
                line[i] -= entry * shares[i]
            line[position] = entry
        else:
            line[position] = 0.0
    for i in range(len(inverse)):
        norms[i] = max(norms[i] + shares[i] * (shares[i] * norm - 2.0 * overlaps[i]), 1e-6)
    norms[position] = norm


@kernel
def certify(
    rows: Sparse, columns: Sparse, limits: Ints, costs: Ints, basis: Basis, tolerance: float
) -> int:
    """Recompute duals, reduced costs and `x`. Returns a proven bound, or HUGE on overflow.

    For any duals y, no solution is worth more than y @ limits + upper @ max(costs - y @ A, 0).
    """
    starts, places, entries = columns
    basic, inverse, _, x, duals, reduced, upper, moves = basis
    height = len(basic)
    for _ in range(3):
        change, largest, size = np.zeros(height), 0, 0.0
        for i in range(height):
            residue = costs[basic[i]]
            for k in range(starts[basic[i]], starts[basic[i] + 1]):
                residue -= duals[places[k]] * entries[k]
            if residue:
                largest = max(largest, abs(residue))
                for row in range(height):
                    change[row] += residue * inverse[row, i]
        for row in range(height):
            size += abs(duals[row] + change[row]) * (limits[row] + 1)
            duals[row] += round(change[row])
        # No entry exceeds its row's limit, or 1, so this guards every sum below.
        if not size < HUGE:
            return HUGE
        if largest < 2**36:
            break
    charges, left, bound = combine(rows, duals, len(costs)), np.zeros(height), 0
    for row in range(height):
        bound += duals[row] * limits[row]
        left[row] = limits[row]
    for j in range(len(costs)):
        gain = costs[j] - charges[j]
        reduced[j] = gain
        if gain > 0 and upper[j]:
            fits = float(bound) + reduced[j] * upper[j] < HUGE
            bound = bound + gain * upper[j] if fits else HUGE - 1
        if not upper[j]:
            moves[j] = 0.0
        elif moves[j] * gain > 2 * tolerance:
            moves[j] = -moves[j]
        if moves[j] < 0:
            for k in range(starts[j], starts[j + 1]):
                left[places[k]] -= upper[j] * entries[k]
    for i in range(height):
        for k in range(starts[basic[i]], starts[basic[i] + 1]):
            left[places[k]] -= x[i] * entries[k]
    for row in range(height):
        if abs(left[row]) > 1e-9:
            for i in range(height):
                x[i] += inverse[row, i] * left[row]
    return bound


@kernel
def pivot(
    rows: Sparse,
    columns: Sparse,
    limits: Ints,
    basis: Basis,
    tolerance: float,
    room: float,
    budget: int,
) -> tuple[int, int, float]:
    """Pivot until `x` is feasible, the objective has dropped by `room`, or the budget is spent.

    Returns the status, the number of pivots and the drop. Only INFEASIBLE is proven.
    """
    starts, places, entries = rows
    basic, inverse, norms, x, _, reduced, upper, moves = basis
    slopes, eligible = np.zeros(len(upper)), np.zeros(len(upper), dtype=np.uint32)
    drop = 0.0
    for count in range(budget):
        leaving, steepest, excess = -1, 0.0, 0.0
        for i in range(len(basic)):
            out = x[i] if x[i] < 0 else max(x[i] - upper[basic[i]], 0.0)
            if abs(out) > PRIMAL_TOLERANCE and out * out > steepest * norms[i]:
                leaving, steepest, excess = i, out * out / norms[i], out
        if leaving < 0:
            return FEASIBLE, count, drop
        if drop > room:
            return CUT_OFF, count, drop

        sign, target = (1.0 if excess > 0 else -1.0), 0.0
        for row in range(len(basic)):
            weight = sign * inverse[row, leaving]
            if abs(weight) > ZERO:
                target += weight * limits[row]
                for k in range(starts[row], starts[row + 1]):
                    slopes[places[k]] += weight * entries[k]
        found = 0
        for j in range(len(upper)):
            eligible[found] = j
            found += slopes[j] * moves[j] > SMALLEST_PIVOT
        if not found:
            # Every solution has slopes @ x == target, however inexact the inverse is.
            for j in range(len(upper)):
                target -= max(slopes[j], 0.0) * upper[j]
            return (INFEASIBLE if target > 1e-6 else UNSTABLE), count, drop

        # Harris's ratio test: the largest pivot among the steps that the tolerance allows.
        longest, entering, size = np.inf, 0, 0.0
        for k in range(found):
            j = eligible[k]
            slack = max(tolerance - reduced[j] * moves[j], 0.0)
            if slack < longest * abs(slopes[j]):
                longest = slack / abs(slopes[j])
        for k in range(found):
            j = eligible[k]
            if abs(slopes[j]) > size and -reduced[j] * moves[j] / abs(slopes[j]) <= longest:
                entering, size = j, abs(slopes[j])
        step = max(-reduced[entering] / slopes[entering], 0.0)
        shares = in_basis(columns, inverse, entering)
        for j in range(len(upper)):
            reduced[j] += step * slopes[j]
            slopes[j] = 0.0
        drop += step * abs(excess)

        shift = excess / shares[leaving]
        for i in range(len(basic)):
            x[i] -= shift * shares[i]
        x[leaving] = shift + (upper[entering] if moves[entering] < 0 else 0)
        moves[basic[leaving]] = -sign if upper[basic[leaving]] else 0.0
        basic[leaving], moves[entering], reduced[entering] = entering, 0.0, 0.0
        exchange(inverse, norms, leaving, shares)
    return UNFINISHED, budget, drop
