"""The model under Mesa's own tools."""

import gc
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest

from crowdbid import InputError
from crowdbid.experiments import AuctionModel, Experiment
from reference.models import CITY, build

STUDY = Experiment(rounds=3, mechanisms=["greedy"], scenario=CITY, optimum="off", seed=5)

pytestmark = pytest.mark.filterwarnings("ignore:The `iterations` keyword:DeprecationWarning")


def batch(parameters, **options):
    rows = mesa.batch_run(
        AuctionModel, {"experiment": [STUDY]} | parameters, display_progress=False, **options
    )
    return pd.DataFrame(rows)


def spend(model):
    while model.running:
        model.step()
    return model.rounds.spend.tolist()


def test_a_batch_pairs_each_round_s_totals_with_its_carriers():
    rows = batch({}, iterations=2, data_collection_period=1)
    for iteration in (0, 1):
        model, own = AuctionModel(STUDY, replication=iteration), rows[rows.iteration == iteration]
        assert own.spend.tolist() == np.repeat(spend(model), 8).tolist()
        for column in ("round", "carrier", "payment"):
            assert own[column].tolist() == model.carriers[column].tolist()
    assert rows.spend.nunique() == 6


def test_a_batch_ends_with_the_last_round():
    rows = batch({})
    assert rows["round"].tolist() == [2] * 8
    assert rows.payment.sum() == pytest.approx(rows.compensation[0])


def test_no_two_runs_of_a_batch_share_their_draws():
    rows = batch({"replication": [0, 1]}, iterations=2)
    assert rows.spend.nunique() == 4


def test_rng_takes_the_place_of_the_seed():
    wanted = spend(AuctionModel(STUDY.model_copy(update={"seed": 7})))
    assert spend(AuctionModel(STUDY, rng=7)) == wanted != spend(AuctionModel(STUDY))
    first, second = (spend(AuctionModel(STUDY, rng=np.random.default_rng(1))) for _ in range(2))
    assert first == second != spend(AuctionModel(STUDY))
    seeds = ({"rng": [7]}, {}) if mesa.__version__.startswith("3.3") else ({}, {"rng": [7]})
    assert batch(seeds[0], **seeds[1]).spend[0] == wanted[-1]


def test_an_experiment_outside_a_list_gets_advice():
    with pytest.raises(InputError, match="put it in a list"):
        batch({"experiment": STUDY})


def test_an_added_agent_has_an_id_of_its_own_and_keeps_no_model_alive():
    model = build("truthful")
    model.agents[0].remove()
    for _ in range(2):
        mesa.Agent(model)
    model.step()
    collected = model.datacollector.get_agent_vars_dataframe()
    assert collected.index.tolist() == [(1, number) for number in range(2, 11)]
    assert collected.carrier.isna().tolist() == [False] * 7 + [True] * 2
    model = weakref.ref(model)
    gc.collect()
    assert model() is None
