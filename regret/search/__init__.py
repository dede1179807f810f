"""The search for a profitable misreport under any mechanism."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from crowdbid.regret.play import BestResponse, Menu
from crowdbid.regret.search.climb import climb
from crowdbid.regret.search.decoys import Explorer
from crowdbid.regret.search.lines import follow_lines

BUDGET = 1000
"""The most replays for one carrier, if no budget is given."""

FIRST_BUDGET = 64
"""So many of those are open to the first stage."""

_REPLAYS_A_WITNESS = 10
"""For each so many replays of the budget, one more bundle must have won before the search trusts
that no payment exceeds a threshold."""

_DECOY_WITNESSES = 3


def search(menu: Menu, budget: int | None = None, *, thorough: bool = True) -> BestResponse:
    """The best of at most `budget` replayed reports, the truthful and the played among them.

    On equal utility it prefers the truthful report, and then the bundle with the least r(s) - c.
    Unless `thorough`, it ends after the first stage.
    """
    if thorough:
        return search_all([menu], budget)[0]
    return follow_lines(menu, budget or FIRST_BUDGET).response()


def search_all(menus: Sequence[Menu], budget: int | None = None) -> list[BestResponse]:
    """`search` for carriers of one auction, who pool what they learn about its rule."""
    logs = [follow_lines(menu, budget or FIRST_BUDGET) for menu in menus]
    firsts = [log.response() for log in logs]
    for log in logs:
        log.left += 0 if budget else BUDGET - FIRST_BUDGET
    explorers = [Explorer(log) for log in logs if len(log.menu.costs)]
    if not _thresholds_rule(explorers, (budget or BUDGET) // _REPLAYS_A_WITNESS):
        for explorer in explorers:
            explorer.deepen()
            climb(explorer)
    return [replace(log.response(), first=first) for log, first in zip(logs, firsts, strict=True)]


def _thresholds_rule(explorers: list[Explorer], enough: int) -> bool:
    """Whether each carrier earns the largest markup that still wins, and no report shows more.

    That markup is the best utility under any rule that pays between the bid and the threshold, so
    more replays would teach nothing.
    """
    if not all(each.earns_its_markup() for each in explorers):
        return False
    few = sum(len(each.champions) for each in explorers) < enough
    witnesses = 0
    for rank, each in enumerate(sorted(explorers, key=lambda each: -len(each.champions))):
        if witnesses >= enough:
            break
        if few:
            each.survey()
        if few or rank < _DECOY_WITNESSES:
            each.compare_companies()
        if not (each.earns_its_markup() and each.paid_within_thresholds()):
            return False
        witnesses += len(each.champions)
    return True
