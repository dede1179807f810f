"""How far a search has come, counted finely enough that the first seconds foretell the rest."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from crowdbid.regret.equilibrium.game import Game
from crowdbid.regret.equilibrium.tuning import TUNING

_STEP_REPORTS, _CHECK_REPORTS = 4, 40
"""About how many reports a step, and a sweep of a check, try on one line."""
_SWEEPS = 5
"""About how many sweeps of the whole sample a best reply with several prices takes."""
_NEARLY = 0.99
"""Where the share waits if there is more work than was planned, as when the draws are raised."""


class Progress:
    """Work is counted in draws. Replaying one report of each type in a draw counts as one more."""

    def __init__(self, game: Game, tick: Callable[[float], None]) -> None:
        self._tick, self._done, self._planned = tick, 0.0, 0.0
        self.step_draw = self.check_draw = 0.0
        for role in game.bidding:
            lines = float(np.minimum(role.sizes, TUNING.most_lines).mean())
            several = role.sizes.max() > 1
            self.step_draw += 1
            self.check_draw += 1 + 1 / TUNING.fresh
            if not game.has_terms:
                self.step_draw += _STEP_REPORTS * (1 + lines if several else 1)
                self.check_draw += _CHECK_REPORTS * (_SWEEPS * lines if several else 1)

    def plan(self, work: float) -> None:
        """Add work that is to come, or take off work that turns out not to be needed."""
        self._planned += work

    def did(self, work: float) -> None:
        """Count some work, and tell the share that is done."""
        self._done += work
        self._tick(min(self._done / max(self._planned, 1), _NEARLY))
