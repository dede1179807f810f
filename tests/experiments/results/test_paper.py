import numpy as np
import pandas as pd
import pytest

from crowdbid.experiments import read_experiment, run
from crowdbid.experiments.results.paper import TABLES, Comparison


def summary(table, scale=1.0, names=("vcg", "greedy")):
    """The published figures as if a run had given them."""
    rows = [
        (*setting, name, scale * figures[at], scale * figures[2 + at], at)
        for setting, figures in table.rows.items()
        for at, name in enumerate(names)
    ]
    columns = [*table.keys, "mechanism", "compensation", "profit", "system_cost"]
    return pd.DataFrame(rows, columns=columns)


def test_the_presets_cover_the_published_settings_with_one_city():
    cities = []
    for name, table in TABLES.items():
        experiment = read_experiment(name)
        first, second = (experiment.sweep[key] for key in table.keys)
        assert {(a, b) for a in first for b in second} == set(table.rows)
        cities.append(experiment.scenario.model_dump(exclude={"carriers", "orders"}))
    assert cities[0] == cities[1]


def test_errors_leave_out_the_fitted_setting():
    errors = [Comparison(table, summary(table, 0.8)).errors for table in TABLES.values()]
    assert np.concatenate(errors) == pytest.approx(np.full((29, 4), 0.2))


def test_patterns_can_hold_and_fail():
    def verdicts(name, names):
        comparison = Comparison(TABLES[name], summary(TABLES[name], names=names))
        return [holds for holds, _ in comparison.patterns()]

    assert verdicts("table-a4", ("vcg", "greedy")) == [True, True]
    assert verdicts("table-a4", ("greedy", "vcg")) == [False, False]
    assert verdicts("table-a3", ("vcg", "greedy")) == [True, False]


def test_system_costs_one_tick_apart_are_not_equal():
    figures = summary(TABLES["table-a3"])
    figures["system_cost"] *= 1e-6
    assert not Comparison(TABLES["table-a3"], figures).patterns()[1][0]


@pytest.mark.parametrize("population", ["truthful", "hedge"])
def test_part_of_a_table_runs(tmp_path, population):
    """With one bid each on one order, both rules pick the same winners, whatever is bid."""
    overrides = {"rounds": 1, "replications": 1, "bidding.max_bundle": 1, "population": population}
    results = run("table-a3", tmp_path, overrides=overrides | {"bidding.max_bids": [1, 2]})
    table = Comparison.of(results).text()
    (row,) = table.rows
    first = results.rounds.query("`bidding.max_bids` == 1").set_index("mechanism")
    assert row[2] == f"{first.compensation['vcg']:,.1f} ( 367.8)"
    vcg, greedy = first.system_cost[["vcg", "greedy"]]
    assert table.notes[-1] == (
        f"Holds: System costs are equal at M = N = 1: VCG {vcg:,.2f}, greedy {greedy:,.2f}."
    )
    assert (vcg == greedy == first.optimal_cost["vcg"]) == (population == "truthful")
