"""What the figures draw, against the same numbers worked out from the raw tables."""

import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from crowdbid import InputError, Market, plots
from crowdbid.experiments import run
from crowdbid.plots.report.findings import findings
from crowdbid.plots.style import COLUMN_WIDTH, looks, number
from crowdbid.plots.thinning import MOST_MARKS, thin
from crowdbid.regret import run_auction
from reference.studies import LIARS, assert_fits, marks, study, with_carriers, words

APPENDIX_E = Market.of({"1": 9, "2": 8}, {"1": {"1": 3, "2": 4}, "2": {"1": 4}})


def interval(rows, column):
    """The mean of the replications' means, and the ends of its interval, by SciPy."""
    means = rows.groupby("replication")[column].mean()
    test = stats.ttest_1samp(means, 0).confidence_interval() if means.std() else [means.mean()] * 2
    return means.mean(), *test


def test_regret_bound_draws_every_measurement_and_tells_the_kinds_apart(mixed):
    vcg, greedy = plots.plot_regret_bound(mixed).axes
    for axes, name, marker, other in ((vcg, "vcg", "^", "o"), (greedy, "greedy", "o", "^")):
        rows = mixed.carriers.query(f"mechanism == {name!r}")
        assert marks(axes, marker).tolist() == rows[["bound", "regret"]].to_numpy().tolist()
        assert len(marks(axes, other)) == len(marks(axes, "x")) == 0
    assert marks(greedy, "o")[:, 1].max() > 0
    assert vcg.lines[-1].get_markerfacecolor() == "none"


def test_a_million_rows_hide_no_violation_and_no_extreme(mixed):
    rng, count = np.random.default_rng(1), 1_000_000
    bound = rng.gamma(2, 10, count).round(6)
    regret = bound * rng.random(count)
    regret[7], regret[8] = bound[7] + 1e-6, -3
    names = {"mechanism": "greedy", "regret_kind": "exact", "case": 4, "round": 1}
    names["replication"] = 0
    rows = pd.DataFrame({"bound": bound, "regret": regret, **names})
    results = with_carriers(mixed, rows.assign(gain=regret, gain_bound=bound))

    figure = plots.plot_regret_bound(results, mechanism="greedy")
    drawn = marks(figure.axes[0], "o")
    assert len(drawn) < 25_000
    assert drawn.max(axis=0).tolist() == [bound.max(), regret.max()]
    assert figure.axes[0].get_ylim()[0] < drawn[:, 1].min() == -3
    assert marks(figure.axes[0], "x").tolist() == [[bound[7], regret[7]]]
    assert "Above the bound: 1 of 1,000,000" in words(figure)
    assert "drawn once" in words(figure)
    table = plots.figure_data(figure)
    assert table[["bound", "regret"]].to_numpy().tolist() == drawn.tolist()
    assert table["count"].sum() == count

    figure = plots.plot_cases(results, mechanism="greedy")
    assert marks(figure.axes[0], "x")[:, 1].tolist() == [regret[7]]
    assert "1 above the limit" in words(figure)
    curve = plots.plot_tightness(results, mechanism="greedy").axes[0].lines[0].get_xydata()
    assert len(curve) < 2 * MOST_MARKS
    assert curve[-1].tolist() == [regret[7] / bound[7], 0]


def test_thinning_leaves_a_mark_next_to_every_point():
    x, y = np.random.default_rng(2).standard_cauchy((2, 5000))
    kept, counts = thin(x, y)
    assert counts.sum() == 5000
    assert len(kept) < 1000
    apart = np.maximum(abs(x[:, None] - x[kept]) / np.ptp(x), abs(y[:, None] - y[kept]) / np.ptp(y))
    assert apart.min(axis=1).max() < 0.01


def test_cases_counts_each_case(mixed):
    (axes,) = plots.plot_cases(mixed, mechanism="greedy").axes
    rows = mixed.carriers.query("mechanism == 'greedy'")
    assert [int(text.get_text()) for text in axes.texts[:4]] == [
        (rows["case"] == case).sum() for case in (1, 2, 3, 4)
    ]
    assert sorted(marks(axes, "o")[:, 1]) == sorted(rows["gain"])


def test_tightness_is_the_share_above_each_ratio(mixed):
    rows = mixed.carriers.query("mechanism == 'greedy' and round >= 1 and bound > 0")
    curve = plots.plot_tightness(mixed, mechanism="greedy").axes[0].lines[0].get_xydata()
    assert len(curve) > 5
    for ratio, share in curve:
        assert share == pytest.approx((rows["regret"] / rows["bound"] > ratio).mean())


