"""What a remembered round must tell apart, in cases that hardly ever come up."""

import numpy as np

from crowdbid import Market
from crowdbid.agents import Report
from crowdbid.experiments import AuctionModel, Experiment
from crowdbid.mechanisms.allocation.optimal import SolverSettings


class Fickle:
    """Lists its alternatives only in every other round."""

    def __init__(self):
        self.lists = False

    def bid(self, view, rng):
        self.lists = not self.lists
        return Report(view.truthful, 0.0, np.array([view.truthful]) if self.lists else None)


def test_alternatives_on_no_bundle_are_not_taken_for_no_alternatives():
    experiment = Experiment(
        mechanisms=["greedy"],
        population=[Fickle],
        scenario={"source": Market.of({"a": 1}, {"idle": {}}), "redraw": "never"},
        regret={"every": 100},
        rounds=6,
    )
    model = AuctionModel(experiment, collect=False)
    model.run_model()
    assert model.carriers.learning_regret.notna().tolist() == [True, False] * 3


def test_an_optimum_that_a_limit_cut_short_may_be_tied():
    # Any one of three equal bids can win, and no quick bound proves that only one can.
    odd_cycle = {pair: {pair: 0} for pair in ("a+b", "b+c", "a+c")}
    bids = Market.of(dict.fromkeys("abc", 1), odd_cycle).bids()
    optimum = SolverSettings(backend="scip", time_limit=1e-9).allocate(bids)
    assert optimum.tied
    assert not optimum.exact
