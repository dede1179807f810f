"""The prices on which runs end, and figures of runs that are thinned or read in pieces."""

import html

import numpy as np
import pandas as pd
import pytest

from crowdbid import InputError, plots
from crowdbid.experiments import Experiment, load, run
from crowdbid.experiments.results import tables
from crowdbid.experiments.results.display import closing_tables
from crowdbid.plots.figures.course import course_of
from crowdbid.plots.report.contents import entries
from crowdbid.plots.report.findings import findings
from crowdbid.plots.selection import NothingToDraw
from reference.studies import assert_fits, words

GAME = {
    "orders": pd.DataFrame({"order": ["a"], "fee": [10]}),
    "bids": pd.DataFrame({"carrier": ["x", "y"], "bundle": "a", "cost": [2, 3]}),
}
CITY = {"carriers": 4, "orders": 3, "detour_tolerance": 14, "redraw": "never"}


def learning(folder, **settings):
    usual = {
        "rounds": 40,
        "replications": 3,
        "mechanisms": ["pay-as-bid", "vcg"],
        "scenario": {"source": GAME, "redraw": "never"},
        "population": ["hedge(grid=[0.1, 0.3, 0.5])"],
        "regret": {"method": "none"},
    }
    return run(Experiment(**usual | settings), folder, jobs=1)


def final_spend(results, start):
    rows = results.rounds[results.rounds["round"] >= start]
    return rows.groupby([*results.keys, "mechanism", "replication"])["spend"].mean()


@pytest.fixture(scope="module")
def thin(tmp_path_factory):
    settings = {"rounds": 300, "warm_up": 100, "record_every": 7, "regret": {"every": 2}}
    return learning(tmp_path_factory.mktemp("thin"), **settings)


def test_a_mark_is_a_replication_s_spend_in_the_last_tenth(thin):
    figure = plots.plot_prices(thin)
    assert_fits(figure)
    table, expected = plots.figure_data(figure), final_spend(thin, 270)
    assert table["spend"].tolist() == pytest.approx(expected.tolist())
    marks = [line for line in figure.axes[0].lines if line.get_marker() in ("v", "o")]
    assert np.concatenate([each.get_xdata() for each in marks]) == pytest.approx(expected)
    assert set(table["reference"]) == {2}
    for phrase in ("rounds 273 to 294", "one in 7", "not in itself collusion", "action is 0.1."):
        assert phrase in words(figure)
    assert "VCG" not in words(figure)


def test_start_moves_the_end(thin):
    table = plots.figure_data(plots.plot_prices(thin, start=50))
    assert table["spend"].tolist() == pytest.approx(final_spend(thin, 50).tolist())
    with pytest.raises(InputError, match="from 0 to 294"):
        plots.plot_prices(thin, start=295)


def test_a_truthful_point_gives_the_competitive_price(tmp_path):
    sweep = {"shares": [[1, 0], [0, 1]]}  # The middle point is the truthful one.
    results = learning(tmp_path, population=["hedge", "truthful"], sweep=sweep, replications=2)
    figure = plots.plot_prices(results, mechanism="pay-as-bid")
    table = plots.figure_data(figure)
    assert set(table["reference"]) == {3}, "the second cost"
    assert set(table["reference_is"]) == {"truthful VCG's spend"}
    assert table["spend"].tolist() == final_spend(results, 36)["[1, 0]", "pay-as-bid"].tolist()
    assert "shares = [1, 0]" in plots.figure_notes(plots.plot_actions(results, strategy="hedge"))


def test_vcg_with_a_reserve_is_not_the_competitive_price(tmp_path):
    results = learning(
        tmp_path, population=["truthful"], mechanisms=["vcg(reserve=0.25)"], rounds=2
    )
    assert set(plots.figure_data(plots.plot_prices(results))["reference"]) == {2}
    assert "prices" not in [each.name for each in entries(results)]


def test_each_city_is_set_against_its_own_optimum(tmp_path):
    results = learning(tmp_path, scenario=CITY, rounds=10, mechanisms=["greedy"])
    figure, last = plots.plot_prices(results), results.rounds.query("round == 9")
    excess = last["spend"] - last["optimal_cost"]
    assert last["optimal_cost"].nunique() == 3
    assert plots.figure_data(figure)["drawn"].tolist() == pytest.approx(excess.tolist())
    assert "above the optimal cost" in words(figure)
    assert "less the optimal cost" in dict(findings(results))["On which prices do learners end?"][0]


def test_prices_that_still_move_and_a_missing_optimum_are_named(tmp_path):
    class Creeping:
        def __init__(self):
            self.markup = 0

        def bid(self, view, rng):
            self.markup += 0.1
            return view.truthful + self.markup

    results = learning(tmp_path, population=[Creeping], rounds=10, optimum="off")
    notes = plots.figure_notes(plots.plot_prices(results, mechanism="vcg"))
    assert "Under vcg, spend is still rising." in notes
    assert "No optimum is known" in notes


