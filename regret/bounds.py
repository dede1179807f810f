"""Proposition 5's limits on what a misreport can gain."""

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.market import Market


def surplus(market: Market, rows: Ints) -> Ints:
    """max(r(s) - c(i, s), 0) of each row in ticks, and 0 for -1."""
    ticks, some = np.zeros(len(rows), dtype=np.int64), rows[rows >= 0]
    ticks[rows >= 0] = np.maximum(market.fee_ticks[some] - market.cost_ticks[some], 0)
    return ticks


def table_a2(market: Market, truthful: Ints, played: Ints) -> tuple[Ints, Ints]:
    """Each carrier's case, 1 to 4, and its limit on the gain in ticks.

    `truthful` and `played` hold the row that it wins with each report, or -1.
    """
    case = 1 + (truthful >= 0) + 2 * (played >= 0)
    return case, np.where(case == 4, surplus(market, played), 0)
