"""A strategy of your own. Each carrier gets its own instance."""

import numpy as np
from numpy.typing import ArrayLike

from crowdbid.agents import Feedback, View


class Haggler:
    """Asks for more of the saving after a win, and for less after a loss."""

    def __init__(self, step: float = 0.1) -> None:
        self.step = step
        self.share = 0.0

    def bid(self, view: View, rng: np.random.Generator) -> ArrayLike:
        return view.truthful + self.share * view.savings  # One price for each bundle.

    def learn(self, feedback: Feedback) -> None:
        change = -self.step if feedback.won is None else self.step
        self.share = min(max(self.share + change, 0.0), 0.9)