def test_regret_over_a_bound_of_zero_is_not_dropped(mixed):
    rows = mixed.carriers.assign(regret=1.0, bound=0.0)
    figure = plots.plot_tightness(with_carriers(mixed, rows), mechanism="greedy")
    assert figure.axes[0].lines[0].get_ydata().min() == 1
    assert "its bound is 0" in words(figure)


def test_gain_shows_means_and_intervals_after_the_warm_up(mixed):
    figure = plots.plot_gain(mixed, mechanism="greedy")
    for bar, strategy in zip(figure.axes[0].containers, ["overbid", "hedge"], strict=True):
        rows = mixed.carriers.query(
            f"mechanism == 'greedy' and round >= 1 and strategy == {strategy!r}"
        )
        ends = bar.lines[2][0].get_segments()[0][:, 0]
        assert [*bar.lines[0].get_xdata(), *ends] == pytest.approx(interval(rows, "gain"))
        assert f"{(rows['gain'] > 0).mean():.0%}" in words(figure)


def test_costs_shows_both_totals_and_the_optimum(mixed):
    (axes,) = plots.plot_costs(mixed).axes
    means = mixed.rounds.query("round >= 1").groupby("mechanism").mean(numeric_only=True)
    expected = means.loc[["vcg", "greedy"], ["system_cost", "spend"]].to_numpy().ravel()
    assert [bar.get_width() for bar in axes.patches] == pytest.approx(expected)
    assert axes.lines[-1].get_xdata()[0] == pytest.approx(means["optimal_cost"].iloc[0])


@pytest.mark.parametrize(
    ("optimum", "said"), [("lp_bound", "LP lower bound"), ("off", "optimum was not measured")]
)
def test_only_a_solved_optimum_is_called_one(tmp_path, optimum, said):
    results = study(tmp_path, optimum=optimum, mechanisms=["greedy"])
    figure = plots.plot_costs(results)
    assert said in words(figure)
    assert "optimal cost" not in [text.get_text() for text in figure.legends[0].get_texts()]
    assert "/ optimum" not in words(plots.plot_tradeoff(results))


def test_rounds_shows_means_and_intervals(mixed):
    figure = plots.plot_rounds(mixed)
    vcg, greedy = figure.axes[0].lines[:2]
    band = figure.axes[0].collections[1].get_paths()[0].vertices
    for at, rows in mixed.carriers.query("mechanism == 'greedy'").groupby("round"):
        ends = band[band[:, 0] == at, 1]
        drawn = greedy.get_ydata()[at], ends.min(), ends.max()
        mean, low, high = interval(rows, "regret")
        assert drawn == pytest.approx((mean, max(low, 0), high))
    assert (vcg.get_linestyle(), vcg.get_markerfacecolor()) == ("--", "white")
    assert "vcg (lower bound)" in words(figure)


def test_averaging_many_rounds_keeps_a_spike_and_skips_what_was_not_measured(mixed):
    regret = np.where(np.arange(3000) % 3, np.nan, 1.0)
    regret[300] = 50
    names = {"mechanism": "greedy", "regret_kind": "exact", "replication": 0, "strategy": "hedge"}
    rows = pd.DataFrame({"round": np.arange(3000), "regret": regret, **names})
    figure = plots.plot_rounds(with_carriers(mixed, rows))
    (axes,) = figure.axes
    assert len(axes.lines[0].get_ydata()) <= 40
    assert axes.lines[0].get_ydata().min() == 1
    assert max(each[:, 1].max() for each in axes.collections[1].get_segments()) == 50
    assert "Not measured under vcg" in words(figure)


def test_a_heat_map_of_cost_ratios_starts_its_colours_at_the_optimum(tmp_path):
    sweep = {"population.0.saving_share": [0.2, 0.4, 0.6], "bidding.max_bids": [1, 2, 3]}
    rules = ["greedy(reserve=0.1)"]
    settings = {"rounds": 1, "replications": 1, "mechanisms": rules, "population": LIARS[1:2]}
    figure = plots.plot_sweep(study(tmp_path, sweep=sweep, **settings), "cost_ratio")
    mesh = figure.axes[0].collections[0]
    assert mesh.norm.vmin == 1 < mesh.get_array().min()


