"""What one carrier's replays show of its bundles, and the replays that would show more.

Decoys matter under a rule that pays a winner by its other bids. Each array has an entry for each of
the carrier's bundles. Prices are ticks, held as floats so that infinity can withhold a bundle.
"""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum, auto
from itertools import islice
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.money import TICKS
from crowdbid.regret.search.log import Log, Tried, report_of

ROUNDING = 2
"""The ticks by which a tie and the rounding of a payment can move a utility."""


class DecoyPricing(Enum):
    """How decoys are priced, beside a bid on the bundle that is meant to win."""

    WITHHELD = auto()
    FEES = auto()
    """At their fees, where they save nothing."""
    LOSING = auto()
    """Just above their thresholds."""
    SAME_MARGIN = auto()
    """Just less far below their thresholds than that bid: the optimum picks the widest margin."""
    SAME_SAVING = auto()
    """To save just less than that bid, or else to lose: greedy picks the largest saving."""


class Decoys(NamedTuple):
    """A kind of decoy: its pricing, and whether only the one with the largest saving is sent."""

    pricing: DecoyPricing
    only_one: bool


NO_DECOYS = Decoys(DecoyPricing.WITHHELD, only_one=False)
_PRICED = [pricing for pricing in DecoyPricing if pricing is not DecoyPricing.WITHHELD]
KINDS = (
    NO_DECOYS,
    *(Decoys(pricing, only_one=True) for pricing in _PRICED),
    *(Decoys(pricing, only_one=False) for pricing in _PRICED),
)
"""Every kind, the simplest first, which is the one kept among equals."""


