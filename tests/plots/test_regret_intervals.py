"""An interval of regret ends at 0, unless a regret is itself negative."""

import numpy as np
import pytest

from crowdbid import plots
from crowdbid.experiments import load
from crowdbid.experiments.results.display import closing_tables
from crowdbid.experiments.results.intervals import half_width, interval_ends
from crowdbid.experiments.results.summary import ALARMS
from crowdbid.plots.report.findings import findings
from reference.studies import study, with_carriers, words

RESERVE = "mechanisms.0.reserve"


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    """Two replications, whose t intervals are far wider than their means."""
    sweep = {RESERVE: [0.6, 0.8, 1.0], "scenario.orders": [4, 5, 6]}
    rules = ["greedy", "greedy-pay-as-bid"]
    folder = tmp_path_factory.mktemp("noisy")
    return study(folder, rounds=1, replications=2, mechanisms=rules, sweep=sweep)


def lowest(figure):
    return figure.axes[0].dataLim.y0


def test_ending_at_0_keeps_the_coverage():
    samples = np.random.default_rng(0).exponential(1, (20_000, 3))
    means, halves = samples.mean(axis=1), half_width(samples.std(axis=1, ddof=1), 3)
    low, high = interval_ends(means, halves, 0)
    assert (means - halves).min() < low.min() == 0
    assert np.array_equal((low <= 1) & (high >= 1), abs(means - 1) <= halves)
    assert interval_ends(-1, 2, 0) == (-3, 1)


@pytest.mark.parametrize(
    "draw",
    [
        plots.plot_rounds,
        plots.plot_tradeoff,
        lambda results: plots.plot_sweep(
            results, "regret", x=RESERVE, point={"scenario.orders": 5}
        ),
    ],
)
def test_figures(noisy, draw):
    figure = draw(noisy)
    assert lowest(figure) == pytest.approx(0, abs=1e-12)
    assert "Intervals of regret end at 0" in words(figure)
    flagged = load(noisy.folder)
    flagged.flags = lambda: [f"Under greedy, once, {ALARMS['negative_regrets']}."]
    assert lowest(draw(flagged)) < -1


def test_a_negative_mean_and_any_other_measure_keep_their_whole_interval(noisy):
    negated = with_carriers(noisy, noisy.carriers.assign(regret=-noisy.carriers["regret"] - 1))
    figure = plots.plot_rounds(negated)
    table = plots.figure_data(figure)
    assert lowest(figure) == pytest.approx((table["mean"] - table["mean_ci"]).min())
    gains = with_carriers(noisy, noisy.carriers.assign(gain=noisy.carriers["regret"]))
    assert lowest(plots.plot_rounds(gains, "gain")) < -1


def test_tables_cells_and_sentences(noisy):
    summary, table = noisy.summary(), closing_tables(noisy)[1]
    crosses = summary["mean_regret"] < summary["mean_regret_ci"]
    assert crosses.any()
    for row, own, cut in zip(table.rows, summary.itertuples(), crosses, strict=True):
        high = own.mean_regret + own.mean_regret_ci
        assert (f"(0 to {high:.3f})" if cut else "±") in row[table.text_columns]
    assert "ends at 0" in table.notes[-1]
    assert words(plots.plot_sweep(noisy, "regret")).count(" 0\N{EN DASH}") == crosses.sum()
    highest = summary.groupby("mechanism")["mean_regret"].idxmax()
    said = " ".join(dict(findings(noisy))["What could the best lie gain?"])
    assert said.count("(95% interval 0 to ") == crosses[highest].sum() > 0


def test_the_tradeoff_follows_a_swept_parameter_in_one_market(noisy):
    figure = plots.plot_tradeoff(noisy)
    rows = noisy.summary().query("`scenario.orders` == 5 and mechanism == 'greedy'")
    (line,) = (each for each in figure.axes[1].lines if each.get_marker() == "s")
    assert line.get_xydata().tolist() == rows[["spend", "mean_regret"]].to_numpy().tolist()
    table = plots.figure_data(figure)
    assert table["mechanism"].tolist() == ["greedy"] * 3 + ["greedy-pay-as-bid"]
    assert table[RESERVE].dropna().tolist() == [0.6, 0.8, 1]
    assert "At scenario.orders = 5." in words(figure)
    assert len(plots.figure_data(plots.plot_tradeoff(noisy, point={RESERVE: 1}))) == 2