def test_a_line_says_whose_mean_it_is(mixed):
    notes = plots.figure_notes(plots.plot_rounds(mixed, "gain", strategy="overbid"))
    assert "overbid" in notes and "rerun" not in notes
    assert "Means are over" not in plots.figure_notes(plots.plot_rounds(mixed, "gain"))


def test_three_strategies_stand_side_by_side_at_their_mix(tmp_path):
    shares = {"shares": [[0.5, 0.25, 0.25], [0.25, 0.25, 0.5]]}
    settings = {"rounds": 1, "replications": 2, "mechanisms": ["greedy"], "population": LIARS}
    bars = plots.plot_payoffs(study(tmp_path, sweep=shares, **settings)).axes[0].containers
    places = np.array([each.lines[0].get_xdata() for each in bars], float)
    np.testing.assert_allclose(places.T, [[-0.25, 0, 0.25], [0.75, 1, 1.25]])


def test_a_heat_map_grows_with_its_rows(tmp_path, swept):
    sweep = {"population.1.markup": [0.1, 0.5, 1, 2], "bidding.max_bids": [1, 2, 3, 4]}
    settings = {"rounds": 1, "replications": 2, "mechanisms": ["greedy"], "population": LIARS[:2]}
    taller = study(tmp_path, sweep=sweep, **settings)
    three, four = plots.plot_sweep(swept, "gain"), plots.plot_sweep(taller, "gain")
    assert four.get_figheight() > three.get_figheight()


def test_the_axis_of_actions_names_the_truth(mixed):
    # Only every fourth of these 23 amounts is named, and the truth is the eighth.
    rows = mixed.carriers.query("strategy == 'hedge' and mechanism == 'greedy'")
    rows = rows.sample(23, replace=True, random_state=0).assign(action=np.arange(-7, 16) / 20)
    axes = plots.plot_actions(with_carriers(mixed, rows), mechanism="greedy").axes[0]
    assert "0" in [each.get_text() for each in axes.get_yticklabels()]


def test_a_note_gives_the_range_of_replications_where_they_differ(tmp_path):
    results = study(tmp_path, mechanisms=["vcg", "greedy"])
    summary = results.summary().assign(replications=[1, 3])
    results.summary = lambda: summary
    assert "across 1 to 3 replications" in plots.figure_notes(plots.plot_costs(results))


def test_learning_follows_the_learners_alone(mixed):
    rows = mixed.carriers.query("mechanism == 'greedy' and strategy == 'hedge'")
    figure = plots.plot_learning(mixed, mechanism="greedy")
    assert len(figure.axes) == 5
    expected = rows.groupby("round")["action"].mean().tolist()
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(expected)
    mesh = plots.plot_actions(mixed, mechanism="greedy").axes[0].collections[0]
    shares = pd.crosstab(rows["action"], rows["round"], normalize="columns")
    assert np.asarray(mesh.get_array()) == pytest.approx(shares.to_numpy())


def test_winners_alone(mixed):
    rows = mixed.carriers.query("mechanism == 'greedy' and strategy == 'hedge'")
    won, own = rows[rows["bundle"] != ""], {"mechanism": "greedy", "winners": True}
    assert 0 < len(won) < len(rows)
    for figure in (
        plots.plot_learning(mixed, ["action"], **own),
        plots.plot_rounds(mixed, "action", strategy="hedge", **own),
    ):
        means = won.groupby(["round", "replication"])["action"].mean().groupby("round").mean()
        assert figure.axes[0].lines[0].get_ydata() == pytest.approx(means.tolist())
        assert "each round's winners that play hedge" in words(figure)
    mesh = plots.plot_actions(mixed, **own).axes[0].collections[0]
    shares = pd.crosstab(won["action"], won["round"], normalize="columns")
    assert mesh.get_array().compressed() == pytest.approx(shares.to_numpy().ravel())


def test_the_map_does_not_colour_an_unmeasured_carrier(tmp_path):
    results = study(tmp_path, mechanisms=["greedy"], regret={"carriers": 2})
    figure = plots.plot_map(results)
    unmeasured, measured = figure.axes[0].collections[-2:]
    assert (len(unmeasured.get_offsets()), len(measured.get_offsets())) == (4, 2)
    assert "not measured" in words(figure)