class Explorer:
    """One carrier's search after the first stage.

    Its beliefs about thresholds only steer the search, so a rule that has none does no harm.

    Attributes:
        highest_win: The highest price at which each bundle has won, or -1.
        lowest_loss: The lowest price at which it was part of a report that won nothing, or its
            fees. The two are the *bracket* of its threshold.
        incumbents: For each bundle that has won, the best report that wins it.
        best_decoys: The kinds of decoy that did best when they were last compared.
        decoys_matter: Whether decoys have ever changed a payment.
        overpays: Whether a payment has ever exceeded its bundle's fees.
        pays_losers: Whether a report has ever earned money without winning.
    """

    def __init__(self, log: Log) -> None:
        self.log = log
        self.fees = np.rint(log.menu.fees * TICKS)
        self.costs = np.rint(log.menu.costs * TICKS)
        self.by_surplus = np.argsort(self.costs - self.fees, kind="stable")
        self.max_bids = log.menu.max_bids or len(self.fees)
        self.highest_win = np.full(len(self.fees), -1.0)
        self.lowest_loss = self.fees.copy()
        self.incumbents: dict[int, Tried] = {}
        self.best_decoys = [NO_DECOYS]
        self.decoys_matter = self.overpays = self.pays_losers = False
        self._read = 0
        self._read_log()

    def replay(self, reports: Iterable[Floats]) -> list[Tried | None]:
        """The result of each report in ticks, or None once the budget is spent."""
        results = self.log.replay([report_of(ticks) for ticks in reports])
        self._read_log()
        return results

    def _read_log(self) -> None:
        """Learn from the replays that are new in the log."""
        for tried in islice(self.log.seen.values(), self._read, None):
            prices, won = np.rint(tried.report * TICKS), tried.won
            if won < 0:
                self.lowest_loss = np.minimum(self.lowest_loss, prices)
                self.pays_losers |= tried.utility > 0
                continue
            self.highest_win[won] = max(self.highest_win[won], prices[won])
            self.overpays |= tried.utility > self.log.surplus[won] + ROUNDING
            if won not in self.incumbents or tried.utility > self.incumbents[won].utility:
                self.incumbents[won] = tried
        self._read = len(self.log.seen)

    def decoy_prices(self, bundle: int, price: float, pricing: DecoyPricing) -> Floats:
        """A price for each other bundle, at which it should not displace this offer."""
        match pricing:
            case DecoyPricing.WITHHELD:
                return self.log.no_bids.copy()
            case DecoyPricing.FEES:
                prices = self.fees
            case DecoyPricing.LOSING:
                prices = self.lowest_loss + 1
            case DecoyPricing.SAME_MARGIN:
                margin = max(self.highest_win[bundle] - price, 0)
                prices = self.lowest_loss - margin + 1
            case DecoyPricing.SAME_SAVING:
                saving = self.fees[bundle] - price
                prices = np.minimum(self.lowest_loss, self.fees - saving) + 1
        return np.clip(prices, 0, self.fees)

    def offer(self, bundle: int, price: float, decoys: Decoys = NO_DECOYS) -> Floats:
        """The report that aims to win this bundle at this price."""
        report = self.decoy_prices(bundle, price, decoys.pricing)
        report[bundle] = np.inf
        count = min(self.max_bids - 1, 1 if decoys.only_one else len(report))
        by_saving = np.lexsort((-self.fees, report - self.fees))  # In a tie, the larger fees.
        report[by_saving[count:]] = np.inf
        report[bundle] = price
        return report

    def may_improve(self, bundle: int) -> bool:
        """False if it cannot win, or if even all its fees would not beat the best utility."""
        worth_enough = self.overpays or self.log.surplus[bundle] > self.log.best.utility
        return worth_enough and (self.lowest_loss[bundle] > 0 or self.highest_win[bundle] >= 0)

    def leaders(self, count: int) -> list[int]:
        """The bundles with the best incumbents."""
        return sorted(self.incumbents, key=lambda each: -self.incumbents[each].utility)[:count]

    def offer_each_alone(self) -> None:
        """Offer each bundle alone at 0, with at most half of the replays that are left."""
        for bundle in self.by_surplus[: (self.log.left + 1) // 2].tolist():
            if self.may_improve(bundle):
                self.replay([self.offer(bundle, 0)])

    def compare_decoys(self, leaders: int = 1) -> None:
        """Try each kind of decoy on so many leading bundles, and keep the best kind of each."""
        chosen = []
        for bundle in self.leaders(leaders):
            utilities: dict[Decoys, list[int]] = {}
            for price in (self.highest_win[bundle], 0):
                results = self.replay(self.offer(bundle, price, kind) for kind in KINDS)
                earned = {
                    kind: tried.utility
                    for kind, tried in zip(KINDS, results, strict=True)
                    if tried and tried.won == bundle
                }
                self.decoys_matter |= len(set(earned.values())) > 1
                for kind, utility in earned.items():
                    utilities.setdefault(kind, []).append(utility)
            # A kind's better price counts first, and its other one settles a tie.
            scores = {kind: sorted(own, reverse=True) for kind, own in utilities.items()}
            if scores:
                chosen.append(max(scores, key=scores.__getitem__))
        self.best_decoys = list(dict.fromkeys(chosen)) or [NO_DECOYS]

    def bisect(self, bundle: int) -> bool:
        """Halve a bundle's bracket. False if its threshold is known, or the budget is spent."""
        low, high = self.highest_win[bundle], self.lowest_loss[bundle]
        if high - low <= 1 or not self.log.left:
            return False
        price = (low + high) // 2
        (tried,) = self.replay([self.offer(bundle, price, self.best_decoys[0])])
        a_decoy_won = tried is not None and tried.won not in (bundle, -1)
        if a_decoy_won:
            self.replay([self.offer(bundle, price)])
        return True

    def bisect_all(self, width: float) -> None:
        """Bring all brackets down to this width, with at most half of the replays that are left.

        They are bisected together: a report that wins nothing lowers every one of them.
        """
        spared = self.log.left // 2
        while self.log.left > spared:
            widths = self.lowest_loss - np.maximum(self.highest_win, 0)
            wide = np.flatnonzero(widths > max(width, ROUNDING))
            if not len(wide):
                return
            by_saving = np.argsort((self.highest_win - self.fees)[wide], kind="stable")
            sent = wide[by_saving[: self.max_bids]]
            report = self.log.no_bids.copy()
            report[sent] = (self.highest_win + self.lowest_loss)[sent] // 2
            self.replay([report])