def test_all_that_is_said_of_a_thinned_run_says_so(thin):
    assert "one in 7" in closing_tables(thin)[0].notes[-1]
    drawn = {}
    for entry in entries(thin):
        try:
            drawn[entry.name] = entry.draw(thin)
        except NothingToDraw:
            continue
    assert drawn.keys() >= {"prices", "gain", "actions", "learning", "regret-rounds", "cases"}
    assert all("one in 7" in plots.figure_notes(figure) for figure in drawn.values())


def test_prices_that_have_settled_are_not_said_to_move(tmp_path):
    results = learning(tmp_path, population=["overbid"])
    assert "still" not in plots.figure_notes(plots.plot_prices(results))


def test_actions_are_said_to_be_in_blocks_only_if_they_are(thin, tmp_path):
    assert "in blocks of 14 rounds" in plots.figure_notes(plots.plot_actions(thin))
    assert "blocks" not in plots.figure_notes(plots.plot_actions(learning(tmp_path, rounds=9)))


def test_each_block_of_actions_has_the_shares_of_its_stored_rounds(thin):
    table = plots.figure_data(plots.plot_actions(thin, mechanism="vcg"))
    rows = thin.carriers.query("mechanism == 'vcg'")
    spans = table[["first_round", "last_round"]].drop_duplicates()
    assert set(spans.to_numpy().ravel()) == set(rows["round"])
    for cell in table.itertuples():
        own = rows[rows["round"].between(cell.first_round, cell.last_round)]
        assert cell.share == pytest.approx((own["action"] == cell.action).mean())


def test_learning_regret_counts_the_rounds_that_are_not_stored(thin, tmp_path):
    whole = learning(tmp_path, rounds=295, mechanisms=["vcg"], regret={"every": 300})
    last = thin.by_strategy().set_index("mechanism").loc["vcg", "learning_regret"]
    assert last == whole.by_strategy()["learning_regret"].item() > 0


def test_a_course_is_the_mean_of_replications_means_in_blocks_of_measured_rounds():
    rng = np.random.default_rng(0)
    rounds = np.sort(rng.choice(10**6, 200, replace=False))
    columns = {"replication": rng.integers(3, size=900), "round": rng.choice(rounds, 900)}
    rows = pd.DataFrame(columns | {"mechanism": "m", "gain": rng.normal(size=900)})
    line = course_of(lambda: (own for _, own in rows.groupby("replication")), "gain").lines["m"]
    rows["block"] = (rows["round"].rank(method="dense") - 1) // 5
    jobs = rows.groupby(["block", "replication"])["gain"].mean()
    of_rounds = rows.groupby(["block", "round", "replication"])["gain"].mean()
    of_rounds = of_rounds.groupby(["block", "round"]).mean().reset_index().groupby("block")
    assert line["mean"].tolist() == pytest.approx(jobs.groupby("block").mean().tolist())
    assert line["round"].tolist() == pytest.approx(of_rounds["round"].mean().tolist())
    assert line["lowest"].tolist() == pytest.approx(of_rounds["gain"].min().tolist())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["thin", "mixed", "swept"])
def test_a_run_read_in_pieces_gives_the_same_figures(name, request, monkeypatch):
    def numbers(results):
        found = {}
        for entry in entries(results):
            try:
                found[entry.name] = plots.figure_data(entry.draw(results))
            except NothingToDraw:
                continue
        return found

    results = request.getfixturevalue(name)
    whole = numbers(results)
    monkeypatch.setattr(tables, "_PIECE_ROWS", 2)
    large = load(results.folder)
    pieces = numbers(large)
    assert findings(large) == findings(results)
    assert not vars(large).keys() & {"rounds", "carriers"}
    assert pieces.keys() == whole.keys()
    for key, table in whole.items():
        pd.testing.assert_frame_equal(pieces[key], table)


def test_pieces_hold_the_rows_asked_for(thin, monkeypatch):
    monkeypatch.setattr(tables, "_PIECE_ROWS", 100)
    large = load(thin.folder)
    pieces = list(large.pieces("carriers", ["round"], ["gain"], {"mechanism": ["vcg"]}))
    expected = thin.carriers.query("mechanism == 'vcg'").dropna(subset="gain")
    assert len(pieces) == 3
    pd.testing.assert_frame_equal(
        pd.concat(pieces, ignore_index=True),
        expected[["mechanism", "replication", "round", "gain"]].reset_index(drop=True),
    )
    assert [len(each) for each in large.pieces("carriers", [], ["run_gain"])] == [0]
    with pytest.raises(InputError, match="Did you mean 'gain'"):
        large.pieces("carriers", ["gian"])


@pytest.mark.slow
def test_the_preset_s_report_has_the_prices_and_no_flag(tmp_path):
    short = {"rounds": 2000, "warm_up": 1000, "record_every": 100, "replications": 2}
    results = run("collusion", tmp_path, overrides=short, jobs=1)
    page = html.unescape(plots.write_report(results).read_text("utf-8"))
    assert results.flags() == []
    for phrase in ('id="prices"', "2,000 rounds", "one in 100", "the optimal cost is 0."):
        assert phrase in page
