"""`Experiment(...)` in Python: its errors, and a `Market` as its source."""

from dataclasses import replace

import pandas as pd
import pytest

from crowdbid import InputError, Market
from crowdbid.experiments import Experiment, read_experiment, run
from crowdbid.scenarios import synthetic_market, write_market

SMALL = {"rounds": 2, "replications": 1, "mechanisms": ["greedy"]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scenario": {"carrier": 5}}, "no setting scenario.carrier. Did you mean 'carriers'?"),
        ({"orders": 5}, "Did you mean 'scenario.orders'?"),
        ({"rounds": 0}, "rounds is 0. It must be greater than or equal to 1."),
        ({"mechanisms": [{"cap": 1}]}, "mechanisms.0.name is missing."),
        ({"sweep": {"seed": 3}}, "seed needs a list of values, in square brackets."),
        ({"rounds": 2, "warm_up": 2}, "warm_up=0."),
    ],
)
def test_a_wrong_setting_gets_the_error_that_a_file_would(settings, message):
    with pytest.raises(InputError) as direct:
        Experiment(**settings)
    with pytest.raises(ValueError) as read:
        read_experiment(Experiment(), settings)
    assert str(direct.value) == str(read.value)
    assert str(direct.value).endswith(message)


@pytest.mark.parametrize("sample", [{}, {"carriers": 3, "orders": 4}])
def test_a_market_plays_as_its_folder_does(tmp_path, sample):
    market = synthetic_market(5, 6, detour_tolerance=14)
    write_market(market, tmp_path / "market")
    given, read = (
        run(Experiment(scenario={"source": source, **sample}, **SMALL), tmp_path / name).carriers
        for name, source in (("given", market), ("read", tmp_path / "market"))
    )
    pd.testing.assert_frame_equal(given, read)
    assert given.payment.sum() > 0
    with pytest.raises(InputError, match="given from Python"):
        run(read_experiment(tmp_path / "given"), tmp_path / "again")


def test_markets_that_differ_in_anything_are_different_sources():
    def made(**changes):
        return Market.of(**{"fees": {"a": 10}, "costs": {"x": {"a": 2}}} | changes)

    markets = [
        made(),
        replace(made(), fees=made().fees + 1),
        made(costs={"y": {"a": 2}}),
        made(costs={"x": {"a": 3}}, bids={"x": {"a": 2}}),
        made(bids={"x": {"a": 3}}),
        made(fares={"a": 11}),
        made(details={"zone": {"a": "north"}}),
    ]
    names = [Experiment(scenario={"source": each}).scenario.source for each in [*markets, made()]]
    assert len(set(names)) == len(markets) and names[0] == names[-1]


def test_markets_can_be_swept_and_refuse_a_setting_of_routes(tmp_path):
    markets = [Market.of({"a": 10}, {"x": {"a": cost}}) for cost in (2, 3)]
    results = run(Experiment(sweep={"scenario.source": markets}, **SMALL), tmp_path / "swept")
    names = [Experiment(scenario={"source": each}).scenario.source for each in markets]
    costs = results.rounds.groupby("scenario.source").system_cost.mean()
    assert costs[names].tolist() == [2, 3]
    with pytest.raises(InputError, match="speed would have no effect on a Market"):
        run(markets[0], tmp_path / "fast", overrides={"scenario.speed": 50})
