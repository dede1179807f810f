"""Gain over a whole run, against a plain loop, against `gain`, and against runs made by hand."""

import json
import logging
import random

import numpy as np
import pandas as pd
import pytest

from crowdbid import InputError, plots
from crowdbid.experiments import AuctionModel, Experiment, explain, load, run
from crowdbid.experiments.results.display import closing_tables
from crowdbid.experiments.simulation import auction
from crowdbid.mechanisms import get_mechanism
from crowdbid.plots.report.findings import findings
from reference.days import Thrifty

ALONE = {
    "orders": pd.DataFrame({"order": ["a"], "fee": [10]}),
    "bids": pd.DataFrame({"carrier": ["x"], "bundle": ["a"], "cost": [2]}),
}
RIVALS = ALONE | {"bids": pd.DataFrame({"carrier": list("uvwxyz"), "bundle": "a", "cost": 2})}
CITY = {"carriers": 6, "orders": 5, "detour_tolerance": 14}
DAY = {"day": {"interval": 20}, "rounds": 3}


class Tracking:
    """VCG, whose reserve follows the lowest bid."""

    def __init__(self):
        self.reserve = 0.5

    def clear(self, bids):
        return get_mechanism("vcg", reserve=self.reserve).clear(bids)

    def update(self, bids, outcome):
        lowest = min((each.bid / each.fees for each in bids), default=1)
        self.reserve = min(1, 0.7 * self.reserve + 0.45 * lowest)


class Withholding:
    """Stays away from every fourth auction."""

    def __init__(self):
        self.auctions = -1

    def bid(self, view, rng):
        self.auctions += 1
        return view.truthful + (np.inf if self.auctions % 4 == 0 else 0)


class Honest:
    """Truthful, which the program cannot know. It also moves the global generators."""

    def bid(self, view, rng):
        random.random()
        return view.truthful


class Careless:
    """Takes its markup from the generators that all carriers share."""

    def bid(self, view, rng):
        return view.truthful * (1 + random.random() * np.random.random())  # noqa: NPY002


def steering(**settings):
    usual = {
        "rounds": 24,
        "warm_up": 8,
        "replications": 2,
        "mechanisms": [Tracking],
        "population": [Withholding],
        "scenario": {"source": ALONE, "redraw": "never"},
        "regret": {"every": 1},
    }
    return Experiment(**usual | settings)


def city(folder, **settings):
    usual = {
        "rounds": 5,
        "replications": 1,
        "mechanisms": ["greedy"],
        "scenario": CITY,
        "bidding": {"max_bundle": 2, "max_bids": 3},
        "regret": {"every": 1, "method": "gain", "reruns": 6},
    }
    results = run(Experiment(**usual | settings), folder, jobs=1)
    assert results.failures.empty
    return results


def plain_utilities(withholds):
    """The lone carrier of `steering`, who is paid the reserve price."""
    reserve, utilities = 0.5, []
    for number in range(24):
        absent = withholds and number % 4 == 0
        utilities.append(0 if absent else 10 * reserve - 2)
        reserve = min(1, 0.7 * reserve + 0.45 * (1 if absent else 0.2))
    return np.array(utilities)


@pytest.fixture(scope="module")
def steered(tmp_path_factory):
    both = steering(mechanisms=[Tracking, "vcg"])
    return run(both, tmp_path_factory.mktemp("steered"), jobs=1)


def test_steering_a_reserve_pays_as_a_plain_loop_says(steered):
    expected = plain_utilities(True) - plain_utilities(False)
    rows = steered.carriers.query("mechanism == 'Tracking' and replication == 1")
    assert rows["run_gain"].tolist() == pytest.approx(expected, abs=1e-5)
    table = steered.by_strategy().set_index("mechanism")
    assert table.loc["Tracking", "run_gain"] == pytest.approx(expected[8:].mean(), abs=1e-5)
    assert table.loc["Tracking", "gain"] < 0 < table.loc["Tracking", "run_gain"]
    assert table["reruns"].to_dict() == {"Tracking": 2, "vcg": 0}
    assert pd.isna(table.loc["vcg", "run_gain"])


def test_run_gain_is_joined_to_the_rounds_that_are_stored(tmp_path):
    rows = run(steering(record_every=3, replications=1), tmp_path, jobs=1).carriers
    expected = plain_utilities(True) - plain_utilities(False)
    assert rows["run_gain"].tolist() == pytest.approx(expected[::3], abs=1e-5)


