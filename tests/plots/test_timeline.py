"""The timeline of a day, and a report in a day's words."""

import pytest

from crowdbid import InputError, plots
from crowdbid.experiments import Experiment, run
from crowdbid.plots.report.contents import entries
from crowdbid.plots.report.findings import findings
from reference.days import LATE_BUNDLE, Thrifty


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    experiment = Experiment(
        rounds=2,
        replications=2,
        mechanisms=["vcg", Thrifty],
        scenario={"source": LATE_BUNDLE},
        day={"interval": 5},
    )
    return run(experiment, tmp_path_factory.mktemp("day"), jobs=1)


def test_it_draws_the_win_and_the_wait_that_would_have_paid(results):
    figure = plots.plot_day(results)
    axes = figure.axes[0]
    lost, won, waiting, better, auctions = axes.collections
    assert [each.tolist() for each in waiting.get_segments()] == [[[600, 0], [610, 0]]]
    assert [each.tolist() for each in lost.get_segments()] == [[[610, 1], [610, 1]]]
    assert len(won.get_segments()) == 1
    assert better.get_offsets().tolist() == [[610, 0]]
    assert [each[0, 0] for each in auctions.get_segments()] == [600, 605, 610]
    assert [each.get_text() for each in axes.get_xticklabels()][::5] == ["10:00", "10:10"]
    assert plots.figure_data(figure)["regret"].tolist() == [4, 0]
    assert "Day 0 of replication 0, under vcg." in plots.figure_notes(figure)


def test_it_says_what_it_leaves_out(results):
    assert "Regret was not measured." in plots.figure_notes(plots.plot_day(results, round=1))
    assert "1 of 2 carriers" in plots.figure_notes(plots.plot_day(results, between=(605, 615)))
    bar = plots.plot_day(results, mechanism="Thrifty").axes[1]
    assert bar.get_ylabel().replace("\n", " ").startswith("Regret, at least")
    with pytest.raises(InputError, match="No carrier arrives in day 7"):
        plots.plot_day(results, round=7)


def test_single_auctions_have_no_timeline(tmp_path):
    results = run(Experiment(rounds=1, replications=1, scenario={"orders": 3}), tmp_path, jobs=1)
    with pytest.raises(InputError, match=r"Set day\.interval"):
        plots.plot_day(results)
    assert not any("wait" in heading for heading, _ in findings(results))


def test_the_report_speaks_of_days(results):
    said = dict(findings(results))
    exact, searched = said["Does waiting pay a carrier?"]
    assert "Under vcg, 2 of 2 measured winners (100%) would gain by waiting" in exact
    assert "from timing was 2.00" in exact
    assert "cannot be split" in searched
    assert "the optimum of hindsight was 3.000" in said["What does it cost?"][0]
    assert not any("round" in entry.caption for entry in entries(results))


def test_it_counts_the_carriers_whose_regret_was_not_measured(tmp_path):
    settings = {"rounds": 1, "replications": 1, "mechanisms": ["vcg"], "regret": {"carriers": 1}}
    experiment = Experiment(scenario={"source": LATE_BUNDLE}, day={"interval": 5}, **settings)
    notes = plots.figure_notes(plots.plot_day(run(experiment, tmp_path, jobs=1)))
    assert "Regret was not measured for 1 of these carriers." in notes
