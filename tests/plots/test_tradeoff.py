"""A curve through a swept parameter of a run, and the labels of its values."""

import io
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from crowdbid import InputError, plots
from crowdbid.plots.figures.value_labels import ValueLabels
from reference.studies import assert_fits, marks, study, words

RESERVE = "mechanisms.0.reserve"
VALUES = [0.4, 0.1, 1.0, 0.15, 0.2]


@pytest.fixture(scope="module")
def reserves(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reserves")
    return study(folder, replications=2, mechanisms=["greedy", "vcg"], sweep={RESERVE: VALUES})


def labels(axes):
    axes.figure.savefig(io.BytesIO(), format="raw", dpi=axes.figure.dpi)
    return [each for each in axes.texts if each.get_visible()]


def test_the_curve_follows_the_values_in_order_and_a_reference_is_one_mark(reserves):
    figure = plots.plot_tradeoff(reserves, against="system_cost")
    (axes,) = figure.axes
    rounds = reserves.rounds.groupby(["mechanism", RESERVE])["spend"].mean()
    assert marks(axes, "s")[:, 0] == pytest.approx(rounds["greedy"].to_numpy())
    assert marks(axes, "o").tolist() == [pytest.approx([rounds["vcg"].iloc[0], 1])]
    named = {float(each.get_text()): each.xy[0] for each in labels(axes)}
    assert named == pytest.approx(rounds["greedy"].to_dict())
    table = plots.figure_data(figure)
    assert table[RESERVE].dropna().tolist() == sorted(VALUES)
    assert table["cost_ratio"][:5].tolist() == marks(axes, "s")[:, 1].tolist()
    assert "Labels: Reserve of greedy" in words(figure)
    assert_fits(figure)


def test_words_are_not_joined_and_system_cost_needs_no_regret(tmp_path):
    sweep = {"mechanisms.0.backend": ["scip", "fast"]}
    settings = {"rounds": 1, "replications": 1, "regret": {"method": "none"}}
    results = study(tmp_path, mechanisms=["vcg"], sweep=sweep, **settings)
    (axes,) = plots.plot_tradeoff(results, against="system_cost").axes
    assert [each.get_linestyle() for each in axes.lines if each.get_marker() == "o"] == ["None"]
    assert [each.get_text() for each in labels(axes)] == ["scip, fast"]
    with pytest.raises(InputError, match="No regret was measured"):
        plots.plot_tradeoff(results)
    with pytest.raises(InputError, match="Did you mean 'system_cost'"):
        plots.plot_tradeoff(results, against="system-cost")


@pytest.mark.slow
def test_a_report_draws_both_for_a_swept_parameter(reserves):
    plots.write_report(reserves, style=plots.Style(formats=["png"]))
    drawn = {file.stem for file in (reserves.path / "figures").glob("tradeoff*.png")}
    assert drawn == {"tradeoff", "tradeoff-system-cost"}


def labelled(points, texts):
    axes = Figure(figsize=(3.4, 2.1)).subplots()
    axes.plot(*points.T, "o-")
    axes.margins(0.1)
    ValueLabels(axes).add(points, texts, "black")
    return axes


@pytest.mark.parametrize("seed", range(4))
def test_labels_cover_no_mark_and_no_label_at_any_size(seed):
    points = np.random.default_rng(seed).normal(size=(12, 2)).cumsum(axis=0)
    axes = labelled(points, [f"0.{at}5" for at in range(12)])
    for size in (3.4, 2.1), (2.4, 3):
        axes.figure.set_size_inches(size)
        boxes = [Text.get_window_extent(each) for each in labels(axes)]
        assert len(boxes) > 9
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
        for box in boxes:
            assert box.count_contains(axes.transData.transform(points)) == 0
            assert axes.bbox.count_contains(box.corners()) == 4


def test_marks_in_one_place_share_a_label_until_they_come_apart():
    points = np.array([[0, 0], [1, 1], [1.001, 1], [1.002, 1]])
    axes = labelled(points, ["1", "2", "3", "4"])
    assert [each.get_text() for each in labels(axes)] == ["1", "2 to 4"]
    axes.set_xlim(0.999, 1.003)
    assert [each.get_text() for each in labels(axes)][1:] == ["2", "3", "4"]
