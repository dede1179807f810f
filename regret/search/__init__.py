"""The search for a profitable misreport under any mechanism.

With its rivals' bids fixed, a carrier's regret is the largest u(b) - u(truth) over its reports b.
The search replays some reports and keeps the best, so what it finds is a lower bound.

1. `lines.py` bisects markups on cost, which is enough where payments follow a threshold.
2. `check.py` ends the search if the rule seems to be of that kind.
3. `halving.py` shares the other replays among the bundles by successive halving, with decoys.
4. `climb.py` improves the best reports by local search.

A bundle's *threshold* is the highest bid at which it wins when it is offered alone, and its
*surplus* is its fees less its cost. A *decoy* is a bid that is meant to lose.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from crowdbid.regret.play import BestResponse, Menu
from crowdbid.regret.search.check import thresholds_suffice
from crowdbid.regret.search.climb import climb
from crowdbid.regret.search.explorer import Explorer
from crowdbid.regret.search.halving import successive_halving
from crowdbid.regret.search.lines import follow_lines
from crowdbid.regret.search.tuning import TUNING


def search(menu: Menu, budget: int | None = None, *, thorough: bool = True) -> BestResponse:
    """The best of at most `budget` replayed reports, the truthful and the played among them.

    On equal utility it prefers the truthful report, and then the bundle with the least surplus.
    Unless `thorough`, it ends after the first stage.
    """
    if thorough:
        return search_all([menu], budget)[0]
    return follow_lines(menu, budget or TUNING.first.budget).response()


def search_all(menus: Sequence[Menu], budget: int | None = None) -> list[BestResponse]:
    """`search` for carriers of one auction, who pool what they learn about its rule."""
    first_budget, whole_budget = budget or TUNING.first.budget, budget or TUNING.budget
    logs = [follow_lines(menu, first_budget) for menu in menus]
    firsts = [log.response() for log in logs]
    for log in logs:
        log.left += whole_budget - first_budget
    explorers = [Explorer(log) for log in logs if len(log.menu.costs)]
    if not thresholds_suffice(explorers, sample=whole_budget // TUNING.replays_a_check):
        for explorer in explorers:
            successive_halving(explorer)
            climb(explorer)
    return [replace(log.response(), first=first) for log, first in zip(logs, firsts, strict=True)]
