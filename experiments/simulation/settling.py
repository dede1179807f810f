"""All that follows from a round's bids, before any strategy learns of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crowdbid.experiments.config.experiment import RegretSettings
from crowdbid.experiments.simulation.feedback import Lesson, lessons_of
from crowdbid.experiments.simulation.records import Entry, entry_of
from crowdbid.experiments.simulation.rounds import Played, Roster, WonBundle
from crowdbid.regret.measure import Method


class Wanted(NamedTuple):
    """Whether a round needs rows, how its regrets are measured, and whose (None for all)."""

    rows: bool
    method: Method = "none"
    sample: tuple[int, ...] | None = None


NO_ROWS, PLAIN_ROWS = Wanted(rows=False), Wanted(rows=True)


class Settled(NamedTuple):
    """A round with its replays done. Nothing in it depends on the round's number."""

    lessons: list[Lesson]
    wins: list[WonBundle]
    exact: bool
    entry: Entry | None


def settle(played: Played, roster: Roster, wanted: Wanted, settings: RegretSettings) -> Settled:
    """Replay a round for what is `wanted` of it, and for what its strategies observe."""
    sample = None if wanted.sample is None else np.array(wanted.sample, dtype=np.int64)
    regrets = played.measure(wanted.method, sample, settings.budget)
    exact = regrets.exact
    joint_gain = np.full(len(roster.carriers), np.nan)
    for ring in roster.rings if wanted.method != "none" else ():
        joint_gain[ring], ring_exact = played.joint_gain(ring)
        exact &= ring_exact
    lessons, lessons_exact = lessons_of(played, regrets, roster, settings)
    entry = entry_of(played, roster.carriers, regrets, joint_gain) if wanted.rows else None
    return Settled(lessons, played.wins(), bool(exact and lessons_exact and played.exact), entry)
