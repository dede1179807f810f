"""Telling each strategy what it may observe of a round."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crowdbid.agents import Feedback
from crowdbid.agents.carrier import Carrier
from crowdbid.arrays import Floats, Ints
from crowdbid.experiments.config.experiment import RegretSettings
from crowdbid.money import total
from crowdbid.regret.measure import Regrets, best_response
from crowdbid.regret.play import Play


def give_feedback(
    play: Play,
    regrets: Regrets,
    carriers: Sequence[Carrier],
    rings: Sequence[Ints],
    settings: RegretSettings,
) -> tuple[Floats, bool]:
    """Have the market's carriers learn. Gives `learning_regret`, and whether replays were exact.

    Each of the `rings` holds the positions of carriers that share a strategy, which is told once.
    """
    in_ring = {index for ring in rings for index in ring.tolist()}
    observes = ["own" if i in in_ring else each.observes for i, each in enumerate(carriers)]
    track = settings.learning and settings.method != "none"
    payoffs, exact = play.payoffs(
        {
            index: carrier.report.alternatives
            for index, carrier in enumerate(carriers)
            if carrier.report.alternatives is not None and (track or observes[index] == "replays")
        }
    )
    own_rows = (play.won - play.market.starts[:-1]).tolist()
    results = zip(play.won.tolist(), play.payments.tolist(), play.utilities.tolist(), strict=True)
    learning_regret = np.empty(len(carriers))
    for index, (row, payment, utility) in enumerate(results):
        carrier, won = carriers[index], own_rows[index] if row >= 0 else None
        learning_regret[index] = carrier.learning_regret(payoffs.get(index), utility)
        if observes[index] == "replays":
            carrier.learn(Feedback(won, payment, utility, payoffs[index]))
        elif observes[index] == "best_response":
            found = best_response(play, index, settings.method, settings.budget, regrets)
            exact &= found.exact
            carrier.learn(Feedback(won, payment, utility, None, found.report.copy(), found.utility))
        elif index not in in_ring:
            carrier.learn(Feedback(won, payment, utility))
    for ring in rings:
        joint = Feedback(None, total(play.payments[ring]), total(play.utilities[ring]))
        carriers[ring[0]].learn(joint)
    return learning_regret, exact
