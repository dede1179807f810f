"""The search's second stage: every bundle, alone and in the company of decoys.

A decoy is a bid that is meant to lose. It matters under a rule that pays by a winner's other bids.
Prices are ticks, held as floats so that infinity can withhold a bundle.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.money import TICKS
from crowdbid.regret.search.log import Log, Tried

ROUNDING = 2
"""The ticks by which a tie and the rounding of a payment can move a utility."""

_ROUNDS = 11
_FINALISTS = 3
_SECOND_LOOKS = 8


class Company(NamedTuple):
    """How decoys are priced, and whether only the one with the largest saving is sent."""

    pricing: str
    pair: bool


PRICINGS = ("fees", "losing", "same margin", "same saving")
ALONE = Company("withheld", False)
_COMPANIES = (ALONE, *(Company(each, pair) for pair in (True, False) for each in PRICINGS))


class Explorer:
    """What a carrier's replays show of its bundles, and the replays that would show more.

    Each bundle's threshold lies between `wins`, the highest price at which it has won (or -1), and
    `loses`, the lowest at which it was part of a report that won nothing. `champions` has the best
    report that wins it. These only steer the search, so a rule without thresholds does no harm.
    """

    def __init__(self, log: Log) -> None:
        self.log = log
        self.fees, self.costs = np.rint(log.menu.fees * TICKS), np.rint(log.menu.costs * TICKS)
        self.wins, self.loses = np.full(len(self.fees), -1.0), self.fees.copy()
        self.champions: dict[int, Tried] = {}
        self.companies = [ALONE]
        self.decoys_matter = False
        self.room = log.menu.max_bids or len(self.fees)
        self._by_surplus = np.argsort(self.costs - self.fees, kind="stable")
        self._overpays = self._pays_losers = False
        self._read = 0
        self.replay([])

    def replay(self, reports: Iterable[Floats]) -> list[Tried | None]:
        """The result of each report in ticks, or None once the budget is spent."""
        log = self.log
        results = log.replay([np.rint(np.maximum(each, 0)) / TICKS + 0.0 for each in reports])
        for tried in islice(log.seen.values(), self._read, None):
            prices, won = np.rint(tried.report * TICKS), tried.won
            if won < 0:
                self.loses = np.minimum(self.loses, prices)
                self._pays_losers |= tried.utility > 0
                continue
            self.wins[won] = max(self.wins[won], prices[won])
            self._overpays |= tried.utility > log.surplus[won] + ROUNDING
            if won not in self.champions or tried.utility > self.champions[won].utility:
                self.champions[won] = tried
        self._read = len(log.seen)
        return results

    def decoys(self, bundle: int, price: float, pricing: str) -> Floats:
        """A price for each other bundle, at which it should not displace this offer."""
        match pricing:
            case "fees":
                prices = self.fees
            case "losing":
                prices = self.loses + 1
            case "same margin":  # The optimal allocation picks the widest margin to a threshold.
                prices = self.loses + 1 - max(self.wins[bundle] - price, 0)
            case "same saving":  # The greedy allocation picks the largest saving that can win.
                prices = np.minimum(self.loses, self.fees - self.fees[bundle] + price) + 1
            case _:
                return self.log.nothing.copy()
        return np.clip(prices, 0, self.fees)

    def offer(self, bundle: int, price: float, company: Company = ALONE) -> Floats:
        """The report that aims to win this bundle at this price."""
        report = self.decoys(bundle, price, company.pricing)
        report[bundle] = np.inf
        count = min(self.room - 1, 1 if company.pair else len(report))
        report[np.lexsort((-self.fees, report - self.fees))[count:]] = np.inf
        report[bundle] = price
        return report

    def earns_its_markup(self) -> bool:
        """Whether the best utility so far is the largest markup on cost that still wins."""
        best = self.log.best.utility
        beyond = self._by_surplus[(self.loses > self.costs + best + ROUNDING)[self._by_surplus]]
        for begin in range(0, len(beyond), self.room):
            report, sent = self.log.nothing.copy(), beyond[begin : begin + self.room]
            report[sent] = self.costs[sent] + best + ROUNDING
            (tried,) = self.replay([report])
            if tried and tried.won >= 0:
                return False
        if best > ROUNDING and self._markup() < best - ROUNDING and (won := self.log.best.won) >= 0:
            self.replay([self.offer(won, self.costs[won] + best - ROUNDING)])
        return self._markup() >= self.log.best.utility - ROUNDING

    def paid_within_thresholds(self) -> bool:
        """Whether each bundle still wins when it asks for the most that it was ever paid."""
        for bundle, champion in list(self.champions.items()):
            price = self.costs[bundle] + champion.utility - ROUNDING
            if price > max(self.wins[bundle], 0):
                (tried,) = self.replay([self.offer(bundle, price)])
                if tried and tried.won < 0:
                    return False
        return True

    def _markup(self) -> float:
        return float((self.wins - self.costs)[self.wins >= 0].max(initial=0))

    def _hopeful(self, bundle: int) -> bool:
        """False if it cannot win, or if even all its fees would not beat the best utility."""
        enough = self._overpays or self.log.surplus[bundle] > self.log.best.utility
        return enough and (self.loses[bundle] > 0 or self.wins[bundle] >= 0)

    def survey(self) -> None:
        """Offer each bundle alone at 0, with at most half of the replays that are left."""
        for bundle in self._by_surplus[: (self.log.left + 1) // 2].tolist():
            if self._hopeful(bundle):
                self.replay([self.offer(bundle, 0)])

    def leaders(self, count: int) -> list[int]:
        """The bundles with the best champions."""
        return sorted(self.champions, key=lambda each: -self.champions[each].utility)[:count]

    def compare_companies(self, count: int = 1) -> None:
        """Try each company on the leading bundles, and keep those that do best."""
        chosen = []
        for bundle in self.leaders(count):
            scores: dict[Company, list[int]] = {}
            for price in (self.wins[bundle], 0):
                results = self.replay(self.offer(bundle, price, each) for each in _COMPANIES)
                earned = {
                    company: tried.utility
                    for company, tried in zip(_COMPANIES, results, strict=True)
                    if tried and tried.won == bundle
                }
                self.decoys_matter |= len(set(earned.values())) > 1
                for company, utility in earned.items():
                    scores[company] = sorted([*scores.get(company, []), utility], reverse=True)
            chosen += sorted(scores, key=lambda each: scores[each], reverse=True)[:1]
        self.companies = list(dict.fromkeys(chosen)) or [ALONE]

    def _narrow_all(self, width: float) -> None:
        """Bisect all thresholds at once: a report that wins nothing lowers every one of them."""
        floor = self.log.left // 2
        while self.log.left > floor:
            wide = np.flatnonzero(self.loses - np.maximum(self.wins, 0) > max(width, 2))
            wide = wide[np.argsort((self.wins - self.fees)[wide], kind="stable")[: self.room]]
            if not len(wide):
                return
            report = self.log.nothing.copy()
            report[wide] = (self.wins + self.loses)[wide] // 2
            self.replay([report])

    def narrow(self, bundle: int) -> bool:
        """Halve the doubt about a bundle's threshold. False if none is left, or no budget."""
        if self.loses[bundle] - self.wins[bundle] <= 1 or not self.log.left:
            return False
        price = (self.wins[bundle] + self.loses[bundle]) // 2
        (tried,) = self.replay([self.offer(bundle, price, self.companies[0])])
        if tried and tried.won not in (bundle, -1):
            self.replay([self.offer(bundle, price)])
        return True

    def _promise(self, bundle: int) -> float:
        """Its champion's utility, were the payment to rise with the bid up to the threshold."""
        hope = self.champions[bundle].utility + max(self.loses[bundle] - self.wins[bundle], 0)
        return float(hope if self._overpays else min(hope, self.log.surplus[bundle]))

    def deepen(self) -> None:
        """Race the bundles. Each round halves the doubt about thresholds, and the field."""
        self.survey()
        field = len(self.champions)
        for lap in range(_ROUNDS):
            if self._pays_losers or (self.decoys_matter and (lap < 4 or self.companies != [ALONE])):
                self._narrow_all(self.fees.max() / 2 ** (lap + 1))
            if lap % 2 == 0 and (lap < 4 or self.decoys_matter):
                self.compare_companies(2)
            ranked = sorted(self.champions, key=self._promise, reverse=True)
            for rank, bundle in enumerate(filter(self._hopeful, ranked)):
                if rank < max(field >> lap, _FINALISTS):
                    self.narrow(bundle)
                    ends = (self.wins[bundle], 0)
                    self.replay(self.offer(bundle, p, c) for p in ends for c in self.companies)
                elif self._promise(bundle) > self.log.best.utility:
                    self.narrow(bundle)
        if self.decoys_matter:
            self._reconsider()
        if self._pays_losers:
            unsent = np.argsort(self.loses - self.fees, kind="stable")[self.room :]
            for report in (self.loses.copy(), self.fees - 1, self.fees.copy()):
                report[unsent] = np.inf
                self.replay([report])

    def _reconsider(self) -> None:
        """Try each company on the bundles that bear the widest markups, since the race ran with
        those that suited its leaders.
        """
        self._narrow_all(self.fees.max() / 128)
        hopeful = filter(self._hopeful, self.champions)
        for bundle in sorted(hopeful, key=(self.costs - self.wins).item)[:_SECOND_LOOKS]:
            self.replay(self.offer(bundle, self.wins[bundle], each) for each in _COMPANIES)
        self.compare_companies()
