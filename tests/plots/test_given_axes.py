"""Figures on the user's axes, which may be shared, or set up for TeX."""

import io

import matplotlib
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from crowdbid import InputError, plots
from crowdbid.plots.axis import sharing
from reference.studies import LIARS, study, words


@pytest.fixture(scope="module")
def cheap_and_dear(tmp_path_factory):
    city = {"carriers": 6, "orders": 6, "detour_tolerance": 14}
    return [
        study(
            tmp_path_factory.mktemp("fees"),
            scenario=city | {"fee_base": fee},
            rounds=rounds,
            mechanisms=["greedy"],
            population=LIARS,
        )
        for fee, rounds in ((5, 1), (80, 3))
    ]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "draw",
    [
        plots.plot_costs,
        plots.plot_gain,
        plots.plot_regret_bound,
        plots.plot_cases,
        plots.plot_tightness,
        plots.plot_rounds,
    ],
)
def test_shared_axes_hold_the_data_of_both_plots(cheap_and_dear, draw, order):
    panels = Figure().subplots(1, 2, sharex=True, sharey=True)
    for axes, results in zip(panels, cheap_and_dear[::order], strict=True):
        draw(results, ax=axes)
    for axes in panels:
        for axis in (axes.xaxis, axes.yaxis):
            (low, high), data = sorted(axis.get_view_interval()), axis.get_data_interval()
            assert low - 1e-9 <= min(data) <= max(data) <= high + 1e-9
    assert panels[0].yaxis_inverted() == (draw in (plots.plot_costs, plots.plot_gain))


def test_shared_rows_must_have_the_same_names(mixed):
    left, right = Figure().subplots(1, 2, sharey=True)
    plots.plot_costs(mixed, mechanism="vcg", ax=left)
    with pytest.raises(InputError, match=r"'vcg' where this one has 'greedy'.*sharey=False"):
        plots.plot_costs(mixed, mechanism="greedy", ax=right)


@pytest.mark.parametrize(
    ("draw", "count"),
    [
        (plots.plot_costs, 1),
        (plots.plot_gain, 1),
        (plots.plot_tradeoff, 2),
        (plots.plot_actions, 2),
    ],
)
def test_none_of_our_text_reaches_tex(mixed, draw, count):
    labels = dict.fromkeys(["greedy", "overbid", "Spend", "Round"], "R&D 50%")
    with matplotlib.rc_context({"text.usetex": True}):
        figure = Figure()
        panels = figure.subplots(1, count, squeeze=False)
        mine = panels[0, 0].text(0, 0, r"$\alpha$", visible=False)
        draw(mixed, ax=panels, style=plots.Style(labels=labels))
        figure.savefig(io.BytesIO(), format="raw")
        texts = [each for each in figure.findobj(Text) if each.get_text()]
    assert [each for each in texts if each.get_usetex()] == [mine]
    assert "R&D 50%" in words(figure)
    assert "\\" not in words(figure)


def test_a_shared_log_axis_is_widened_to_positive_data_alone():
    ours, theirs = Figure().subplots(2, sharex=True)
    theirs.plot([-1, 5], [0, 0])
    with sharing([ours]):
        ours.plot([0.01, 2], [0, 0])
        ours.set(xscale="log", xlim=(1, 2))
    low, high = ours.get_xlim()
    assert 0.005 < low < 0.01 and high > 5
