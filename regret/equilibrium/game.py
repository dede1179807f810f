"""The Bayesian game: a pool of types on fixed orders, of which each auction draws a few.

A *profile* has the reported saving of each row of the pool: its ceiling less the bid. Minus
infinity withholds the bundle. A role's *report* is the part of a profile on its rows. Money is in
ticks, held as floats, which are rounded when they become bids.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Bundles, Floats, Ints, Mask, gather, offsets_of
from crowdbid.bids import Bids
from crowdbid.market import Market
from crowdbid.mechanisms import Mechanism
from crowdbid.mechanisms.checked import Checked
from crowdbid.mechanisms.repeatable import check_repeatable
from crowdbid.money import TICKS
from crowdbid.outcome import Outcome
from crowdbid.regret.equilibrium.tuning import TUNING
from crowdbid.seeds import derive, stream

Label = tuple[int | str, ...]
"""The name of a sample. It fixes the draws, whatever the mechanism and the profile."""

NOBODY = -1
_PROBES = 32
"""Auctions at true costs that show whether losers pay. A rarer charge moves few bids."""


@dataclass(frozen=True, eq=False)
class Role:
    """The types of which an auction draws `seats`.

    Attributes:
        name: The role's name, or "" if the pool has no roles.
        types: Their positions in the pool, weakest first.
        seats: How many of them an auction holds.
        bidders: The ascending positions of those that have a bundle.
        starts: Bidder `i` has the entries `starts[i]:starts[i + 1]` of the arrays below.
        rows: The rows of the pool.
        bundles: The distinct bundles of those rows.
        bundle_of: For each row, its bundle's position in `bundles`.
    """

    name: str
    types: Ints
    seats: int
    bidders: Ints
    starts: Ints
    rows: Ints
    bundles: Bundles
    bundle_of: Ints

    @cached_property
    def sizes(self) -> Ints:
        """Each bidder's number of rows."""
        return np.diff(self.starts)

    @cached_property
    def owners(self) -> Ints:
        """Each row's position in `bidders`."""
        return np.repeat(np.arange(len(self.bidders)), self.sizes)

    @property
    def free(self) -> float:
        """The chance that a type is not among the rivals of a given seat."""
        return 1 - (self.seats - 1) / len(self.types)

    def total(self, values: Floats) -> Floats:
        """For each bidder, the sum of its rows' values."""
        return np.add.reduceat(values, self.starts[:-1])

    def ranked(self, values: Floats) -> Ints:
        """The rows, with each bidder's own sorted by falling value."""
        return np.lexsort((-values, self.owners))

    def leading(self, values: Floats) -> Ints:
        """For each bidder, its first row with the largest value."""
        return self.ranked(values)[self.starts[:-1]]

    def by_bundle(self, reduce: np.ufunc, values: Floats) -> Floats:
        """For each bundle, the `np.minimum` or `np.maximum` of its rows' values."""
        found = np.empty(len(self.bundles))
        found[self.bundle_of] = values
        reduce.at(found, self.bundle_of, values)
        return found


class Seat(NamedTuple):
    """An auction in which one carrier sends no bid, the pool's types that are its rivals, and the
    pool's row of each of their bids.
    """

    auction: Checked
    carrier: int
    rivals: Ints
    rows: Ints


@lru_cache(maxsize=8)
def _sobol(seats: int, size: int, seed: int, label: Label) -> Floats:
    from scipy.stats.qmc import Sobol  # Slow to import, and a plain run has no need of it.

    points: Floats = Sobol(seats, seed=stream(seed, *label)).random_base2(size)
    return points


