"""The point of a polytope that is nearest to a target, in exact rational arithmetic.

This is the dual active-set method of Goldfarb and Idnani (1983), which takes constraints one at a
time, as constraint generation supplies them. Arrays hold Python integers and fractions.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import lcm

import numpy as np
from numpy.typing import NDArray

Exact = NDArray[np.object_]


class Projection:
    """`point` is the nearest to the target that meets each constraint `normal @ x <= limit`."""

    def __init__(self, target: Sequence[int]) -> None:
        self.point: Exact = np.array([Fraction(entry) for entry in target], dtype=object)
        self._normals: Exact = np.zeros((0, len(target)), dtype=object)
        self._limits: Exact = np.zeros(0, dtype=object)
        self._active: list[int] = []
        self._multipliers: Exact = np.zeros(0, dtype=object)
        # The inverse of the active normals' Gram matrix is adjugate / determinant, both whole.
        self._adjugate: Exact = np.zeros((0, 0), dtype=object)
        self._determinant = 1

    def constrain(self, normals: Sequence[Sequence[int]], limits: Sequence[int]) -> None:
        """Add constraints, which must leave some point, and move to the new nearest point."""
        self._normals = np.vstack([self._normals, np.array(normals, dtype=object)])
        self._limits = np.append(self._limits, np.array(limits, dtype=object))
        while True:
            scale = lcm(*(entry.denominator for entry in self.point))
            whole = np.array([int(entry * scale) for entry in self.point], dtype=object)
            excess = self._normals @ whole - self._limits * scale
            worst = int(excess.argmax())
            if excess[worst] <= 0:
                return
            self._enforce(worst, Fraction(excess[worst], scale))

    def _enforce(self, constraint: int, excess: Fraction) -> None:
        """Move until a violated constraint is tight, releasing those that stop binding."""
        normal, multiplier = self._normals[constraint], Fraction(0)
        while True:
            active = self._normals[self._active]
            shares = self._adjugate @ (active @ normal)
            direction = self._determinant * normal - shares @ active
            slope = direction @ normal
            steps = [(self._multipliers[k] / r, k) for k, r in enumerate(shares) if r > 0]
            step, released = min([*steps, (excess / slope, -1)] if slope else steps)
            self.point = self.point - direction * step
            self._multipliers = self._multipliers - shares * step
            multiplier += step * self._determinant
            excess -= step * slope
            if released < 0:
                break
            self._release(released)
        size = len(shares)
        grown = np.full((size + 1, size + 1), self._determinant, dtype=object)
        grown[:-1, :-1] = (slope * self._adjugate + np.outer(shares, shares)) // self._determinant
        grown[-1, :-1] = grown[:-1, -1] = -shares
        self._adjugate, self._determinant = grown, slope
        self._active.append(constraint)
        self._multipliers = np.append(self._multipliers, np.array([multiplier], dtype=object))

    def _release(self, position: int) -> None:
        kept = np.arange(len(self._active)) != position
        pivot, column = self._adjugate[position, position], self._adjugate[kept, position]
        shrunk = pivot * self._adjugate[kept][:, kept] - np.outer(column, column)
        self._adjugate, self._determinant = shrunk // self._determinant, pivot
        self._multipliers = self._multipliers[kept]
        del self._active[position]