def test_a_heat_map_has_each_point_in_its_cell(swept):
    axes = plots.plot_sweep(swept, "gain").axes[0]
    rows = swept.carriers.query("strategy == 'overbid'")
    expected = rows.pivot_table("gain", "population.1.markup", "bidding.max_bids")
    assert expected.to_numpy().std() > 0
    assert np.asarray(axes.collections[0].get_array()) == pytest.approx(expected.to_numpy())
    assert [each.get_text() for each in axes.get_xticklabels()] == ["1", "2", "4", "∞"]
    assert [each.get_text() for each in axes.get_yticklabels()] == ["0.1", "0.5", "2"]


def test_a_sweep_as_facets_and_as_one_line(swept):
    expected = swept.rounds.pivot_table("spend", "bidding.max_bids", "population.1.markup")
    facets = plots.plot_sweep(swept, "spend", x="population.1.markup").axes
    for axes, (_, row) in zip(facets, expected.iterrows(), strict=True):
        assert axes.lines[0].get_xydata().ravel() == pytest.approx(
            row.reset_index().to_numpy().ravel()
        )
    (axes,) = plots.plot_sweep(swept, "spend", point={"bidding.max_bids": "inf"}).axes
    assert list(axes.lines[0].get_ydata()) == pytest.approx(expected.loc[np.inf].tolist())


def test_marks_stand_at_their_values_and_no_line_leads_to_no_limit(swept):
    figure = plots.plot_sweep(swept, "spend", x="bidding.max_bids")
    finite, endless = (each.lines[0].get_xdata().tolist() for each in figure.axes[0].containers)
    assert finite == [1, 2, 4]
    assert figure.axes[-1].get_xticks()[-1] == endless[0] > 4
    assert figure.axes[-1].get_xticklabels()[-1].get_text() == "∞"
    assert "Markup of overbid: 0.1" in words(figure)
    assert "population.1" not in words(figure)


def test_a_reserve_stands_at_its_value_and_greedy_is_one_level_line(tmp_path):
    small = {"rounds": 1, "replications": 2, "scenario.carriers": 6, "scenario.orders": 6}
    key, values = "mechanisms.0.reserve", [0.2, 0.1 + 0.2, 1.0]
    results = run("reserves", tmp_path, overrides=small | {"sweep": {key: values}}, jobs=1)
    for measure in ("spend", "system_cost"):
        means = results.rounds.pivot_table(measure, key, "mechanism")
        figure = plots.plot_sweep(results, measure)
        (axes,) = figure.axes
        assert marks(axes, "o")[:, 0].tolist() == values
        assert marks(axes, "o")[:, 1] == pytest.approx(means["vcg"].tolist())
        assert axes.lines[-1].get_ydata() == pytest.approx([means["greedy"].iloc[0]] * 2)
        assert means["vcg"].nunique() > 1
    assert "Reserve of vcg" in words(figure)
    assert "All carriers are truthful" in words(figure)
    # Greedy's 12 measurements serve all three points, and count once.
    counted = words(plots.plot_regret_bound(results))
    assert "Above the bound: 0 of 36" in counted
    assert "Above the bound: 0 of 12" in counted
    assert "vcg (3 sweep points)" in counted
    assert "greedy (" not in counted
    said = " ".join(dict(findings(results))["What could the best lie gain?"])
    assert "Under vcg, no report beats the truth in 36 measurements (exact)" in said
    assert " 12 measurements" in said
    assert f"At {key} = 0.3." in words(plots.plot_costs(results, point={key: 0.3}))


def test_sweep_points_are_named_and_never_pooled_silently(swept):
    figure = plots.plot_costs(swept, point={"population.1.markup": 2})
    rows = swept.rounds.query("`population.1.markup` == 2 and `bidding.max_bids` == 4")
    assert figure.axes[0].patches[0].get_width() == pytest.approx(rows["system_cost"].mean())
    assert "At population.1.markup = 2, bidding.max_bids = 4." in words(figure)
    assert "All values of population.1.markup and" in words(plots.plot_regret_bound(swept))


