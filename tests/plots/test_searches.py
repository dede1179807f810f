"""Figures of equilibria claim no more than the search has shown."""

from pathlib import Path

import numpy as np
import pytest

from crowdbid import plots
from crowdbid.experiments import Equilibria, find_equilibria
from reference.studies import assert_fits, marks, words

pytestmark = pytest.mark.slow

RESERVE = "mechanisms.0.reserve"
EARLIER = Path(__file__).parents[1] / "fixtures" / "3f6a1d3" / "equilibrium"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    settings = {"replications": 2, "sweep": {RESERVE: [1.0, 0.5, 0.75]}}
    settings["equilibrium"] = {"draws": 64, "steps": 4, "starts": ["truthful"], "tolerance": 0.02}
    out = tmp_path_factory.mktemp("searches") / "out"
    return find_equilibria("first-price", out, overrides=settings, jobs=1).folder


def changed(folder, **columns):
    """The searches, with these columns of pay-as-bid's: a value for each point and replication."""
    found = Equilibria(folder)
    for name, values in columns.items():
        found.starts.loc[found.starts["mechanism"] == "pay-as-bid", name] = values
    return found


def bands(axes):
    """The left and right ends of the bands for the search's error."""
    wide = [each for each in axes.collections if max(each.get_linewidths()) > 2]
    return np.array([ends[:, 0] for each in wide for ends in each.get_segments()])


def test_the_tradeoff_has_costs_at_the_bids_found_and_gains_at_the_truth(folder):
    found = changed(folder, converged=[True, True, True, False, True, True])
    figure = plots.plot_tradeoff(found)
    own = found.results.query("mechanism == 'pay-as-bid'").groupby(RESERVE)
    for axes, cost in zip(figure.axes, ("system_cost", "spend"), strict=True):
        means = own[[cost, "truthful_interim_gain"]].mean()
        assert marks(axes, "v") == pytest.approx(means.to_numpy())
        assert marks(axes, "x") == pytest.approx(means.loc[[0.5]].to_numpy())
        assert len(marks(axes, "o")) == 1
    assert "pay-as-bid (lower bound)" in words(figure)
    assert "not all converged" in words(figure)
    assert_fits(figure)
    (axes,) = plots.plot_tradeoff(found, against="system_cost").axes
    assert marks(axes, "v") == pytest.approx(own[["spend", "system_cost"]].mean().to_numpy())


def test_a_band_adds_the_mean_error_of_the_search_to_the_interval_of_spend(folder):
    found = changed(folder, spend_error=[0.1, 0.3, 0, 0, 0.4, 0.6])
    rows = found.summary().query("mechanism == 'pay-as-bid'").set_index(RESERVE).loc[[0.75, 1]]
    reach = rows["spend_ci"] + [0.5, 0.2]
    ends = np.column_stack([rows["spend"] - reach, rows["spend"] + reach])
    system_cost, spend = plots.plot_tradeoff(found, mechanism="pay-as-bid").axes
    assert bands(spend) == pytest.approx(ends)
    assert not len(bands(system_cost))
    costs = plots.plot_equilibrium_costs(found, mechanism="pay-as-bid")
    assert bands(costs.axes[0]) == pytest.approx(ends[:1])
    assert "leave out the search's own error" in words(costs)


def test_the_verdict_is_stated_and_no_line_stands_for_the_tolerance(folder):
    found = changed(folder, gain_left=[0.01, 0.02004, 0, 0, 0, 0], converged=False)
    figure = plots.plot_convergence(found, mechanism="pay-as-bid", point={RESERVE: 1})
    assert "Gain left: 2.1% Tolerance: 2%" in words(figure)
    assert "pay-as-bid (not converged)" in words(figure)
    (axes,) = figure.axes
    level = [line for line in axes.lines if line.get_transform() == axes.get_yaxis_transform()]
    assert [line.get_ydata()[0] for line in level] == [0]
    table = plots.figure_data(figure)
    band = axes.collections[-1].get_paths()[0].vertices
    assert set(band[:, 1]) == {*table["interim_gain"], *table["searched_gain"]}


def test_a_missing_search_is_said(folder):
    found = Equilibria(folder)
    assert "missing" not in words(plots.plot_tradeoff(found))
    found.results = found.results[found.results[RESERVE] != 0.5]
    assert "did not finish are missing" in words(plots.plot_tradeoff(found))


@pytest.mark.parametrize(
    "draw", [plots.plot_tradeoff, plots.plot_equilibrium_costs, plots.plot_convergence]
)
def test_searches_of_an_earlier_release_get_no_band_and_a_caveat(draw, folder):
    said = words(draw(Equilibria(EARLIER)))
    assert "an earlier release" in said
    assert "with the search's error" not in said
    assert "Gain left" not in said
    assert "an earlier release" not in words(draw(Equilibria(folder)))


def test_a_report_draws_the_tradeoffs(folder):
    plots.write_report(Equilibria(folder), style=plots.Style(formats=["png"]))
    drawn = {file.stem for file in (folder / "figures").glob("tradeoff*.png")}
    assert drawn == {"tradeoff", "tradeoff-system-cost"}
