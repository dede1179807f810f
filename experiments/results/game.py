"""The empirical game among a few strategies, and its replicator dynamics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.interpolate import RBFInterpolator

from crowdbid.arrays import Floats
from crowdbid.errors import InputError, suggest
from crowdbid.experiments.results.intervals import half_width

if TYPE_CHECKING:
    from crowdbid.experiments.results.tables import Results

_STEP = 0.2
"""What the widest gap in payoffs adds to the logarithm of two shares' ratio in one step."""


@dataclass(frozen=True)
class EmpiricalGame:
    """Payoffs by population share, under one mechanism.

    Each table has a row for each mix that was played, and a column for each strategy.

    Attributes:
        shares: Each strategy's share of the carriers.
        payoffs: A carrier's mean utility in a round; missing where nobody played the strategy.
        errors: The half-widths of the payoffs' 95% intervals across replications.
    """

    shares: pd.DataFrame
    payoffs: pd.DataFrame
    errors: pd.DataFrame

    def payoffs_at(self, shares: Sequence[float] | Floats) -> Floats:
        """Each strategy's payoff at any mix: a thin-plate spline through the measured payoffs.

        Where a strategy is rarer than in any mix played, this extrapolates.

        Args:
            shares: A share for each strategy, in the order of the columns, adding up to 1.
        """
        point = np.asarray(shares, dtype=np.float64)
        is_mix = (point >= 0).all() and abs(point.sum() - 1) <= 1e-6
        if point.shape != self.shares.shape[1:] or not is_mix:
            names = ", ".join(self.shares.columns)
            raise InputError(f"Give a share for each of {names}, adding up to 1, not {shares!r}.")
        return np.array([spline(point[None, :-1])[0] for spline in self._splines])

    def replicator(self, start: Sequence[float] | Floats, steps: int = 200) -> pd.DataFrame:
        """The path of the shares from `start`: each grows with its payoff's lead over the mean.

        A step's length is set by the largest gap in payoffs, so the currency does not matter.

        Args:
            start: A share for each strategy, in the order of the columns, adding up to 1.
            steps: The number of steps to take.

        Returns:
            The shares at the start and after each step, one row each.
        """
        widest = float((self.payoffs.max(axis=1) - self.payoffs.min(axis=1)).max())
        rate = _STEP / widest if widest > 0 else 0.0
        path = [np.asarray(start, dtype=np.float64)]
        for _ in range(steps):
            payoffs = self.payoffs_at(path[-1])
            grown = path[-1] * np.exp(rate * (payoffs - payoffs.max()))
            path.append(grown / grown.sum())
        return pd.DataFrame(path, columns=self.shares.columns).rename_axis("step")

    @cached_property
    def _splines(self) -> list[RBFInterpolator]:
        splines = []
        for name, payoffs in self.payoffs.items():
            known = payoffs.notna()
            points = self.shares[known].to_numpy()[:, :-1]
            spread = np.linalg.matrix_rank(points - points[:1]) if len(points) else -1
            if spread < points.shape[1]:
                raise InputError(f"Too few mixes contain {name!r}. Sweep `shares` over more.")
            splines.append(RBFInterpolator(points, payoffs[known].to_numpy()))
        return splines


def empirical_game(results: Results, mechanism: str) -> EmpiricalGame:
    """The game that a sweep over the population's shares has measured, after the warm-up.

    Args:
        results: A run that sweeps `shares`, or groups' `share`, and nothing else.
        mechanism: One of the run's mechanisms.
    """
    if mechanism not in (names := set(results.by_strategy()["mechanism"])):
        raise InputError(
            f"The results have no mechanism {mechanism!r}. {suggest(mechanism, names)}"
        )
    keys = list(results.keys)
    if not keys or not all(key.rpartition(".")[2] in ("share", "shares") for key in keys):
        raise InputError("An empirical game needs a sweep over `shares` and nothing else.")
    columns = ["round", "strategy", "utility"]
    pieces = results.pieces("carriers", columns, where={"mechanism": [mechanism]})
    rows = pd.concat([piece[piece["round"] >= results.warm_up] for piece in pieces])
    counts = rows.groupby([*keys, "strategy"]).size().unstack("strategy", fill_value=0)
    if counts.shape[1] < 2:
        raise InputError("An empirical game needs two or more strategies.")
    mixes = counts.div(counts.sum(axis=1), axis=0)
    means = rows.groupby([*keys, "replication", "strategy"])["utility"].mean().unstack("strategy")
    by_mix = means.groupby(level=keys)
    payoffs = by_mix.mean()
    errors = pd.DataFrame(half_width(by_mix.std(), by_mix.count()), payoffs.index, payoffs.columns)
    # Shares that round to the same numbers of carriers play the very same rounds.
    fresh = ~mixes.duplicated()
    tables = (table[fresh].reset_index(drop=True) for table in (mixes, payoffs, errors))
    return EmpiricalGame(*tables)
