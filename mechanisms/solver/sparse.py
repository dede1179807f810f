"""Sparse matrices of whole numbers, in the types that the kernels take."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdbid.arrays import Ints, offsets_of

Indices = NDArray[np.uint32]
"""Unsigned indices spare the kernels a test for negative ones."""
Whole = NDArray[np.integer[Any]]
SCIPY_ABOVE = 10_000
"""SciPy transposes quickly, but is slow to start. Up to this size, places also fit into 16 bits."""


class Sparse(NamedTuple):
    """Line `k` (a row or a column) has `entries` at `places`, from `starts[k]` up to the next."""

    starts: Indices
    places: Indices
    entries: NDArray[np.int32]

    @classmethod
    def of(cls, starts: Whole, places: Whole, entries: Whole | None = None) -> Sparse:
        """A matrix whose entries are 1 unless they are given."""
        entries = np.ones(len(places), np.int32) if entries is None else entries.astype(np.int32)
        return cls(starts.astype(np.uint32), places.astype(np.uint32), entries)

    @property
    def sizes(self) -> Ints:
        """The number of entries in each line."""
        return np.subtract(self.starts[1:], self.starts[:-1], dtype=np.int64)

    def line(self, k: int) -> Indices:
        """The places of one line's entries."""
        return self.places[self.starts[k] : self.starts[k + 1]]

    def take(self, lines: Whole) -> Sparse:
        """The chosen lines."""
        begins = self.starts[lines].astype(np.int64)
        sizes = self.starts[lines + 1] - begins
        starts = offsets_of(sizes)
        # Each new cell's old position is its own, plus how far its line has moved.
        cells = (begins - starts[:-1]).repeat(sizes) + np.arange(starts[-1])
        return Sparse(starts.astype(np.uint32), self.places[cells], self.entries[cells])

    def appended(self, more: Sparse) -> Sparse:
        """These lines, and then the other matrix's."""
        more = more._replace(starts=self.starts[-1] + more.starts[1:])
        return Sparse._make(map(np.concatenate, zip(self, more, strict=True)))

    def transposed(self, width: int) -> Sparse:
        """The transpose, given that each line has `width` places."""
        if max(len(self.places), width) > SCIPY_ABOVE:
            turned = self.in_scipy(width).tocsc()
            return Sparse.of(turned.indptr, turned.indices, turned.data)
        # NumPy sorts 16-bit numbers in linear time.
        order = self.places.astype(np.uint16).argsort(kind="stable")
        lines = np.arange(len(self.starts) - 1, dtype=np.uint32).repeat(self.sizes)
        starts = offsets_of(np.bincount(self.places, minlength=width))
        return Sparse(starts.astype(np.uint32), lines[order], self.entries[order])

    def in_scipy(self, width: int) -> Any:
        """The lines as the rows of a SciPy array."""
        from scipy.sparse import csr_array

        cells = self.entries, self.places.view(np.int32), self.starts.view(np.int32)
        return csr_array(cells, shape=(len(self.starts) - 1, width))
