"""The audit's counterexamples, judged a second time."""

from crowdbid.regret import audit, run_auction
from reference.auctions import best_saving, plain_rows


def is_real(key, example, mechanism):
    """Judge a counterexample anew, from `run_auction` and brute force."""
    market = example.market
    result = run_auction(market, mechanism, regret="gain", seed=example.seed)
    table, names = result.carriers, list(example.carriers)
    if not names:
        assert (market.asks == market.costs).all()
        best = run_auction(market, 'vcg(backend="scip")', regret="none").saving
        if len(market.costs) <= 14:
            best = best_saving(plain_rows(market.bids())) / 1e6
        sizes = len(market.carriers), len(market.orders), market.bundles.sizes.max() + 1
        return {
            "individually_rational": table["utility"].min() < 0,
            "payments_non_negative": table["payment"].min() < 0,
            "budget_balanced": result.profit < 0,
            "efficient": result.saving < best,
            "proposition_9": any(result.saving < best / size for size in sizes),
        }[key]
    truth = example.truthful
    honest = run_auction(truth, mechanism, regret="none", seed=example.seed).carriers["utility"]
    if key == "proposition_5":
        return table["gain"][names[0]] > table["gain_bound"][names[0]]
    if names[-1] in truth.carriers:
        assert (market.costs == truth.costs).all()
        assert {market.carriers[i] for i in market.owners[market.asks != market.costs]} <= {*names}
        return (table["utility"][names] > honest[names]).all()
    served = sorted(order for name in names for order in table["bundle"][name])
    own = range(*truth.starts[truth.index(names[0]) :][:2])
    cost = next(truth.costs[row] for row in own if sorted(truth.bundle(row)) == served)
    return table["payment"][names].sum() - cost > honest[names[0]]


def broken(mechanism, **options):
    found = audit(mechanism, **options).properties
    examples = {key: each.counterexample for key, each in found.items() if not each.holds}
    for key, example in examples.items():
        assert is_real(key, example, mechanism), (key, str(example))
    return examples
