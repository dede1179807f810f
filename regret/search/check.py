"""Whether the first stage has already found all that there is.

Suppose that a rule pays a winner at least its bid, and at most its bundle's threshold t(s). Then no
report earns more than the largest markup t(s) - c(s), and a bid of t(s) earns that. So the search
may end if each carrier earns its largest markup, and no payment is seen to pass a threshold. The
second is tested on a sample of bundles, and is no proof. Amounts are in ticks.
"""

from __future__ import annotations

from crowdbid.regret.search.explorer import ROUNDING, Explorer
from crowdbid.regret.search.tuning import TUNING


def thresholds_suffice(explorers: list[Explorer], sample: int) -> bool:
    """Whether both conditions hold, the second on about `sample` winning bundles of any carrier."""
    if not all(map(_earns_its_markup, explorers)):
        return False
    too_few_have_won = sum(len(each.incumbents) for each in explorers) < sample
    most_won_first = sorted(explorers, key=lambda each: -len(each.incumbents))
    checked = 0
    for rank, explorer in enumerate(most_won_first):
        if checked >= sample:
            break
        if too_few_have_won:
            explorer.offer_each_alone()
        if too_few_have_won or rank < TUNING.decoy_checks:
            explorer.compare_decoys()
        if not (_earns_its_markup(explorer) and _paid_within_thresholds(explorer)):
            return False
        checked += len(explorer.incumbents)
    return True


def _earns_its_markup(explorer: Explorer) -> bool:
    """Whether the best utility so far is the largest markup on cost that still wins."""
    log, costs = explorer.log, explorer.costs
    utility = log.best.utility

    # No bundle may win at a larger markup. One report that wins nothing shows that for many.
    prices = costs + utility + ROUNDING
    in_doubt = explorer.lowest_loss > prices
    bundles = explorer.by_surplus[in_doubt[explorer.by_surplus]]
    for begin in range(0, len(bundles), explorer.max_bids):
        sent = bundles[begin : begin + explorer.max_bids]
        report = log.no_bids.copy()
        report[sent] = prices[sent]
        (tried,) = explorer.replay([report])
        if tried and tried.won >= 0:
            return False

    # And some bundle must win at this markup.
    won = log.best.won
    if utility > ROUNDING and _largest_markup(explorer) < utility - ROUNDING and won >= 0:
        explorer.replay([explorer.offer(won, costs[won] + utility - ROUNDING)])
    return _largest_markup(explorer) >= log.best.utility - ROUNDING


def _largest_markup(explorer: Explorer) -> float:
    """The largest markup that has won so far, or 0."""
    has_won = explorer.highest_win >= 0
    return float((explorer.highest_win - explorer.costs)[has_won].max(initial=0))


def _paid_within_thresholds(explorer: Explorer) -> bool:
    """Whether each bundle still wins when it asks for the most that it was ever paid."""
    for bundle, incumbent in list(explorer.incumbents.items()):
        price = explorer.costs[bundle] + incumbent.utility - ROUNDING
        if price > max(explorer.highest_win[bundle], 0):
            (tried,) = explorer.replay([explorer.offer(bundle, price)])
            if tried and tried.won < 0:
                return False
    return True
