"""Small pools and odd rules for the equilibrium search."""

import numpy as np

from crowdbid import Market, Outcome
from crowdbid.mechanisms import get_mechanism
from crowdbid.regret.equilibrium.ceilings import ceilings
from crowdbid.regret.equilibrium.choices import choices_of
from crowdbid.regret.equilibrium.game import Game
from crowdbid.regret.equilibrium.replies import best_replies

POOL = Market.of(
    {"a": 10, "b": 10},
    {
        "p": {"a": 1.1, "a+b": 7.3},
        "q": {"b": 2.7},
        "r": {"a": 4.9, "b": 3.2, "a+b": 5.6},
        "s": {"b": 0.4},
    },
)


class AllPay:
    """The largest saving wins for the whole fee, and every carrier forfeits the saving it bid."""

    def clear(self, bids):
        won, payments = np.full(len(bids.carriers), -1), np.zeros(len(bids.carriers))
        payments[bids.owners] = -np.maximum(bids.saving_ticks, 0) / 1e6
        if len(bids):
            row = np.lexsort((bids.priority[bids.owners], bids.saving_ticks))[-1]
            won[bids.owners[row]] = row
            payments[bids.owners[row]] += bids.fees[0]
        return Outcome(won, payments)


class EntryFee:
    """Greedy, where all who take part share a charge of 1."""

    def clear(self, bids):
        outcome = get_mechanism("greedy").clear(bids)
        return Outcome(outcome.won, outcome.payments - 1 / len(bids.carriers))


class Quorum:
    """Greedy pay-as-bid, but only if the bids save 15 in all."""

    def clear(self, bids):
        greedy = get_mechanism("greedy-pay-as-bid").clear(bids)
        enough = bids.saving_ticks.clip(min=0).sum() >= 15e6
        return greedy if enough else Outcome.of(bids, [])


class Opaque:
    """A built-in rule that shows nothing but `clear`."""

    def __init__(self, name):
        self.clear = get_mechanism(name).clear


def game_of(pool, mechanism, carriers, roles=None, risk_aversion=0.0):
    rule = get_mechanism(mechanism) if isinstance(mechanism, str) else mechanism
    game = Game(pool, roles, carriers, rule, "rule", 1, risk_aversion)
    game.measure_from(ceilings(game))
    return game


def evenly_spaced(count, fee=1):
    return Market.of({"a": fee}, {f"c{k}": {"a": (k + 0.5) / count} for k in range(count)})


def replies_to(game, profile, draws, way=None):
    choices = [choices_of(game, role, way) for role in game.bidding]
    return best_replies(game, choices, np.rint(profile), ("x",), draws)
