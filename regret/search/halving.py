"""The search's second stage: successive halving over the bundles that can win.

Bundles are ranked by an optimistic utility. Of n bundles, round k gives its replays to the best
n / 2 ** k: each has its bracket bisected, and is offered with the best decoys. So thresholds get
twice as precise as the candidates get half as many. The ranking is made anew in each round, and a
dropped bundle can return. Amounts are in ticks.
"""

from __future__ import annotations

import numpy as np

from crowdbid.regret.search.explorer import KINDS, NO_DECOYS, Explorer
from crowdbid.regret.search.tuning import TUNING


def successive_halving(explorer: Explorer) -> None:
    """Look for the best bundle to win, its price, and its decoys."""
    explorer.offer_each_alone()
    candidates = len(explorer.incumbents)
    for number in range(TUNING.rounds):
        _update_decoys(explorer, number)
        _play_round(explorer, kept=max(candidates // 2**number, TUNING.finalists))
    if explorer.decoys_matter:
        _second_look(explorer)
    if explorer.pays_losers:
        _try_losing(explorer)


def _update_decoys(explorer: Explorer, number: int) -> None:
    """Before a round: sharpen the thresholds that price the decoys, and choose their kind."""
    early = number < TUNING.early_rounds
    uses_decoys = explorer.decoys_matter and (early or explorer.best_decoys != [NO_DECOYS])
    if uses_decoys or explorer.pays_losers:
        explorer.bisect_all(width=explorer.fees.max() / 2 ** (number + 1))
    if number % TUNING.compare_every == 0 and (early or explorer.decoys_matter):
        explorer.compare_decoys(TUNING.compared_bundles)


def _play_round(explorer: Explorer, kept: int) -> None:
    """Refine the `kept` best bundles. Any other that might still lead is only bisected."""
    ranked = sorted(explorer.incumbents, key=lambda each: -_optimistic_utility(explorer, each))
    rank = 0
    for bundle in ranked:
        if not explorer.may_improve(bundle):
            continue
        if rank < kept:
            explorer.bisect(bundle)
            explorer.replay(
                explorer.offer(bundle, price, decoys)
                for price in (explorer.highest_win[bundle], 0)
                for decoys in explorer.best_decoys
            )
        elif _optimistic_utility(explorer, bundle) > explorer.log.best.utility:
            explorer.bisect(bundle)
        rank += 1


def _optimistic_utility(explorer: Explorer, bundle: int) -> float:
    """Its incumbent's utility, were the payment to rise with the bid across the whole bracket."""
    width = max(explorer.lowest_loss[bundle] - explorer.highest_win[bundle], 0)
    utility = float(explorer.incumbents[bundle].utility + width)
    return utility if explorer.overpays else min(utility, explorer.log.surplus[bundle])


def _second_look(explorer: Explorer) -> None:
    """Try each kind of decoy on the bundles that bear the widest markups.

    The halving used only the kinds that suited its leaders, and so may have wronged these.
    """
    explorer.bisect_all(width=explorer.fees.max() * TUNING.second_look_width)
    markups = explorer.highest_win - explorer.costs
    bundles = sorted(filter(explorer.may_improve, explorer.incumbents), key=lambda b: -markups[b])
    for bundle in bundles[: TUNING.second_looks]:
        explorer.replay(explorer.offer(bundle, explorer.highest_win[bundle], k) for k in KINDS)
    explorer.compare_decoys()


def _try_losing(explorer: Explorer) -> None:
    """Send reports that are meant to lose: at the thresholds, just below the fees, and at them."""
    by_saving = np.argsort(explorer.lowest_loss - explorer.fees, kind="stable")
    for report in (explorer.lowest_loss.copy(), explorer.fees - 1, explorer.fees.copy()):
        report[by_saving[explorer.max_bids :]] = np.inf
        explorer.replay([report])
