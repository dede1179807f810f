import numpy as np
import pytest

from crowdbid import Market
from crowdbid.mechanisms import get_mechanism, payment_rule
from crowdbid.mechanisms.reports import Reports
from crowdbid.mechanisms.solver.subsets import Subsets
from crowdbid.money import TICKS, snap
from reference.markets import random_market


@payment_rule(joint=True)
def pooled(auction):
    """Each carrier gets a tenth of all that the others add, and a winner its bid too."""
    added = {each: auction.saving - auction.without(each).saving for each in auction.bids.carriers}
    paid = {carrier: (sum(added.values()) - own) / 10 for carrier, own in added.items()}
    return paid | {each.carrier: each.bid + paid[each.carrier] for each in auction.winners}


RULES = [
    "threshold",
    "threshold(share=0.1)",
    "core",
    'core(nearest="fees")',
    'core(nearest="bid", reserve=0.8)',
    pooled,
]


def locals_and_globals(seed):
    """Carriers of single orders against some of several, whose threat the former must share."""
    rng = np.random.default_rng(seed)
    orders, digits = list("abc"[: 2 + seed % 2]), [1, 6, 6][seed % 3]
    costs = {order: {order: round(rng.random(), digits)} for order in orders}
    costs["a"]["b"] = round(rng.random(), digits)
    costs["g"] = {"a+b": round(2 * rng.random(), digits), "+".join(orders[-2:]): 1.2}
    return Market.of(dict.fromkeys(orders, 1), costs)


@pytest.mark.parametrize("tabulated", [True, False])
@pytest.mark.parametrize("rule", RULES, ids=str)
def test_replays_of_joint_rules_equal_clearing_afresh(rule, tabulated, monkeypatch):
    if not tabulated:
        monkeypatch.setattr(Subsets, "suits", lambda packing: False)
    mechanism = get_mechanism(rule) if isinstance(rule, str) else rule
    vcg, cut = get_mechanism("vcg"), 0
    for seed in range(18 if tabulated else 6):
        rng = np.random.default_rng(seed)
        market = locals_and_globals(seed) if seed % 4 else random_market(seed, 7, 6, 5)
        bids, carrier = market.bids(seed=seed), int(np.diff(market.starts).argmax())
        rows = bids.rows(carrier)
        bundles = bids.bundles.between(rows.start, rows.stop)
        terms = vcg.open(bids).terms(carrier, bundles)
        critical = np.maximum(terms.ceilings - terms.thresholds, 3) / TICKS
        # Some prices tie with a threshold, and some leave premiums of a tick or three.
        shape = 10, len(bundles)
        shares, ticks = rng.choice([0.2, 0.7, 1, 1, np.inf], shape), rng.choice([0, 1, 3], shape)
        reports = snap(critical * shares - (shares == 1) * ticks / TICKS)
        found = [mechanism.open(bids).counterfactual(carrier, bundles)(reports)]
        if bulk := mechanism.open(bids).bulk(carrier, bundles):
            found.append(bulk(Reports.of_table(bundles, reports)))
        for k, report in enumerate(reports):
            sent = np.flatnonzero(np.isfinite(report))
            changed = bids.with_report(carrier, bundles.take(sent), report[sent])
            outcome = mechanism.clear(changed)
            row = outcome.won[carrier]
            for won, payments, _ in found:
                assert won[k] == (sent[row - changed.starts[carrier]] if row >= 0 else -1)
                assert payments[k] == outcome.payments[carrier]
            cut += outcome.payments[carrier] != vcg.clear(changed).payments[carrier]
    assert cut > 2
