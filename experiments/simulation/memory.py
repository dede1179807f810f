"""In a fixed market the same bids recur, and what follows from them need be found only once.

A built-in mechanism has no state, and takes nothing from a round's seed but the order in which it
breaks ties. So the reports and that order decide a whole round, and where nothing ties the reports
alone do. A user's mechanism may draw on the seed in any way, and is never remembered.
"""

from __future__ import annotations

from collections.abc import Hashable

from crowdbid.experiments.simulation.auction import OneAuction
from crowdbid.experiments.simulation.settling import Settled, Wanted, settle

MOST_CARRIERS = 8
"""Among more, the same reports and order of ties hardly ever recur."""

_ROOM = 2**26
"""About how many bytes are kept. Then all is forgotten, as most is of bids long given up."""

_ROUND_BYTES, _CARRIER_BYTES = 4000, 1000
"""About what a remembered round takes, and each carrier in it, beside the prices."""

_BATCH = 256
"""The rounds whose ties are drawn at once, since a call of NumPy costs more than its work."""


class Memory:
    """Plays one auction round after round."""

    def __init__(self, auction: OneAuction) -> None:
        self.auction, self._roster = auction, auction.roster
        self._known: dict[Hashable, Settled] = {}
        self._bytes = 0
        self._ties: dict[int, bytes] = {}

    def play(self, number: int, wanted: Wanted) -> Settled:
        """Collect the bids, and settle them unless they are known."""
        self._roster.ask()
        any_order = wanted, *self._roster.sent()
        if settled := self._known.get(any_order):
            return settled
        this_order = any_order, self._tie_order(number)
        if settled := self._known.get(this_order):
            return settled
        settled, tied = self.settle(number, wanted)
        if settled.exact:  # Under a time limit, another solve may end elsewhere.
            self._remember(this_order if tied else any_order, settled)
        return settled

    def settle(self, number: int, wanted: Wanted) -> tuple[Settled, bool]:
        """What follows from the reports that were sent, and whether ties may bear on it."""
        played = self.auction.clear(number)
        settled = settle(played, self._roster, wanted, self.auction.auctioneer.experiment.regret)
        replayed = wanted.method != "none" or any(
            lesson.payoffs is not None or lesson.best for lesson in settled.lessons
        )
        return settled, replayed or played.play.clearing.tied

    def _remember(self, key: Hashable, settled: Settled) -> None:
        if self._bytes > _ROOM:
            self._known, self._bytes = {}, 0
        self._known[key] = settled
        self._bytes += _ROUND_BYTES
        for carrier in self._roster.carriers:
            self._bytes += _CARRIER_BYTES + sum(map(len, carrier.sent))

    def _tie_order(self, number: int) -> bytes:
        if number not in self._ties:
            numbers = range(number, number + _BATCH)
            orders = self.auction.auctioneer.tie_orders(self.auction.stage.market.carriers, numbers)
            self._ties = dict(zip(numbers, map(bytes, orders.tolist()), strict=True))
        return self._ties[number]
