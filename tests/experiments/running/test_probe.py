"""Stored equilibria hold the probe's rows, so other draws would stop them all from resuming."""

import pytest

from crowdbid import Market
from crowdbid.experiments import Experiment
from crowdbid.experiments.running.probe import probe
from crowdbid.experiments.simulation.setup import prepare

ONE_BID = Market.of({"a": 10}, {"ann": {"a": 2}})
CITY = {"carriers": 6, "orders": 6, "detour_tolerance": 12}


def rows(scenario):
    study = Experiment(
        seed=7, mechanisms=["greedy-pay-as-bid"], scenario=scenario, bidding={"max_bids": 3}
    )
    return probe(prepare(study), 1, lambda: True)


def test_the_shares_of_the_saving_never_change():
    # The lone carrier is paid 2 + 8 * share, or nothing if that is above the fee.
    paid = rows({"source": ONE_BID})["payment"]
    assert len(paid) == 200
    assert paid[:4].tolist() == pytest.approx([4.935552, 4.974612, 2.752464, 6.328545], abs=1e-9)
    assert paid.sum() == pytest.approx(766.351927, abs=1e-7)


def test_the_markets_never_change():
    found = rows(CITY)
    assert found["won"][:12].tolist() == [-1, -1, -1, -1, -1, -1, -1, 0, 1, -1, -1, -1]
    assert found["payment"].sum() == pytest.approx(4387.731689, abs=1e-4)
