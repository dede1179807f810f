"""What each type of a role would earn with other reports, against a sample of rivals.

One draw of rivals leaves a seat empty, and serves every type that is not among them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask, offsets_of
from crowdbid.jit import kernel
from crowdbid.mechanisms.checked import Checked
from crowdbid.mechanisms.protocol import Bulk, Replays
from crowdbid.mechanisms.reports import Reports
from crowdbid.money import TICKS, snap
from crowdbid.regret.equilibrium.game import Game, Label, Role

ANY = -1
"""In place of a bundle: whichever the report wins."""


class Draw(NamedTuple):
    """An auction's empty seat, and which of the pool's types may take it."""

    seat: Bulk
    served: Mask


def sample(
    game: Game, role: Role, profile: Floats, label: Label, count: int, skip: int = 0
) -> Iterator[Draw]:
    """`count` auctions in which the rivals of one seat of the role bid by the profile."""
    asks = game.asks(profile)
    for types, seed in game.draws((*label, role.name), count, role, skip):
        bids, _ = game.bids(asks, types, seed, silent=types[-1])
        served = np.ones(len(game.pool.carriers), dtype=np.bool_)
        served[types[:-1]] = False
        auction, seat = game.open(bids), int((types < types[-1]).sum())
        yield Draw(auction.bulk(seat, game.bundles) or partial(_singly, auction, seat), served)


def _singly(auction: Checked, seat: int, reports: Reports) -> Replays:
    won, payments, exact = np.full(len(reports), -1), np.zeros(len(reports)), True
    for place, offered, prices in reports.tables():
        found = auction.counterfactual(seat, reports.bundles.take(offered))(prices)
        won[place], payments[place] = np.append(offered, -1)[found.won], found.payments
        exact &= found.exact
    return Replays(won, payments, exact)


class Trials:
    """Reports to try: for each block of a role, reported savings of shape (types, K, bundles).

    `watched` gives for each block the (types, K) bundles whose wins are counted; by default any.
    """

    def __init__(
        self, game: Game, role: Role, savings: Sequence[Floats], watched: Sequence[Ints] = ()
    ) -> None:
        self._game, self._role = game, role
        self._shapes = [each.shape[:2] for each in savings]
        offered, prices, sizes, owners, places = [], [], [], [], []
        count = 0
        for block, own in zip(role.blocks, savings, strict=True):
            size = own.shape[2]
            asks = snap(game.ceilings[block.rows][:, None] - own).reshape(-1, size)
            menus = np.repeat(game.bundle_of[block.rows], own.shape[1], axis=0)
            place = np.arange(len(asks))
            if size == 1:
                # Types that send the same bid meet the same fate, so it is replayed once.
                prices_of, which = np.unique(asks, return_inverse=True)
                keys = menus.ravel() * len(prices_of) + which.ravel()
                _, first, place = np.unique(keys, return_index=True, return_inverse=True)
                menus, asks = menus[first], asks[first]
            offered.append(menus.ravel())
            prices.append(asks.ravel())
            sizes.append(np.full(len(asks), size))
            owners.append(np.repeat(block.types, own.shape[1]))
            places.append(count + place)
            count += len(asks)
        starts = offsets_of(np.concatenate(sizes))
        self._reports = Reports.of(
            game.bundles, starts, np.concatenate(offered), np.concatenate(prices)
        )
        self._owners, self._places = np.concatenate(owners), np.concatenate(places)
        self._watched = np.full(len(self._owners), ANY)
        if watched:
            self._watched = np.concatenate([each.ravel() for each in watched])

    def means(self, draws: Iterable[Draw]) -> tuple[list[Floats], list[Floats]]:
        """For each block, the (types, K) mean utilities, and the chances of a watched win.

        Sums are divided by the draws that a type can expect to be served by, which has no bias.
        """
        game, pool = self._game, self._game.pool
        sums, count = np.zeros((2, len(self._owners))), 0
        for seat, served in draws:
            wanted = np.zeros(len(self._reports), dtype=np.bool_)
            wanted[self._places[served[self._owners]]] = True
            won, payments, exact = seat(replace(self._reports, wanted=wanted))
            game.exact &= exact
            count += 1
            trials = self._owners, self._places, self._watched
            _add(sums, *trials, served, won, payments, pool.starts, game.bundle_of, pool.cost_ticks)
        sums /= count * self._role.free
        return self._by_block(sums[0] / TICKS), self._by_block(sums[1])

    def _by_block(self, values: Floats) -> list[Floats]:
        ends = np.cumsum([types * reports for types, reports in self._shapes])
        parts = np.split(values, ends[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]


@kernel
def _add(
    sums: Floats,
    owners: Ints,
    places: Ints,
    watched: Ints,
    served: Mask,
    won: Ints,
    payments: Floats,
    starts: Ints,
    bundle_of: Ints,
    costs: Ints,
) -> None:
    """Add one draw's utilities, in whole ticks so that equal ones stay equal, and its wins."""
    for trial in range(len(owners)):
        if served[owners[trial]]:
            bundle = won[places[trial]]
            sums[0, trial] += np.rint(payments[places[trial]] * TICKS)
            if bundle >= 0:
                row = starts[owners[trial]]
                while bundle_of[row] != bundle:
                    row += 1
                sums[0, trial] -= costs[row]
                sums[1, trial] += watched[trial] == ANY or watched[trial] == bundle
