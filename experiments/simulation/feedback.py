"""Telling each strategy what it may observe of a round."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from crowdbid.agents import Feedback
from crowdbid.agents.carrier import Carrier
from crowdbid.arrays import Floats
from crowdbid.experiments.config.experiment import RegretSettings
from crowdbid.experiments.simulation.rounds import Played, Roster
from crowdbid.money import total
from crowdbid.regret.measure import Regrets
from crowdbid.regret.play import BestResponse


class Lesson(NamedTuple):
    """What a round holds for the carrier at `position`, or for a ring that it speaks for.

    `own` is its result, and `observes` what its strategy is told: "nothing" if it is in a ring.
    `payoffs` may be there for `learning_regret` alone.
    """

    position: int
    observes: str
    own: Feedback
    payoffs: Floats | None = None
    best: BestResponse | None = None


def lessons_of(
    played: Played, regrets: Regrets, roster: Roster, settings: RegretSettings
) -> tuple[list[Lesson], bool]:
    """The lessons of a round, and whether their replays were exact.

    A ring has one for all its members. A carrier that was shown no view, since its stay held no
    auction, did not act, and has none.
    """
    carriers = roster.carriers
    in_ring = {index for ring in roster.rings for index in ring.tolist()}
    observes = {
        index: "nothing" if index in in_ring else carrier.observes
        for index, carrier in enumerate(carriers)
        if carrier.view is not None
    }
    track = settings.learning and settings.method != "none"
    payoffs, exact = played.payoffs(
        [
            index
            for index, what in observes.items()
            if carriers[index].report.alternatives is not None and (track or what == "replays")
        ]
    )
    rows, payments = played.won.tolist(), played.payments.tolist()
    utilities = played.utilities.tolist()
    lessons = []
    for index, what in observes.items():
        own = Feedback(rows[index] if rows[index] >= 0 else None, payments[index], utilities[index])
        best = None
        if what == "best_response":
            best = played.best_response(index, regrets)
            exact &= best.exact
        lessons.append(Lesson(index, what, own, payoffs.get(index), best))
    for ring in roster.rings:
        if not observes.keys().isdisjoint(ring.tolist()):
            joint = Feedback(None, total(played.payments[ring]), total(played.utilities[ring]))
            lessons.append(Lesson(int(ring[0]), "own", joint))
    return lessons, exact


def teach(lessons: Sequence[Lesson], carriers: Sequence[Carrier]) -> list[float]:
    """Have the carriers learn, and give each one's `learning_regret`.

    Strategies get copies of arrays, since a lesson may be taught again.
    """
    learning_regret = [math.nan] * len(carriers)
    for position, observes, own, payoffs, best in lessons:
        carrier = carriers[position]
        if payoffs is not None:
            learning_regret[position] = carrier.learning_regret(payoffs, own.utility)
        if observes == "own":
            carrier.learn(own)
        elif best is not None:
            carrier.learn(own._replace(best_report=best.report.copy(), best_utility=best.utility))
        elif observes == "replays":
            assert payoffs is not None
            carrier.learn(Feedback(own.won, own.payment, own.utility, payoffs.copy()))
    return learning_regret
