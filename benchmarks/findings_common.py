"""What the parts of `make findings` share: the cities, tuning, and the words for a difference."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from crowdbid.experiments.results.intervals import half_width

ROOT = Path(__file__).resolve().parents[1]
ROADS = (ROOT.parent / "shared" / "data" / "tntp" / "SiouxFalls").resolve()
TUNING_SEED, REPORT_SEED = 1, 2
STEPS = 20
"""Shares of a fee are tuned in steps of one in so many."""
FIRST_GUESS = 0.35
"""Where the tuning of a reserve starts."""
CAPS = {"bidding.max_bundle": 3, "bidding.max_bids": 5}


class Workplace(NamedTuple):
    """Where runs are stored, where figures go, and how many processes work."""

    out: Path
    images: Path
    jobs: int


def available(cities: dict[str, dict[str, Any]]) -> list[str]:
    """The names of the cities whose files are there."""
    return [name for name, own in cities.items() if "scenario.source" not in own or ROADS.is_dir()]


def stop_if_failed(failures: pd.DataFrame) -> None:
    """End with the first job's error, since a mean over the others would be a biased one."""
    if len(failures):
        raise SystemExit(failures.error.iloc[0])


def tuned(spend: Callable[..., float], *start: float) -> tuple[float, ...]:
    """One or two shares from which no step lowers `spend`. Two also step against each other."""
    at = tuple(round(share * STEPS) for share in start)
    moves = [(1,)] if len(at) == 1 else [(1, -1), (1, 0), (0, 1)]

    @cache
    def value(point: tuple[int, ...]) -> float:
        return spend(*(steps / STEPS for steps in point))

    while True:
        near = (
            tuple(steps + sign * step for steps, step in zip(at, move, strict=True))
            for move in moves
            for sign in (-1, 1)
        )
        allowed = (point for point in near if min(point) >= 1 and max(point) <= STEPS)
        lower = next((point for point in allowed if value(point) < value(at)), None)
        if lower is None:
            return tuple(steps / STEPS for steps in at)
        at = lower


def interval(values: pd.Series, style: str = ",.0f") -> str:
    """The mean of independent values, and its 95% interval."""
    return f"{values.mean():{style}} ± {half_width(values.std(), len(values)):{style.lstrip('+')}}"


def verdict(differences: pd.Series, error: float = 0) -> str:
    """Paired differences as shares. They are a tie if their mean is within its interval and
    `error` of 0."""
    doubt = half_width(differences.std(), len(differences)) + error
    said = interval(100 * differences, "+.1f")
    return said if abs(differences.mean()) > doubt else f"{said}, tie"