def test_objects_start_each_rerun_afresh(steered, tmp_path):
    rule, strategy = Tracking(), Withholding()
    rows = run(steering(mechanisms=[rule], population=[strategy]), tmp_path, jobs=1).carriers
    assert rows["run_gain"].tolist() == steered.carriers["run_gain"].dropna().tolist()
    assert (rule.reserve, strategy.auctions) == (0.5, -1)


@pytest.mark.parametrize(
    "population",
    [
        ["truthful", "overbid", "noisy"],
        ["overbid", "coalition(grid=[0.5])"],
        [Careless],
        ["misreport(way='value_of_time')", Careless],
    ],
    ids=["scripted", "ring", "globals", "claims"],
)
def test_without_state_or_learners_run_gain_is_gain(population, tmp_path):
    rows = city(tmp_path, population=population).carriers
    assert rows["gain"].any()
    assert rows["run_gain"].tolist() == rows["gain"].tolist()


def test_in_days_too_run_gain_is_then_gain(tmp_path):
    population = ["overbid(markup=2)", "coalition(grid=[0.75])"]
    rows = city(tmp_path, population=population, **DAY).carriers
    assert rows["gain"].any()
    assert rows["run_gain"].tolist() == rows["gain"].tolist()


@pytest.mark.parametrize(
    "settings",
    [
        {"mechanisms": [Tracking], "population": [Honest, "hedge", "q-learning", Careless]},
        {"mechanisms": [Thrifty], "population": [Honest, "hedge", "coalition"], **DAY},
        {
            "population": [Honest, "best-response"],
            "scenario": {"source": RIVALS, "redraw": "never"},
            "mechanisms": ["posted-price"],
            "regret": {"method": "search", "budget": 8, "reruns": 3},
        },
    ],
    ids=["learners", "days", "search"],
)
def test_a_truthful_carrier_gains_exactly_nothing(settings, tmp_path):
    rows = city(tmp_path, **settings).carriers
    honest = rows["strategy"] == "Honest"
    assert rows.loc[honest, "utility"].any()
    assert rows.loc[honest, "run_gain"].tolist() == [0] * honest.sum()
    assert rows.loc[~honest, "run_gain"].notna().all()


def test_against_learners_it_is_the_difference_from_a_run_with_that_carrier_truthful(tmp_path):
    def rows(first, name):
        population = [{"strategy": first, "share": 1 / 6}, "q-learning(grid=[0.02, 0.05, 0.5])"]
        scenario = {"source": RIVALS, "carriers": 6, "redraw": "never"}
        settings = {"scenario": scenario, "mechanisms": ["vcg"], "rounds": 12}
        return city(tmp_path / name, population=population, **settings).carriers

    lying, honest = rows("overbid", "a"), rows("truthful", "b")
    own = lying["strategy"] == "overbid"
    difference = (lying["utility"] - honest["utility"])[own]
    assert lying.loc[own, "run_gain"].tolist() == pytest.approx(difference.tolist(), abs=1e-9)
    assert lying.loc[own, "run_gain"].tolist() != lying.loc[own, "gain"].tolist()


def test_reruns_change_no_other_column_and_measure_nothing(tmp_path, monkeypatch):
    measured, measure = [], auction.measure

    def counted(play, method, *rest):
        measured.append(method)
        return measure(play, method, *rest)

    monkeypatch.setattr(auction, "measure", counted)
    settings = {"mechanisms": [Tracking], "population": ["hedge", Careless]}
    without = city(tmp_path / "a", regret={"every": 1, "method": "gain", "reruns": 0}, **settings)
    rerun = city(tmp_path / "b", **settings)
    assert measured.count("gain") == 2 * 5
    assert without.carriers["run_gain"].isna().all()
    for table in ("rounds", "carriers"):
        one, other = (
            getattr(each, table).filter(regex="^(?!run_gain)") for each in (without, rerun)
        )
        pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_means_are_over_the_same_sample_under_every_mechanism(tmp_path):
    regret = {"every": 1, "method": "gain", "reruns": 2}
    results = city(tmp_path, mechanisms=["greedy", "vcg"], population=["overbid"], regret=regret)
    rerun = results.carriers.dropna(subset="run_gain").groupby("mechanism")
    greedy, vcg = rerun["carrier"].agg(set)
    assert greedy == vcg
    assert len(greedy) == 2
    table = results.by_strategy().set_index("mechanism")
    assert table["paired_utility"].to_dict() == pytest.approx(rerun["utility"].mean().to_dict())
    assert table["run_gain"].tolist() == table["paired_gain"].tolist() != table["gain"].tolist()


