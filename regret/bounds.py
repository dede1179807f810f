"""Proposition 5's limits on what a misreport can gain.

Table A2 has four cases, by whether a carrier wins with the truth and with its misreport:

    case   truth   misreport   the gain is at most
    1      loses   loses       0
    2      wins    loses       0
    3      loses   wins        0
    4      wins    wins s      max(r(s) - c(i, s), 0)
"""

import numpy as np

from crowdbid.arrays import Ints, Mask
from crowdbid.market import Market

WINS_BOTH = 4


def surplus(market: Market, rows: Ints) -> Ints:
    """max(r(s) - c(i, s), 0) of each row in ticks, and 0 for -1."""
    ticks = np.zeros(len(rows), dtype=np.int64)
    won = rows[rows >= 0]
    ticks[rows >= 0] = np.maximum(market.fee_ticks[won] - market.cost_ticks[won], 0)
    return ticks


def case_of(truth_wins: Mask, misreport_wins: Mask) -> Ints:
    """Each carrier's case, 1 to 4."""
    return np.asarray(1 + truth_wins + 2 * misreport_wins)


def table_a2(market: Market, truthful: Ints, played: Ints) -> tuple[Ints, Ints]:
    """Each carrier's case, 1 to 4, and its limit on the gain in ticks.

    `truthful` and `played` hold the row that it wins with each report, or -1.
    """
    case = case_of(truthful >= 0, played >= 0)
    return case, np.where(case == WINS_BOTH, surplus(market, played), 0)