@pytest.mark.parametrize("replications", [1, 4])
def test_a_drift_is_drawn_solid_only_where_the_intervals_part(tmp_path, replications):
    # Under pay-as-bid the truth earns nothing, so overbidding leads in every mix.
    results = study(
        tmp_path,
        rounds=20,
        replications=replications,
        mechanisms=["greedy-pay-as-bid"],
        scenario={"source": "uniform", "carriers": 4, "orders": 8, "redraw": "all"},
        bidding={"max_bundle": 1},
        population=[LIARS[0], {"strategy": "overbid", "saving_share": 0.5}],
        regret={"method": "none"},
        optimum="off",
        sweep={"population.1.share": [0.25, 0.5, 0.75]},
    )
    figure = plots.plot_replicator(results)
    paths = [line for line in figure.axes[0].lines if len(line.get_xdata()) > 1]
    assert "Share of truthful" in words(figure)
    assert max(line.get_ydata()[-1] for line in paths) < 0.01
    assert {line.get_linestyle() == "-" for line in paths} == {replications > 1}
    overbid, truthful = plots.plot_payoffs(results).axes[0].containers
    assert list(truthful.lines[0].get_ydata()) == [0, 0, 0]
    assert min(overbid.lines[0].get_ydata()) > 0


def test_utility_on_the_market_of_appendix_e():
    (axes,) = plots.plot_utility(run_auction(APPENDIX_E, "greedy")).axes
    assert marks(axes, "o")[0, 1] == 1
    assert marks(axes, "*")[0, 1] == max(axes.lines[1].get_ydata()) == 4
    # The bound of 4 limits the gain over the truthful utility of 1.
    assert [line.get_ydata()[0] for line in axes.lines if line.get_linestyle() == "--"] == [5]
    searched = plots.plot_utility(run_auction(APPENDIX_E, "vcg", regret="search"), "1", "2")
    assert "regret ≥ 0" in words(searched)


@pytest.mark.parametrize(
    ("draw", "said"),
    [
        (partial(plots.plot_costs, mechanism="gredy"), "Did you mean 'greedy'"),
        (partial(plots.plot_costs, point={"max_bids": 1}), "Did you mean 'bidding.max_bids'"),
        (partial(plots.plot_costs, point={"bidding.max_bids": 3}), "Choose from: 1, 2, 4, inf"),
        (partial(plots.plot_rounds, measure="regrets"), "Did you mean 'regret'"),
        (partial(plots.plot_tradeoff, ax=Figure().subplots()), "2 panels, but ax holds 1"),
        (partial(plots.plot_costs, ax="left"), "must be matplotlib axes"),
        (plots.plot_learning, "No carrier learns"),
        (plots.plot_payoffs, "needs a sweep over `shares`"),
        (lambda results: plots.plot_costs(results.folder), "experiments.load"),
        (plots.plot_utility, "run_auction"),
        (lambda _: plots.plot_utility(run_auction(APPENDIX_E), "3"), "no carrier '3'"),
        (lambda _: plots.plot_utility(run_auction(APPENDIX_E, regret="none")), "No regret"),
    ],
)
def test_a_wrong_choice_gets_a_clear_error(swept, draw, said):
    with pytest.raises(InputError, match=said):
        draw(swept)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_drawing_on_given_axes(swept, layout):
    figure = Figure(layout=layout)
    assert plots.plot_rounds(swept, ax=figure.subplots()) is figure
    assert len(figure.axes) == 1
    assert "bidding.max_bids = 4" in words(figure)
    assert_fits(figure)


def test_names_stay_text(odd_names):
    for draw in (plots.plot_gain, plots.plot_costs, plots.plot_regret_bound):
        figure = draw(odd_names)
        assert_fits(figure)
        assert figure.get_figwidth() == COLUMN_WIDTH
        for name in odd_names.mechanisms:
            assert name in words(figure)


@pytest.mark.slow
def test_importing_chooses_no_backend():
    code = (
        "import sys, matplotlib; before = dict(dict.items(matplotlib.rcParams));"
        "import crowdbid.plots; assert dict(dict.items(matplotlib.rcParams)) == before;"
        "assert not {'matplotlib.pyplot', 'solara'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_mechanism_keeps_its_look_and_shares_it_with_none():
    names = [f"rule {at}" for at in range(10)]
    assert len(set(looks([*names, "greedy", "vcg"]).values())) == 12
    assert looks([*names, "vcg"])["vcg"] == looks(["vcg"])["vcg"]
    assert len(set(looks(["core(a=1)", "core(a=2)", "core"]).values())) == 3


def test_a_small_number_never_reads_as_zero():
    texts = [number(each) for each in (0, 7e-7, 0.5, 99.96, 12345.6)]
    assert texts == ["0", "7.00e\N{MINUS SIGN}07", "0.500", "100", "12,346"]
