"""Remembered rounds and compiled stretches give the rows of the plain path, bit for bit."""

import itertools
import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from crowdbid import InputError, Market, Outcome
from crowdbid.agents import Report
from crowdbid.experiments import AuctionModel, Experiment, explain, read_experiment, run
from crowdbid.experiments.simulation import auction, memory, model, stretches
from crowdbid.experiments.simulation.setup import prepare
from crowdbid.experiments.simulation.stretches import Replication
from crowdbid.mechanisms import get_mechanism
from crowdbid.mechanisms.checked import Checked
from crowdbid.mechanisms.registry import BUILTINS
from crowdbid.seeds import derive, derive_each, priorities, priorities_under

TWINS = Market.of({"a": 1}, {"c1": {"a": 0}, "c2": {"a": 0}})
# Some actions tie and some do not, and c10 comes before c2 in a sorted table.
BUNDLES = Market.of(
    {"a": 8, "b": 8},
    {"c1": {"a": 2, "b": 4, "a+b": 7}, "c2": {"a": 2}, "c10": {"b": 3, "a+b": 12}},
)
Q = {"strategy": "q-learning", "grid": [-0.25, 0, 0.5], "epsilon": 0.3}
PATIENT = Q | {"epsilon_decay": 0.01, "optimism": 1, "memory": False, "grid": [0, 0.25, 0.5, 0.75]}


class Spoiler:
    """Uses one array for all its reports, and writes on what it is told."""

    observes = "replays"

    def __init__(self):
        self.prices, self.share = None, 0.0

    def bid(self, view, rng):
        self.prices = np.empty(len(view.costs)) if self.prices is None else self.prices
        self.prices[:] = view.costs + self.share * view.savings
        others = np.array([view.costs, view.costs + rng.integers(2) * view.savings / 2])
        return Report(self.prices, rng.random(), others)

    def learn(self, feedback):
        self.share = 0.5 if feedback.payoffs[1] > feedback.payoffs[0] else 0.0
        feedback.payoffs[:] = feedback.payoffs[::-1].copy() - 1


def study(source=BUNDLES, mechanism="greedy", population=(Q,), regret=None, **settings):
    return Experiment(
        mechanisms=[mechanism],
        population=list(population),
        scenario={"source": source, "redraw": "never"},
        regret=regret or {"method": "none"},
        **{"rounds": 150} | settings,
    )


def as_a_job(experiment):
    played = Replication(prepare(experiment), 0)
    while played.round < experiment.rounds:
        played.advance(experiment.rounds)
    return played


def plainly(experiment):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(model, "MOST_CARRIERS", 0)
        played = AuctionModel(experiment, collect=False)
        played.run_model()
    return played


def assert_same(ours, plain, every=1):
    for table in "rounds", "carriers":
        wanted = getattr(plain, table).query(f"round % {every} == 0").reset_index(drop=True)
        pd.testing.assert_frame_equal(getattr(ours, table), wanted, check_exact=True)


@pytest.fixture
def cleared(monkeypatch):
    """The numbers of the rounds that are cleared."""
    numbers, clear = [], auction.OneAuction.clear
    monkeypatch.setattr(
        auction.OneAuction, "clear", lambda self, n: numbers.append(n) or clear(self, n)
    )
    return numbers


@pytest.mark.parametrize("mechanism", [*BUILTINS, "vcg(reserve=0.6)", "greedy(exponent=1)"])
def test_q_learners_get_the_plain_rows_under_every_rule(mechanism):
    population = [Q | {"risk_aversion": 0.3, "label": "wary"}, PATIENT]
    experiment = study(mechanism=mechanism, population=population)
    assert_same(as_a_job(experiment), plainly(experiment))


