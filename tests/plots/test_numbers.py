"""`figure_data` against the artists that were drawn."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from crowdbid import InputError, Market, plots
from crowdbid.experiments import find_equilibria
from crowdbid.regret import run_auction
from reference.studies import LIARS, assert_fits, marks, study, words


def same(table, columns, drawn):
    assert len(table)
    np.testing.assert_allclose(table[columns].to_numpy(float), drawn, rtol=1e-12, atol=1e-12)


def bars(axes, along):
    """Each error bar's point, and its half along x (0) or y (1)."""
    rows = []
    for line, _, (spans, *_) in (each.lines for each in axes.containers if hasattr(each, "lines")):
        for point, ends in zip(line.get_xydata(), spans.get_segments(), strict=True):
            rows.append([*point, np.ptp(ends[:, along]) / 2 if len(ends) else np.nan])
    return np.array(rows)


def drawing(draw, *arguments, **keywords):
    figure = draw(*arguments, **keywords)
    return figure.axes, plots.figure_data(figure)


def test_clouds_and_curves(mixed):
    (vcg, greedy), table = drawing(plots.plot_regret_bound, mixed)
    same(table.query("regret_kind == 'lower_bound'"), ["bound", "regret"], marks(vcg, "^"))
    same(table.query("mechanism == 'greedy'"), ["bound", "regret"], marks(greedy, "o"))
    (axes,), table = drawing(plots.plot_cases, mixed, mechanism="greedy")
    same(table, "gain", marks(axes, "o")[:, 1])
    (limit,) = (each for each in axes.lines if each.get_drawstyle() == "steps-mid")
    same(table.query("case == 4"), "gain_bound", limit.get_ydata()[1:-1])
    (axes,), table = drawing(plots.plot_tightness, mixed, mechanism="greedy")
    same(table, ["ratio", "share_above"], axes.lines[0].get_xydata())
    market = Market.of({"1": 9, "2": 8}, {"1": {"1": 3, "2": 4}, "2": {"1": 4}})
    (axes,), table = drawing(plots.plot_utility, run_auction(market, "greedy"))
    same(table, ["bid", "utility"], np.vstack([each.get_xydata() for each in axes.lines[:-1]]))


def test_means_and_intervals(mixed):
    (axes,), table = drawing(plots.plot_gain, mixed)
    same(table, ["gain", "gain_ci"], bars(axes, 0)[:, [0, 2]])
    (axes,), table = drawing(plots.plot_costs, mixed)
    columns = ["system_cost", "system_cost_ci", "spend", "spend_ci"]
    same(table, columns, bars(axes, 0)[:, [0, 2]].reshape(-1, 4))
    (left, right), table = drawing(plots.plot_tradeoff, mixed)
    same(table, ["cost_ratio", "mean_regret", "cost_ratio_ci"], bars(left, 0))
    same(table, ["spend", "mean_regret", "spend_ci"], bars(right, 0))


def test_rounds_and_actions(mixed):
    panels, table = drawing(plots.plot_learning, mixed, ["action", "spend"], mechanism="greedy")
    for axes, (_, own) in zip(panels, table.groupby("measure", sort=False), strict=True):
        same(own, ["round", "mean"], axes.lines[0].get_xydata())
        band = axes.collections[0].get_paths()[0].vertices
        same(own, "mean_ci", [np.ptp(band[band[:, 0] == at, 1]) / 2 for at in own["round"]])
    (axes, _), table = drawing(plots.plot_actions, mixed, mechanism="greedy")
    cells = table.pivot(index="action", columns="first_round", values="share")
    same(cells, cells.columns, axes.collections[0].get_array())


def test_sweeps(swept):
    (axes, _), table = drawing(plots.plot_sweep, swept, "gain")
    cells = table.pivot(index="population.1.markup", columns="bidding.max_bids", values="gain")
    same(cells, cells.columns, axes.collections[0].get_array())
    panels, table = drawing(plots.plot_sweep, swept, "spend", x="population.1.markup")
    for axes, (_, own) in zip(panels, table.groupby("bidding.max_bids"), strict=True):
        same(own, ["population.1.markup", "spend", "spend_ci"], bars(axes, 1))


@pytest.mark.slow
def test_games_and_equilibria(tmp_path):
    sweep = {"population.1.share": [0.25, 0.5, 0.75]}
    game = study(tmp_path, mechanisms=["greedy"], population=LIARS[:2], sweep=sweep)
    (axes,), table = drawing(plots.plot_payoffs, game)
    same(table, ["share_truthful", "utility", "utility_ci"], bars(axes, 1))
    (axes,), table = drawing(plots.plot_replicator, game)
    points = {tuple(point) for line in axes.lines for point in line.get_xydata()}
    drawn = {point for point in points if not np.isnan(point).any()}
    assert drawn == set(zip(table["step"], table["share_truthful"], strict=True))

    quick = {"mechanisms": ["pay-as-bid"], "equilibrium.steps": 4}
    found = find_equilibria("first-price", tmp_path / "found", overrides=quick, jobs=1)
    style = plots.Style(labels={"pay-as-bid": "First price"}, currency="$")
    (axes,), table = drawing(plots.plot_convergence, found, style=style)
    same(table, ["step", "interim_gain", "interim_gain_ci"], bars(axes, 1))
    (axes, _), table = drawing(plots.plot_equilibrium_costs, found, style=style)
    same(table, ["truthful_spend", "spend"], [bars(axes, 0)[:, 0]])
    (axes,), table = drawing(plots.plot_bids, found, style=style)
    drawn = np.vstack([marks(axes, "o"), marks(axes, "+")]).tolist()
    assert sorted(drawn) == sorted(table[["true_saving", "reported_saving"]].to_numpy().tolist())
    assert "First price" in words(axes.figure)
    assert "closed form" in words(axes.figure)
    assert_fits(axes.figure)


def test_several_plots_in_one_figure_are_told_apart(mixed):
    left, right = (figure := Figure()).subplots(1, 2)
    with pytest.raises(InputError, match="No function"):
        plots.figure_data(figure)
    plots.plot_costs(mixed, ax=left)
    plots.plot_gain(mixed, ax=right)
    assert "spend" in plots.figure_data(left)
    assert "gain" in plots.figure_data(right)
    with pytest.raises(InputError, match="Give the axes of one"):
        plots.figure_data(figure)