class Game:
    """`carriers` of the pool's types meet under the mechanism, or one of each role.

    Attributes:
        ceilings: For each row, the price from which it cannot win. At first, its fees.
        truthful: The profile of true savings.
        roles: All roles, in the order of their names.
        bidding: Those of them in which some type has a bundle.
        exact: False once a solver limit has cut into any auction.
        worked: Hears of work as it is done, in the units of `progress.py`.
    """

    def __init__(
        self,
        pool: Market,
        roles: Sequence[str] | None,
        carriers: int,
        mechanism: Mechanism,
        name: str,
        seed: int,
        risk_aversion: float = 0.0,
    ) -> None:
        self.pool, self.carriers, self.seed, self.exact = pool, carriers, seed, True
        self.risk_aversion = risk_aversion
        self._mechanism, self._name = mechanism, name
        self.worked: Callable[[float], None] = lambda work: None
        self._template = pool.bids()
        self.measure_from(pool.fee_ticks)

        # If every auction holds the whole pool, each type is alone in its seat.
        if roles is None and self.whole_pool:
            roles = pool.carriers
        names = np.array(roles or [""] * len(pool.carriers))
        seats = 1 if roles else carriers
        self.roles = [self._role(each, names == each, seats) for each in np.unique(names).tolist()]
        self.bidding = [role for role in self.roles if len(role.rows)]
        self._lookalikes: dict[Role, list[Ints]] = {}

    @property
    def whole_pool(self) -> bool:
        """Whether every auction holds all types, so that draws differ only in their ties."""
        return self.carriers == len(self.pool.carriers)

    def measure_from(self, ceilings: Ints) -> None:
        """Count savings from these prices."""
        self.ceilings: Floats = ceilings.astype(np.float64)
        self.truthful: Floats = self.ceilings - self.pool.cost_ticks

    @cached_property
    def has_terms(self) -> bool:
        """Whether the rule states `Terms`, so that reports need not be replayed one by one."""
        role = self.bidding[0]
        (seat,) = self.seats(role, self.truthful, ("probe",), 1)
        terms = seat.auction.terms(seat.carrier, role.bundles)
        return terms is not None

    @cached_property
    def losers_pay(self) -> bool:
        """Whether a carrier that wins nothing is seen to pay, other than a fixed charge."""
        if self.has_terms:
            return False
        asks, charges = self.asks(self.truthful), set[float]()
        for types, seed in self.draws(("probe",), _PROBES):
            outcome = self.open(self.bids(asks, types, seed)[0]).outcome
            charges.update(outcome.payments[(outcome.won < 0) & (outcome.payments < 0)].tolist())
        return len(charges) > 1

    def _role(self, name: str, members: Mask, seats: int) -> Role:
        pool = self.pool
        strengths = np.zeros(len(pool.carriers))
        np.maximum.at(strengths, pool.owners, self.truthful)
        types, sizes = np.flatnonzero(members), np.diff(pool.starts)
        bidders = types[sizes[types] > 0]
        rows = np.flatnonzero(members[pool.owners])

        # Bundles are in canonical order: by size, and then by their orders.
        bundles = pool.bundles.take(rows).tuples()
        distinct = sorted(set(bundles), key=lambda orders: (len(orders), orders))
        position = {orders: at for at, orders in enumerate(distinct)}
        return Role(
            name=name,
            types=types[np.argsort(strengths[types], kind="stable")],
            seats=seats,
            bidders=bidders,
            starts=offsets_of(sizes[bidders]),
            rows=rows,
            bundles=Bundles.of(distinct),
            bundle_of=np.array([position[orders] for orders in bundles], dtype=np.int64),
        )

    def lookalikes(self, role: Role) -> list[Ints]:
        """The large groups of a role's bidders that differ only by one amount in all their costs.

        Such a group is a sample of a continuum of types, whose bids are a curve in that amount. It
        counts only if rivals bid on its first bundle too, so that its bids meet their like.
        """
        if role not in self._lookalikes:
            costs, groups = self.pool.cost_ticks[role.rows], defaultdict(list)
            for bidder, (begin, end) in enumerate(pairwise(role.starts.tolist())):
                differences = costs[begin:end] - costs[begin]
                groups[role.bundle_of[begin:end].tobytes(), differences.tobytes()].append(bidder)
            rivals = [each for each in self.bidding if each is not role or role.seats > 1]
            rivalled = {orders for each in rivals for orders in each.bundles.tuples()}
            self._lookalikes[role] = [
                np.array(group)
                for group in groups.values()
                if len(np.unique(costs[role.starts[group]])) >= TUNING.fewest_lookalikes
                and tuple(role.bundles[role.bundle_of[role.starts[group[0]]]].tolist()) in rivalled
            ]
        return self._lookalikes[role]

    def asks(self, profile: Floats) -> Floats:
        """The bid on each row in money, or infinity."""
        return (self.ceilings - np.rint(profile)) / TICKS

    def draws(
        self,
        label: Label,
        count: int,
        last: Role | None = None,
        skip: int = 0,
        repeats: bool = False,
    ) -> Iterator[tuple[Ints, int]]:
        """The types of `count` auctions, each with its seed for ties. A seat of `last` comes last.

        Each draw is uniform, but together they follow a scrambled Sobol sequence over the types'
        ranks, and so cover a small auction's cases far more evenly than independent draws.
        `skip` passes over the start of the sequence, and `repeats` draws with replacement.
        """
        size = (skip + count - 1).bit_length()
        points = _sobol(self.carriers, size, self.seed, label)[skip : skip + count]
        roles = sorted(self.roles, key=lambda role: role is last)
        urns = [(role.types.tolist(), role.seats) for role in roles]
        for number, point in enumerate(points.tolist(), skip):
            shares, drawn = iter(point), []
            for types, seats in urns:
                left = types.copy()
                for _ in range(seats):
                    at = int(next(shares) * len(left))
                    drawn.append(left[at] if repeats else left.pop(at))
            yield np.array(drawn, dtype=np.int64), derive(self.seed, *label, number)

    def seats(
        self,
        role: Role,
        profile: Floats,
        label: Label,
        count: int,
        skip: int = 0,
        twins: bool = False,
    ) -> Iterator[Seat]:
        """`count` auctions in which the rivals of one seat of the role bid by the profile.

        One such draw serves every type of the role that is not among the rivals. With `twins`, a
        role that is mostly lookalikes stands for their continuum, so a type may be drawn twice.
        """
        asks, label = self.asks(profile), (*label, role.name)
        alike = sum(map(len, self.lookalikes(role))) if twins and role.seats > 1 else 0
        repeats = (
            self.draws(label, count, role, skip, True) if 2 * alike > len(role.types) else None
        )
        for types, seed in self.draws(label, count, role, skip):
            rivals = next(repeats)[0][:-1] if repeats else types[:-1]
            senders = np.append(rivals, NOBODY)
            bids, rows = self.bids(asks, types, seed, senders)
            yield Seat(self.open(bids), int((types < types[-1]).sum()), rivals, rows)

    def bids(
        self, asks: Floats, types: Ints, seed: int, senders: Ints | None = None
    ) -> tuple[Bids, Ints]:
        """An auction of these types, and the pool's row of each bid.

        `senders` has the type whose bids each of them sends, or NOBODY. By default, its own.
        """
        pool, order = self.pool, np.argsort(types)
        types, senders = types[order], (types if senders is None else senders)[order]
        begins = pool.starts[senders]
        sizes = np.where(senders == NOBODY, 0, pool.starts[senders + 1] - begins)
        starts, rows = gather(begins, sizes)
        sent = np.flatnonzero(asks[rows] < np.inf)
        bids = replace(
            self._template,
            carriers=tuple(pool.carriers[each] for each in types.tolist()),
            starts=sent.searchsorted(starts),
            bundles=pool.bundles.take(rows[sent]),
            prices=asks[rows[sent]],
            seed=seed,
        )
        return bids, rows[sent]

    def open(self, bids: Bids) -> Checked:
        """One auction under the mechanism."""
        self.worked(1)
        return Checked(self._mechanism, bids, self._name)

    def confirm(self, bids: Bids, outcome: Outcome) -> None:
        """Raise `PluginError` unless the bids give this outcome again."""
        check_repeatable(self._mechanism, bids, outcome, self._name)
