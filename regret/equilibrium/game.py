"""The Bayesian game: a pool of types on fixed orders, of which each auction draws a few.

A profile is an array with the reported saving of each row of the pool: its ceiling, by default
r(s), less the bid. Minus infinity withholds the bundle.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask, offsets_of, read_only
from crowdbid.bids import Bids
from crowdbid.market import Market
from crowdbid.mechanisms import Mechanism
from crowdbid.mechanisms.checked import Checked
from crowdbid.mechanisms.repeatable import check_repeatable
from crowdbid.money import TICKS, snap
from crowdbid.outcome import Outcome
from crowdbid.seeds import derive, priorities, stream

Label = tuple[int | str, ...]
"""The name of a sample. It fixes the draws, whatever the mechanism and the profile."""

_CROWD = 25


@dataclass(frozen=True, eq=False)
class Block:
    """Types of one role that have equally many bundles. `rows` has shape (types, bundles).

    A `crowd` is so many types with the very same bundles that they stand for a continuum.
    """

    types: Ints
    rows: Ints
    crowd: bool


@dataclass(frozen=True, eq=False)
class Role:
    """Types, weakest first, of which an auction draws `seats`. `blocks` omits those with no bid."""

    name: str
    types: Ints
    seats: int
    blocks: tuple[Block, ...]

    @property
    def free(self) -> float:
        """The chance that a type is not among the rivals of a given seat."""
        return 1 - (self.seats - 1) / len(self.types)


@lru_cache(maxsize=8)
def _sobol(seats: int, size: int, seed: int, label: Label) -> Floats:
    from scipy.stats.qmc import Sobol  # Slow to import, and a plain run has no need of it.

    points: Floats = Sobol(seats, seed=stream(seed, *label)).random_base2(size)
    return points


class Game:
    """`carriers` of the pool's types meet under the mechanism, or one of each role.

    `exact` turns false once a solver limit has cut into any auction.
    """

    def __init__(
        self,
        pool: Market,
        roles: Sequence[str] | None,
        carriers: int,
        mechanism: Mechanism,
        name: str,
        seed: int,
    ) -> None:
        self.pool, self.carriers, self.seed, self.exact = pool, carriers, seed, True
        self._mechanism, self._name = mechanism, name
        self.measure_from(pool.fee_ticks / TICKS)

        items, ends = pool.bundles.items.tolist(), pairwise(pool.bundles.offsets.tolist())
        keys = [(end - begin, *items[begin:end]) for begin, end in ends]
        first = dict(sorted((key, row) for row, key in enumerate(keys)))
        position = {key: at for at, key in enumerate(first)}
        self.bundles = pool.bundles.take(np.array(list(first.values()), dtype=np.int64))
        """The pool's distinct bundles."""
        self.bundle_of = np.array([position[key] for key in keys], dtype=np.int64)

        # If every auction holds the whole pool, each type is alone in its seat.
        if roles is None and carriers == len(pool.carriers):
            roles = pool.carriers
        names = np.array(roles or [""] * len(pool.carriers))
        seats = 1 if roles else carriers
        self.roles = [self._role(each, names == each, seats) for each in np.unique(names).tolist()]

    def measure_from(self, ceilings: Floats) -> None:
        """Count savings from these prices. `strengths` has each type's largest true saving."""
        self.ceilings, self.truthful = ceilings, snap(ceilings - self.pool.costs)
        self.strengths = np.zeros(len(self.pool.carriers))
        np.maximum.at(self.strengths, self.pool.owners, self.truthful)

    @cached_property
    def in_bulk(self) -> bool:
        """Whether the mechanism replays many reports in one compiled pass."""
        ((types, seed),) = self.draws(("probe",), 1)
        bids, _ = self.bids(self.pool.costs, types, seed, silent=types.min())
        return self.open(bids).bulk(0, self.bundles) is not None

    def _role(self, name: str, members: Mask, seats: int) -> Role:
        types = np.flatnonzero(members)
        types = types[np.argsort(self.strengths[types], kind="stable")]
        starts, sizes = self.pool.starts[types], np.diff(self.pool.starts)[types]
        blocks = []
        for size in np.unique(sizes[sizes > 0]):
            own, rows = types[sizes == size], starts[sizes == size, None] + np.arange(size)
            _, menu = np.unique(self.bundle_of[rows], axis=0, return_inverse=True)
            menu = menu.ravel()
            crowds = np.where(np.bincount(menu)[menu] >= _CROWD, menu, -1)
            blocks += [
                Block(own[crowds == k], rows[crowds == k], k >= 0) for k in np.unique(crowds)
            ]
        return Role(name, types, seats, tuple(blocks))

    def asks(self, profile: Floats) -> Floats:
        """The bid on each row, or infinity."""
        return snap(self.ceilings - profile)

    def draws(
        self, label: Label, count: int, last: Role | None = None, skip: int = 0
    ) -> Iterator[tuple[Ints, int]]:
        """The types of `count` auctions, each with its seed for ties. A seat of `last` comes last.

        Each draw is uniform, but together they follow a scrambled Sobol sequence over the types'
        ranks, and so cover a small auction's cases far more evenly than independent draws.
        `skip` passes over the start of the sequence.
        """
        size = (skip + count - 1).bit_length()
        points = _sobol(self.carriers, size, self.seed, label)[skip : skip + count]
        roles = sorted(self.roles, key=lambda role: role is last)
        for number, point in enumerate(points.tolist(), skip):
            shares, drawn = iter(point), []
            for role in roles:
                left = role.types.tolist()
                drawn += [left.pop(int(next(shares) * len(left))) for _ in range(role.seats)]
            yield np.array(drawn, dtype=np.int64), derive(self.seed, *label, number)

    def bids(self, asks: Floats, types: Ints, seed: int, silent: int = -1) -> tuple[Bids, Ints]:
        """The bids of these types, bar the `silent` one's, and the pool's row of each bid."""
        pool, types = self.pool, np.sort(types)
        bidding = np.zeros(len(pool.carriers), dtype=np.bool_)
        bidding[types[types != silent]] = True
        rows = np.flatnonzero(bidding[pool.owners] & (asks < np.inf))
        counts = np.bincount(pool.owners[rows], minlength=len(bidding))[types]
        bids = replace(
            self._template,
            carriers=tuple(pool.carriers[each] for each in types.tolist()),
            starts=offsets_of(counts),
            bundles=pool.bundles.take(rows),
            prices=asks[rows],
            seed=seed,
        )
        # Fills the cached property, since hashing the ids again would take longer than the auction.
        vars(bids)["priority"] = read_only(priorities(pool.carriers, seed)[types])
        return bids, rows

    @cached_property
    def _template(self) -> Bids:
        return self.pool.bids()

    def open(self, bids: Bids) -> Checked:
        """One auction under the mechanism."""
        return Checked(self._mechanism, bids, self._name)

    def confirm(self, bids: Bids, outcome: Outcome) -> None:
        """Raise `PluginError` unless the bids give this outcome again."""
        check_repeatable(self._mechanism, bids, outcome, self._name)
