"""Read-only arrays, and bundles of orders stored flat."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Scalar = TypeVar("Scalar", bound=np.generic)


def read_only(array: NDArray[Scalar]) -> NDArray[Scalar]:
    """Lock an array against writes, in place."""
    array.setflags(write=False)
    return array


def offsets_of(counts: Ints | Sequence[int]) -> Ints:
    """Where each group starts, and where the last ends, given the size of each."""
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def gather(begins: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """For runs of an array that are laid end to end: their offsets, and their entries' positions.

    Run `k` is the `sizes[k]` entries from `begins[k]` on.
    """
    offsets = offsets_of(sizes)
    # Each entry's old position is its new one, plus how far its run has moved.
    return offsets, np.arange(offsets[-1]) + (begins - offsets[:-1]).repeat(sizes)


class Frozen:
    """Base of frozen dataclasses whose arrays are read-only, also after unpickling."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return _rebuilt, (type(self), values)


def _rebuilt(kind: type[Frozen], values: dict[str, Any]) -> Frozen:
    return kind(**values)


@dataclass(frozen=True, eq=False)
class Bundles(Frozen):
    """Non-empty bundles. Bundle `k` holds the order indices `items[offsets[k]:offsets[k + 1]]`."""

    offsets: Ints
    items: NDArray[np.int32]

    @classmethod
    def of(cls, bundles: Sequence[Sequence[int]]) -> Bundles:
        """Flatten lists of order indices."""
        items = np.array([order for bundle in bundles for order in bundle], dtype=np.int32)
        return cls(offsets_of([len(bundle) for bundle in bundles]), items)

    @classmethod
    def join(cls, parts: Iterable[Bundles]) -> Bundles:
        """The bundles of one or more parts, in turn."""
        parts = list(parts)
        return cls(
            offsets_of(np.concatenate([part.sizes for part in parts])),
            np.concatenate([part.items for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: int) -> NDArray[np.int32]:
        return self.items[self.offsets[index] : self.offsets[index + 1]]

    @property
    def sizes(self) -> Ints:
        """The number of orders in each bundle."""
        return self.offsets[1:] - self.offsets[:-1]

    def equals(self, other: Bundles) -> bool:
        """Whether both hold the same bundles in the same order."""
        ours, theirs = ((each.offsets.tobytes(), each.items.tobytes()) for each in (self, other))
        return ours == theirs

    def take(self, rows: Ints) -> Bundles:
        """A copy of the bundles at `rows`."""
        begins = self.offsets[rows]
        offsets, cells = gather(begins, self.offsets[rows + 1] - begins)
        return Bundles(offsets, self.items[cells])

    def tuples(self) -> list[tuple[int, ...]]:
        """Each bundle's order indices, in a form that can be looked up."""
        items = self.items.tolist()
        return [tuple(items[begin:end]) for begin, end in pairwise(self.offsets.tolist())]

    def between(self, begin: int, end: int) -> Bundles:
        """A copy of the bundles from `begin` up to `end`."""
        offsets = self.offsets[begin : end + 1]
        first, last = offsets.item(0), offsets.item(-1)
        return Bundles(offsets - first, self.items[first:last].copy())

    def sums(self, values: Ints) -> Ints:
        """For each bundle, the sum of its orders' `values`."""
        if not len(self):
            return np.zeros(0, dtype=np.int64)
        return np.asarray(np.add.reduceat(values[self.items], self.offsets[:-1]))