def test_a_carrier_has_run_gain_in_just_the_rounds_in_which_it_is_present(tmp_path):
    scenario = {"source": RIVALS, "carriers": 3, "redraw": "all"}
    rows = city(tmp_path, scenario=scenario, population=["noisy"], rounds=8).carriers
    assert rows["carrier"].value_counts().min() < 8
    assert rows["gain"].any()
    assert rows["run_gain"].tolist() == rows["gain"].tolist()


def test_code_that_does_not_repeat_itself_gets_a_flag_and_no_figure(tmp_path):
    class Unseeded:
        def bid(self, view, rng):
            return view.truthful * (1 + np.random.default_rng().random())

    results = run(steering(population=[Unseeded]), tmp_path, jobs=1)
    assert results.carriers["run_gain"].isna().all()
    assert sum("gave other utilities" in flag for flag in results.flags()) == 1


def test_a_rerun_that_fails_leaves_the_run(tmp_path):
    class Brittle(Tracking):
        def update(self, bids, outcome):
            super().update(bids, outcome)
            if self.reserve < 0.31:
                raise ValueError("too low")

    results = run(steering(mechanisms=[Brittle]), tmp_path, jobs=1)
    assert len(results.carriers) == 48
    assert results.carriers["run_gain"].isna().all()
    assert "a rerun failed" in results.flags()[0]
    assert "too low" in results.flags()[0]


def test_jobs_with_reruns_resume(tmp_path):
    run(steering(replications=1, mechanisms=[Tracking, "vcg"]), tmp_path, jobs=1)
    stored = {job: job.stat().st_ino for job in (tmp_path / "jobs").iterdir()}
    results = run(steering(mechanisms=["vcg", Tracking]), tmp_path, jobs=1)
    assert {job: job.stat().st_ino for job in stored} == stored
    assert results.by_strategy()["reruns"].tolist() == [0, 2]


def test_jobs_stored_without_reruns_go_on_without_or_refuse(tmp_path, caplog):
    run(steering(replications=1, regret={"every": 1, "reruns": 0}), tmp_path, jobs=1)
    (job,) = (tmp_path / "jobs").iterdir()
    # So this is the recipe that the releases stored.
    assert "reruns" not in json.dumps(json.loads((job / "job.json").read_text())["recipe"])
    with pytest.raises(InputError, match=r"regret\.reruns of the mechanism Tracking was 0"):
        run(steering(regret={"every": 1, "reruns": 1}), tmp_path, jobs=1)
    with caplog.at_level(logging.WARNING):
        results = run(steering(), tmp_path, jobs=1)
    assert "have no reruns" in caplog.text
    assert len(list((tmp_path / "jobs").iterdir())) == 2
    assert results.carriers["run_gain"].isna().all()
    assert "none was measured" in load(tmp_path).flags()[0]


def test_reruns_can_be_swept(tmp_path):
    for _ in range(2):
        results = run(steering(rounds=9, sweep={"regret.reruns": [0, 1]}), tmp_path, jobs=1)
        assert results.by_strategy()["reruns"].tolist() == [0, 2]


def test_a_model_stepped_by_hand_has_no_run_gain():
    model = AuctionModel(steering())
    model.step()
    assert model.carriers["run_gain"].isna().tolist() == [True]


def test_tables_and_sentences_say_that_the_state_is_held_fixed(steered):
    (flag,) = steered.flags()
    assert flag.startswith("Under Tracking, gain and regret hold the rule's state fixed")
    _, regret, whole_run = closing_tables(steered)
    assert all("state fixed" in table.notes[-1] for table in (regret, whole_run))
    assert [row[:3] for row in whole_run.rows] == [["Tracking", "Withholding", "2"]]
    said = dict(findings(steered))
    assert "Withholding gained" in said["Does lying pay a carrier, over a whole run?"][0]
    for heading in ("Does lying pay a carrier, in a round?", "What could the best lie gain?"):
        assert ["state held fixed" in each for each in said[heading]] == [True, False]
    assert "state fixed" in repr(explain(steering(), carrier="x"))


def test_figures_say_so_too(steered):
    for draw in (
        plots.plot_rounds,
        plots.plot_regret_bound,
        plots.plot_cases,
        plots.plot_tightness,
    ):
        assert "state fixed" in plots.figure_notes(draw(steered))
    for other in (plots.plot_rounds(steered, "spend"), plots.plot_gain(steered, mechanism="vcg")):
        assert "state fixed" not in plots.figure_notes(other)
    figure = plots.plot_gain(steered)
    assert "state fixed" in plots.figure_notes(figure)
    (row,) = plots.figure_data(figure).dropna(subset="run_gain").to_dict("records")
    assert (row["run_gain"], row["share_paid"]) == (steered.by_strategy()["run_gain"][0], 1)
