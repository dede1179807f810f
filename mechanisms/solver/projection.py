"""The point of a polytope that is nearest to a target, in exact rational arithmetic.

This is the dual active-set method of Goldfarb and Idnani (1983), which takes constraints one at a
time, as constraint generation supplies them. Arrays hold Python integers, and the point and its
multipliers share one denominator.

With N the normals of the *active* constraints, which are tight, the nearest point is
x = target - N.T @ multipliers, with no multiplier under 0. To bring in a violated constraint of
normal n, split n into a part that the active normals span and a part at right angles to them:

    shares = inverse(N @ N.T) @ N @ n,    direction = n - N.T @ shares.

A step of length t takes t * direction off x and t * shares off the multipliers, and gives the new
constraint the multiplier t. The step ends when that constraint is tight. If a multiplier reaches 0
first, its constraint is released, and another step follows.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import gcd

import numpy as np
from numpy.typing import NDArray

Exact = NDArray[np.object_]


class Projection:
    """The point nearest to a target with `0 <= x <= upper` and each `normal @ x <= limit`.

    The point is `numerators / denominator`. It starts at `upper`, as the target lies no lower.
    """

    def __init__(self, target: Sequence[int], upper: Sequence[int]) -> None:
        identity = np.eye(len(upper), dtype=np.int64)
        self.numerators: Exact = np.array(upper, dtype=object)
        self.denominator = 1
        self._normals = np.concatenate([identity, -identity])
        self._limits: Exact = np.concatenate([self.numerators, 0 * self.numerators])
        self._active = list(range(len(upper)))
        self._multipliers: Exact = np.array(target, dtype=object) - self.numerators
        # The inverse of the active normals' Gram matrix is adjugate / determinant, both whole.
        self._adjugate: Exact = identity.astype(object)
        self._determinant = 1

    def constrain(self, normals: Sequence[Sequence[int]], limits: Sequence[int]) -> None:
        """Add constraints, which must leave some point, and move to the new nearest point."""
        self._normals = np.concatenate([self._normals, normals])
        self._limits = np.concatenate([self._limits, np.array(limits, dtype=object)])
        while True:
            excess = _times(self._normals, self.numerators) - self._limits * self.denominator
            worst = int(excess.argmax())
            if excess[worst] <= 0:
                return
            self._enforce(worst, excess[worst])

    def _enforce(self, constraint: int, excess: int) -> None:
        """Move until a violated constraint is tight, releasing those that stop binding."""
        normal, multiplier = self._normals[constraint], 0
        while True:
            active = self._normals[self._active]
            overlaps = active @ normal
            # `shares`, `direction` and `slope` are all `determinant` times their true values.
            shares = self._adjugate[:, overlaps != 0] @ overlaps[overlaps != 0]
            direction = self._determinant * normal.astype(object) - _times(active.T, shares)
            slope = direction @ normal
            # The step is length / (rate * denominator). With no slope, only a release can end it.
            length, rate, released = excess, slope, -1
            for k, (room, share) in enumerate(zip(self._multipliers, shares, strict=True)):
                if share > 0 and room * rate < length * share:
                    length, rate, released = room, share, k
            # Take the step, with everything over the new denominator.
            self.numerators = self.numerators * rate - direction * length
            self._multipliers = self._multipliers * rate - shares * length
            multiplier = multiplier * rate + length * self._determinant
            excess, self.denominator = excess * rate - length * slope, self.denominator * rate
            if released < 0:
                break
            self._release(released)
        self._activate(constraint, multiplier, shares, slope)

    def _activate(self, constraint: int, multiplier: int, shares: Exact, slope: int) -> None:
        """Border the Gram matrix's adjugate by a tight constraint, and cancel common factors."""
        size = len(shares)
        grown = np.full((size + 1, size + 1), self._determinant, dtype=object)
        grown[:-1, :-1] = self._updated(self._adjugate, slope, shares, 1)
        grown[-1, :-1] = grown[:-1, -1] = -shares
        self._adjugate, self._determinant = grown, slope
        self._active.append(constraint)
        multipliers = np.array([*self._multipliers, multiplier], dtype=object)
        common = gcd(self.denominator, *self.numerators, *multipliers)
        self.numerators, self._multipliers = self.numerators // common, multipliers // common
        self.denominator //= common

    def _release(self, position: int) -> None:
        """Drop an active constraint, which undoes its bordering of the adjugate."""
        kept = np.arange(len(self._active)) != position
        pivot, column = self._adjugate[position, position], self._adjugate[kept, position]
        self._adjugate = self._updated(self._adjugate[kept][:, kept], pivot, column, -1)
        self._multipliers, self._determinant = self._multipliers[kept], pivot
        del self._active[position]

    def _updated(self, matrix: Exact, factor: int, line: Exact, sign: int) -> Exact:
        """`(factor * matrix + sign * outer(line, line)) / determinant`, which is whole.

        It is written into `matrix`. Long integers are dear, so zeros are passed over.
        """
        used = line.nonzero()[0]
        block = used[:, None], used
        changed = factor * matrix[block] + sign * line[used, None] * line[used]
        if factor != self._determinant:
            cells = matrix.nonzero()
            matrix[cells] = matrix[cells] * factor // self._determinant
        matrix[block] = changed // self._determinant
        return matrix


def _times(matrix: NDArray[np.int64], vector: Exact) -> Exact:
    """`matrix @ vector`, with no arithmetic on the matrix's many zeros."""
    rows, columns = matrix.nonzero()
    product = np.zeros(len(matrix), dtype=object)
    np.add.at(product, rows, matrix[rows, columns].astype(object) * vector[columns])
    return product
