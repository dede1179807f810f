"""What the optimal allocation answers from its warm state, against clearing from scratch."""

import numpy as np
import pytest

from crowdbid import Market
from crowdbid.arrays import Bundles
from crowdbid.mechanisms.allocation.optimal import Optimum, SolverSettings
from crowdbid.mechanisms.payments.vcg import VCG
from crowdbid.mechanisms.protocol import Clearing
from crowdbid.mechanisms.solver.subsets import Subsets
from reference.packings import tangled_market

ENGINES = pytest.mark.parametrize("subsets", [True, False])


def played(seed, prices):
    """A market, bids that withhold some of it, and three reports on every row."""
    market, rng = tangled_market(seed, prices, 7, 7, 4), np.random.default_rng(seed)
    asks = market.costs + rng.integers(-1, 2, (4, len(market.costs)))
    asks[rng.random(asks.shape) < 0.15] = np.inf
    return market, market.bids(asks[0], seed=seed), asks[1:]


def cold(bids, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Subsets, "suits", lambda _: True)
        return Optimum(bids, SolverSettings())


@ENGINES
@pytest.mark.parametrize("prices", ["tied", "full grid"])
def test_a_replay_has_the_winners_and_savings_of_a_fresh_auction(subsets, prices, monkeypatch):
    monkeypatch.setattr(Subsets, "suits", lambda _: subsets)
    for seed in range(2):
        market, bids, reports = played(seed, prices)
        optimum = Optimum(bids, SolverSettings())
        for carrier in range(seed, 7, 2):
            rows = market.rows(carrier)
            rivals = optimum.rivals(carrier, market.bundles.between(rows.start, rows.stop))
            for report in reports[:, rows]:
                replay, fresh = rivals.after(report), cold(rivals.bids_with(report), monkeypatch)
                assert replay.winners() == fresh.winners()
                assert replay.winning_rows().tolist() == fresh.winning_rows().tolist()
                for absent in map(frozenset, [[], *([other] for other in range(7))]):
                    assert replay.saving(absent) == fresh.saving(absent)
                assert replay._cleared is None


@ENGINES
def test_all_carriers_deviate_at_once_as_each_does_alone(subsets, monkeypatch):
    for seed in range(4):
        market, bids, reports = played(seed, "tied")
        counts = np.arange(7) % 4
        valid = np.arange(3)[:, None] < counts
        monkeypatch.setattr(Subsets, "suits", lambda _: True)
        expected = Clearing.deviate(VCG().open(bids), market, reports, counts)
        monkeypatch.setattr(Subsets, "suits", lambda _: subsets)
        found = VCG().open(bids).deviate(market, reports, counts)
        assert (found.won == expected.won)[valid].all()
        assert (found.payments == expected.payments)[valid].all()


def test_thresholds_are_what_the_rivals_lose(monkeypatch):
    market = tangled_market(5, "full grid", 14, 11, 4)
    expected = Optimum(market.bids(), SolverSettings()).rivals(0, market.bundles).thresholds()
    monkeypatch.setattr(Subsets, "suits", lambda _: False)
    rivals = Optimum(market.bids(), SolverSettings()).rivals(0, market.bundles)
    # Reports first, which leave some thresholds as mere bounds.
    rivals.won(market.costs[None])
    assert rivals.thresholds().tolist() == expected.tolist()


def test_a_tie_among_a_winners_own_bundles_is_no_tie_with_losing():
    market = Market.of({"x": 10, "y": 10}, {"a": {"x": 1, "y": 1}, "b": {"x+y": 15}})
    for seed in range(8):
        rivals = Optimum(market.bids(seed=seed), SolverSettings()).rivals(0, Bundles.of([[0], [1]]))
        assert rivals.won(np.array([[2.0, 2.0]])).tolist() == [0]
