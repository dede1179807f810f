"""Telling each strategy what it may observe of a round."""

from __future__ import annotations

import numpy as np

from crowdbid.agents import Feedback
from crowdbid.arrays import Floats
from crowdbid.experiments.config.experiment import RegretSettings
from crowdbid.experiments.simulation.rounds import Played, Roster
from crowdbid.money import total
from crowdbid.regret.measure import Regrets


def give_feedback(
    played: Played, regrets: Regrets, roster: Roster, settings: RegretSettings
) -> tuple[Floats, bool]:
    """Have the round's carriers learn. Gives `learning_regret`, and whether replays were exact.

    A ring is told once. A carrier that was shown no view, since its stay held no auction, did not
    act, and is told nothing.
    """
    carriers = roster.carriers
    in_ring = {index for ring in roster.rings for index in ring.tolist()}
    observes = {
        index: "own" if index in in_ring else carrier.observes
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
    learning_regret = np.full(len(carriers), np.nan)
    for index, what in observes.items():
        carrier, payment, utility = carriers[index], payments[index], utilities[index]
        won = rows[index] if rows[index] >= 0 else None
        learning_regret[index] = carrier.learning_regret(payoffs.get(index), utility)
        if what == "replays":
            carrier.learn(Feedback(won, payment, utility, payoffs[index]))
        elif what == "best_response":
            found = played.best_response(index, regrets)
            exact &= found.exact
            carrier.learn(Feedback(won, payment, utility, None, found.report.copy(), found.utility))
        elif index not in in_ring:
            carrier.learn(Feedback(won, payment, utility))
    for ring in roster.rings:
        if not observes.keys().isdisjoint(ring.tolist()):
            joint = Feedback(None, total(played.payments[ring]), total(played.utilities[ring]))
            carriers[ring[0]].learn(joint)
    return learning_regret, exact
