"""The search for a profitable misreport under any mechanism."""

import numpy as np

from crowdbid.money import snap
from crowdbid.regret.play import BestResponse, Menu

BUDGET = 200
"""The default number of replays for one carrier."""


def search(menu: Menu, budget: int = BUDGET) -> BestResponse:
    """The best of at most `budget` replayed reports, the truthful and the played among them."""
    shares = np.linspace(-0.5, 0.95, max(min(budget - 2, 30), 0))[:, None]
    shifted = np.maximum(menu.truthful + shares * np.maximum(menu.fees - menu.costs, 0), 0)
    reports = np.vstack([menu.truthful, menu.played, snap(shifted)])
    utilities, won, exact = menu.utilities(reports)
    best = int(utilities.argmax())
    return BestResponse(reports[best], int(won[best]), float(utilities[best]), exact)
