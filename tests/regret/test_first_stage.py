"""Best-responding carriers play what the search's first stage finds, so it may never change.

The figures are the first release's, whose whole search that stage was.
"""

from dataclasses import replace

import numpy as np
import pytest

from crowdbid.mechanisms import get_mechanism
from crowdbid.regret.play import Play
from crowdbid.regret.search import search
from crowdbid.scenarios import synthetic_market

RELEASED = {"greedy": (252, 3796, 30026591703), "greedy-pay-as-bid": (254, 4301, 48376689350)}


def trail(name):
    """How many reports all carriers' searches replay, their number of bids, and their ticks."""
    market, sent = synthetic_market(8, 10, seed=3, max_bundle=3, detour_tolerance=18), []
    play = Play(market, get_mechanism(name), market.costs, name=name)
    for menu in map(play.menu, range(8)):

        def spy(reports, menu=menu):
            sent.extend(each[np.isfinite(each)] for each in reports)
            return menu.replay(reports)

        search(replace(menu, replay=spy), thorough=False)
    ticks = np.rint(np.concatenate(sent) * 1e6).astype(int)
    return len(sent), len(ticks), int(ticks.sum())


@pytest.mark.parametrize("name", RELEASED)
def test_it_replays_the_reports_that_the_release_did(name):
    assert trail(name) == RELEASED[name]
