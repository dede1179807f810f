"""The map's tours, against the costs that the run stored."""

import numpy as np
import pytest

from crowdbid import InputError, plots
from crowdbid.experiments import load, read_experiment
from reference.studies import study, words

ENDS = ["from_x", "from_y", "to_x", "to_y"]


def segments(figure):
    lines = (each for each in figure.axes[0].collections if hasattr(each, "get_segments"))
    return sorted(each.ravel().tolist() for line in lines for each in line.get_segments())


def test_a_tour_as_drawn_is_as_long_as_its_cost_says(tmp_path):
    scenario = {"carriers": 8, "orders": 14, "detour_tolerance": 20, "routes": 2}
    scenario |= {"value_of_time": 0.5, "value_of_time_spread": 0}
    settings = {"rounds": 1, "replications": 1, "mechanisms": ["greedy"], "scenario": scenario}
    results = study(tmp_path, bidding={"max_bundle": 3}, **settings)
    figure = plots.plot_map(results)
    table = plots.figure_data(figure)
    assert segments(figure) == sorted(table[ENDS].dropna().to_numpy().tolist())
    winners = results.carriers.query("bundle != ''").set_index("carrier")
    tours = table.query("kind == 'tour'").sort_values("turn").groupby("carrier")
    assert tours.groups.keys() == set(winners.index)
    assert tours.size().max() == 7
    speed = read_experiment(results.folder).scenario.speed / 60
    for name, legs in tours:
        starts, ends = legs[ENDS[:2]].to_numpy(), legs[ENDS[2:]].to_numpy()
        assert (starts[1:] == ends[:-1]).all()
        assert set(legs["order"].dropna()) == set(winners.loc[name, "bundle"].split("+"))
        aboard = np.cumsum([{"pickup": 1, "drop-off": -1, "end": 0}[stop] for stop in legs["stop"]])
        assert legs["loaded"].tolist() == [False, *(aboard > 0)[:-1]]
        detour = np.hypot(*(ends - starts).T).sum() - np.hypot(*(ends[-1] - starts[0]))
        assert 0.5 * detour / speed == pytest.approx(winners.loc[name, "cost"], abs=1e-5)


def test_the_largest_regret_is_darkest_and_a_carrier_can_be_picked_out(mixed):
    rows = mixed.carriers.query("mechanism == 'greedy' and replication == 0 and round == 4")
    places = mixed.places.query("mechanism == 'greedy'").set_index("name")
    dots = plots.plot_map(mixed).axes[0].collections[-1]
    darkest = dots.get_offsets()[dots.get_facecolors()[:, :3].sum(axis=1).argmin()]
    assert (
        darkest.tolist() == places.loc[rows["carrier"][rows["regret"].idxmax()], ENDS[:2]].tolist()
    )

    name = places["winner"].value_counts().idxmax()
    axes = plots.plot_map(mixed, carrier=name).axes[0]
    numbered = {turn: text.xy for text in axes.texts for turn in text.get_text().split(", ")}
    for order in places[places["winner"].isin([name])].itertuples():
        assert numbered[str(order.pickup_stop)] == (order.from_x, order.from_y)
        assert numbered[str(order.dropoff_stop)] == (order.to_x, order.to_y)
    with pytest.raises(InputError, match="no carrier 'nobody'"):
        plots.plot_map(mixed, carrier="nobody")


def test_a_run_without_tours_says_that_its_lines_are_none(mixed, caplog):
    older = load(mixed.folder)
    added = mixed.places.filter(regex="_stop$|^tour_")
    older.places = mixed.places.assign(**added.where(np.zeros(added.shape, bool)))
    figure = plots.plot_map(older, style=plots.Style(notes=False))
    assert "link, not a tour" in words(figure)
    assert "These lines are not tours" in caplog.text
    places = mixed.places.query("mechanism == 'greedy'").set_index("name")
    won = places.dropna(subset="winner")
    assert len(won)
    for order in won.itertuples():
        link = [*places.loc[order.winner, ENDS[:2]], order.from_x, order.from_y]
        assert link in segments(figure)