@pytest.mark.parametrize(
    "population",
    [
        [Q],
        [{"strategy": "hedge", "grid": [0, 0.5]}],
        [Q, "best-response(inertia=0.5)", "truthful"],
        [{"strategy": "coalition", "share": 0.6}, {"strategy": "exp3", "grid": [0, 0.5]}],
        [Spoiler],
        ["noisy"],
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "regret", [{"every": 3}, {"every": 2, "carriers": 1}, {"every": 40, "learning": False}], ids=str
)
def test_any_strategy_gets_the_plain_rows_with_its_regrets(population, regret):
    experiment = study(population=population, regret=regret, rounds=90)
    assert_same(as_a_job(experiment), plainly(experiment))


@pytest.mark.parametrize("regret", [{"method": "none"}, {"every": 2}], ids=str)
@pytest.mark.parametrize("redraw", ["never", "all"])
def test_record_every_stores_some_of_the_same_rows(regret, redraw):
    city = {"carriers": 3, "orders": 3, "detour_tolerance": 20, "redraw": redraw}
    settings = {"population": [Q], "scenario": city, "regret": regret, "rounds": 60}
    thinned = as_a_job(Experiment(record_every=7, **settings))
    assert thinned.rounds["round"].tolist() == list(range(0, 60, 7))
    assert_same(thinned, plainly(Experiment(**settings)), every=7)


def test_record_every_thins_the_auctions_of_days_too():
    settings = {"scenario": {"carriers": 4, "orders": 4}, "day": {"interval": 60}, "rounds": 5}
    thinned, whole = (
        as_a_job(Experiment(record_every=2, **settings)),
        plainly(Experiment(**settings)),
    )
    assert_same(thinned, whole, every=2)
    assert thinned.auctions.equals(whole.auctions.query("round % 2 == 0").reset_index(drop=True))


def test_a_round_that_is_not_stored_is_not_measured(monkeypatch):
    methods, measure = [], auction.measure
    monkeypatch.setattr(auction, "measure", lambda p, m, *a: methods.append(m) or measure(p, m, *a))
    plainly(study(regret={"every": 2}, record_every=5, rounds=21))
    assert [at for at, method in enumerate(methods) if method != "none"] == [0, 10, 20]


def test_mesa_collects_every_round_as_the_tables_have_it():
    played = AuctionModel(study(rounds=30, record_every=4))
    played.run_model()
    plain = plainly(study(rounds=30))
    assert_same(played, plain, every=4)
    collected = played.datacollector.get_agent_vars_dataframe().sort_values(["round", "carrier"])
    columns = ["round", "carrier", "action", "utility"]
    wanted = plain.carriers.sort_values(["round", "carrier"])
    assert collected[columns].to_numpy().tolist() == wanted[columns].to_numpy().tolist()
    assert played.datacollector.get_model_vars_dataframe().spend.equals(plain.rounds.spend)


@pytest.mark.parametrize("play", [as_a_job, lambda each: AuctionModel(each).run_model()])
def test_bids_are_cleared_once_and_a_tie_once_for_each_order(play, cleared):
    play(study(TWINS, "vcg", [Q | {"grid": [0.2, 0.4, 0.6], "epsilon": 1}], rounds=400))
    # Six pairs of unlike prices, and three ties in two orders. A stretch finds round 0 again.
    assert len(cleared) - (play is as_a_job) == 6 + 3 * 2


def test_q_learners_are_not_asked_one_round_at_a_time(monkeypatch):
    asked, step = [], AuctionModel.step
    monkeypatch.setattr(AuctionModel, "step", lambda self: asked.append(self.round) or step(self))
    as_a_job(study(regret={"every": 50, "learning": False}, rounds=170))
    assert asked == [0, 50, 100, 150]


def test_results_that_are_crowded_out_are_found_again(monkeypatch):
    monkeypatch.setattr(stretches, "_SLOTS", 3)
    monkeypatch.setattr(stretches, "_LONGEST", 40)
    monkeypatch.setattr(memory, "_ROOM", 20_000)
    monkeypatch.setattr(memory, "_BATCH", 7)
    stepped = AuctionModel(study(), collect=False)
    stepped.run_model()
    for ours in as_a_job(study()), stepped:
        assert_same(ours, plainly(study()))


class Lottery:
    def clear(self, bids):
        outcome = get_mechanism("vcg").clear(bids)
        return Outcome(outcome.won, outcome.payments + bids.seed % 1000 * (outcome.won >= 0))


def test_a_user_s_rule_may_draw_on_the_seed():
    assert as_a_job(study(TWINS, Lottery, ["truthful"], rounds=30)).rounds.spend.nunique() > 25


@pytest.mark.parametrize("population", [[Q], [Q, "truthful"]], ids=["stretch", "steps"])
def test_an_inexact_round_is_not_remembered_and_flags_the_next_stored_one(
    population, monkeypatch, cleared
):
    doubt = property(lambda self: not 12 <= self._number < 16 and self._number != 40)
    monkeypatch.setattr(auction.PlayedAuction, "exact", doubt)
    monkeypatch.setattr(stretches, "_SLOTS", 1)
    monkeypatch.setattr(memory, "_ROOM", 0)
    restless = [each | {"epsilon": 1} if each is Q else each for each in population]
    rounds = as_a_job(study(population=restless, record_every=10, rounds=70)).rounds
    assert 40 in cleared
    assert rounds.query("not exact")["round"].tolist() == [20, 40]
    monkeypatch.setattr(auction.PlayedAuction, "exact", False)
    cleared.clear()
    as_a_job(study(population=[each | {"grid": [0]} if each is Q else each for each in population]))
    assert cleared == list(range(150))


def test_a_carrier_that_leaves_or_changes_is_not_remembered_as_it_was():
    def play(played):
        for number in range(30):
            first, second, _ = played.agents if number < 20 else (*played.agents, None)
            if number == 10:
                first.label, first.strategy = "convert", Spoiler()
            if number == 19:
                second.remove()
            played.step()
        return played

    experiment = study(population=["truthful"])
    ours = play(AuctionModel(experiment))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(model, "MOST_CARRIERS", 0)
        assert_same(ours, play(AuctionModel(experiment)))


@pytest.mark.parametrize("name", BUILTINS)
def test_an_outcome_that_is_not_tied_is_the_same_under_every_seed(name):
    rng, mechanism, untied = np.random.default_rng(3), get_mechanism(name), 0
    for _ in range(40):
        costs = {
            carrier: {
                each: int(rng.integers(9)) for each in ("a", "b", "a+b") if rng.random() < 0.6
            }
            for carrier in "xyz"
        }
        market = Market.of({"a": 6, "b": 7}, costs)
        first = Checked(mechanism, market.bids(seed=0), name)
        if first.outcome and not first.tied:
            untied += 1
            for other in (mechanism.clear(market.bids(seed=seed)) for seed in range(1, 9)):
                assert other.won.tolist() == first.outcome.won.tolist()
                assert other.payments.tolist() == first.outcome.payments.tolist()
    assert untied > 10 or name == "posted-price"


def test_seeds_in_bulk_are_those_derived_one_by_one():
    numbers = [0, 9, 10, 2**64 - 1]
    assert derive_each((1, "é"), numbers, ("x",)) == [derive(1, "é", n, "x") for n in numbers]
    wanted = [priorities(("a", "b"), seed).tolist() for seed in numbers]
    assert priorities_under(("a", "b"), numbers).tolist() == wanted


@pytest.mark.parametrize("population", [[Q], [Q, "truthful"]], ids=["stretch", "steps"])
def test_memory_does_not_grow_with_the_rounds_that_are_not_stored(population):
    played = Replication(
        prepare(study(TWINS, "vcg", population, rounds=10**6, record_every=1000)), 0
    )
    held = []
    tracemalloc.start()
    for end in 3000, 9000:
        while played.round < end:
            played.advance(end)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 6000 * 8


def test_a_warm_up_must_leave_a_stored_round():
    assert Experiment(rounds=101, warm_up=100, record_every=50).record_every == 50
    with pytest.raises(InputError, match="last stored round is 50"):
        Experiment(rounds=100, warm_up=51, record_every=50)


def test_the_map_is_of_the_last_round_that_is_stored_and_measured(tmp_path):
    city = {"carriers": 3, "orders": 3, "detour_tolerance": 20, "redraw": "never"}
    for regret, wanted in ({"method": "none"}, 90), ({"every": 4, "learning": False}, 60):
        settings = {"rounds": 100, "record_every": 15, "replications": 1, "regret": regret}
        experiment = Experiment(mechanisms=["greedy"], population=[Q], scenario=city, **settings)
        results = run(experiment, tmp_path / str(wanted), jobs=1)
        won = results.carriers.query(f"round == {wanted} and bundle != ''").carrier
        assert set(results.places["round"]) == {wanted}
        assert set(results.places.winner.dropna()) == set(won) != set()


def test_a_late_round_is_explained_whether_or_not_it_is_stored(tmp_path):
    city = {"carriers": 3, "orders": 3, "detour_tolerance": 20, "redraw": "never"}
    settings = {"rounds": 200, "replications": 1, "regret": {"method": "none"}, "scenario": city}
    experiment = Experiment(mechanisms=["greedy"], population=[Q], record_every=50, **settings)
    results, plain = (
        run(experiment, tmp_path, jobs=1),
        plainly(Experiment(population=[Q], mechanisms=["greedy"], **settings)),
    )
    assert explain(results, round=150).reproduced
    between = explain(results, round=151)
    assert between.reproduced is None and "not stored" in str(between)
    paid = plain.carriers.query("round == 151").payment.sum()
    assert between.table["payment"].sum() == pytest.approx(paid)


def test_the_preset_s_learners_follow_a_plain_loop():
    rounds, prices = 4000, [step / 20 for step in range(1, 20)]
    experiment = read_experiment("collusion", {"rounds": rounds, "warm_up": 0, "record_every": 1})
    rows = as_a_job(experiment).carriers
    values = {name: [100.0] * 19 for name in ("c1", "c2")}
    explored, expected = 0, 0.0
    for number, both in itertools.groupby(rows.itertuples(), lambda row: row.round):
        for row, rival in itertools.permutations(both):
            own, at = values[row.carrier], prices.index(row.action)
            assert row.utility in ({row.action} if row.action < rival.action else {0, row.action})
            leading = [each > max(own) * (1 - 1e-9) for each in own]
            explored += not leading[at]
            expected += 0.025 * math.exp(-0.0002 * number) * (1 - sum(leading) / 19)
            own[at] += 0.05 * (row.utility + 0.99 * max(own) - own[at])
    assert explored == pytest.approx(expected, abs=3 * math.sqrt(expected))


@pytest.mark.slow
def test_learners_collude_under_first_price_and_not_under_second(tmp_path):
    """A plain loop gives revenues of 0.224 (sd 0.085) in 100,000 rounds, and 0.93 in a million."""
    short = {"rounds": 100_000, "warm_up": 99_000, "replications": 60, "mechanisms": ["pay-as-bid"]}
    first = run("collusion", tmp_path / "first", overrides=short, jobs=1)
    assert 1 - first.summary().spend.item() == pytest.approx(0.224, abs=0.035)
    long = {"replications": 5, "mechanisms": ["vcg"]}
    second = run("collusion", tmp_path / "second", overrides=long, jobs=1)
    assert 1 - second.summary().spend.item() == pytest.approx(0.93, abs=0.07)
