"""The third known day, and what `explain`, the summary and the commands say of a day."""

from dataclasses import replace

import pandas as pd
import pytest
from typer.testing import CliRunner

from crowdbid import InputError
from crowdbid.cli.app import app
from crowdbid.experiments import AuctionModel, Experiment, explain, read_experiment, run
from crowdbid.experiments.results.display import closing_tables
from crowdbid.mechanisms import get_mechanism
from crowdbid.regret import run_auction
from crowdbid.scenarios import read_market
from reference.days import LATE_BUNDLE, Thrifty, Tiring


def two_sales(rounds, **overrides):
    model = AuctionModel(
        read_experiment("two-sales", {"rounds": rounds, "warm_up": 0, **overrides}), collect=False
    )
    while model.running:
        model.step()
    rows = model.carriers
    # The preset's carrier ck has the cost (k - 0.5) / 20.
    costs = (rows["carrier"].str[1:].astype(int) - 0.5) / 20
    return model, costs.groupby(rows["round"]).apply(sorted).apply(pd.Series)


def test_in_two_sales_the_cheapest_truthful_carrier_should_have_waited():
    """With uniform costs the second and third least average 1/2 and 3/4: so 1.25 and 1/12."""
    model, costs = two_sales(30, population=["truthful"], **{"regret.every": 1})
    assert model.rounds["spend"].tolist() == pytest.approx((costs[1] + costs[2]).tolist())
    regrets = model.carriers.groupby("round")["regret"].sum()
    assert regrets.tolist() == pytest.approx((costs[2] - costs[1]).tolist())


def test_in_two_sales_holding_out_for_half_raises_the_first_price():
    """Its mean is then (1 + 1/2) / 2, and the spend 1.5."""
    half = {"strategy": "misreport", "way": "hold_out", "amount": 0.5}
    model, costs = two_sales(30, population=[half])
    assert model.rounds["spend"].tolist() == pytest.approx(((1 + costs[1]) / 2 + costs[2]).tolist())


@pytest.mark.slow
def test_in_two_sales_hedge_learns_to_hold_out_for_half():
    model, _ = two_sales(3000, **{"regret.method": "none", "optimum": "off"})
    rows = model.carriers
    early, late = rows[rows["round"] < 60], rows[rows["round"] >= 2000]
    assert late["action"].mean() == pytest.approx(0.5, abs=0.1)
    # Play at random averages 0.425 too. But its winners ask little, and it is spread far wider.
    first_winners = [each.loc[each["time"] == 1, "action"] for each in (early, late)]
    assert first_winners[0].mean() < 0.4 < first_winners[1].mean() < 0.6
    assert (first_winners[1] - 0.5).abs().mean() < 0.15
    # The truth would spend 1.25. Learners still scatter around the equilibrium.
    assert model.rounds["spend"][2000:].mean() == pytest.approx(1.5, abs=0.1)


def late_bundle(**settings):
    defaults = {"rounds": 1, "replications": 1, "mechanisms": ["vcg"], "day": {"interval": 5}}
    return Experiment(scenario={"source": LATE_BUNDLE}, **defaults | settings)


def told(found):
    return " ".join(str(found).split())


def test_explain_says_what_waiting_would_have_paid(tmp_path):
    found = explain(late_bundle(), carrier="p")
    assert found.table[["time", "bundle", "payment"]].to_numpy().tolist() == [["10:00", "a", 10]]
    for sentence in (
        "Day 0 of replication 0 under vcg.",
        "In 3 auctions, 1 of 2 carriers won, and 1 of 2 orders had to be outsourced.",
        "At 10:00, p won {a} with a bid of 2, and was paid 10.",
        "Had p waited until 10:10, it would have won {a+b} for 16, and earned 12, where the truth",
        "its regret is exactly 4, within the paper's bound of 16.",
        "Of that, 0 needs only other prices, and 4 comes from waiting.",
    ):
        assert sentence in told(found)
    found.save(tmp_path / "p")
    assert run_auction(read_market(tmp_path / "p")).carriers["payment"].to_dict() == {"p": 10}
    assert "q can serve no bundle" in told(explain(late_bundle(), carrier="q"))
    with pytest.raises(InputError, match="this is a day"):
        explain(late_bundle()).save(tmp_path / "day")
    with pytest.raises(InputError, match="no carrier 'r'"):
        explain(late_bundle(), carrier="r")


class CutShort:
    """A limit cuts into the auction that has order b."""

    def clear(self, bids):
        return replace(get_mechanism("vcg").clear(bids), exact="b" not in bids.orders)


@pytest.mark.parametrize("rule", ["vcg", CutShort])
def test_explain_says_if_a_solver_limit_cut_into_any_auction(rule):
    said = told(explain(late_bundle(mechanisms=[rule])))
    assert ("A solver limit cut in" in said) == (rule is CutShort)


def test_explain_marks_a_limit_a_lie_and_a_lower_bound():
    as_bid = told(explain(late_bundle(mechanisms=["pay-as-bid"]), carrier="p"))
    assert "for just under 16, and earned just under 12" in as_bid
    assert "8 needs only other prices, and 4 comes from waiting" in as_bid
    waiter = {"strategy": "misreport", "way": "wait", "amount": 1}
    lied = told(explain(late_bundle(population=[waiter]), carrier="p"))
    assert "It won nothing in 2 auctions" in lied
    assert "It earned 12, and the truth would have earned 8, at 10:00." in lied
    adapting = told(explain(late_bundle(mechanisms=[Thrifty]), carrier="p"))
    assert "its regret is at least" in adapting
    assert "comes from waiting" not in adapting


@pytest.mark.parametrize("method", ["auto", "none"])
def test_explain_gives_a_learner_s_stored_day(method, tmp_path):
    def study(method):
        return Experiment(
            rounds=3,
            replications=1,
            mechanisms=["greedy"],
            scenario={"carriers": 10, "orders": 10, "detour_tolerance": 12},
            day={"interval": 10, "length": 30},
            population=["exp3", Tiring],
            regret={"every": 1, "method": method},
        )

    rows = run(study("auto"), tmp_path, jobs=1).carriers.query("round == 2")
    for row in rows.nlargest(3, "regret").itertuples():
        text = told(explain(study(method), round=2, carrier=row.carrier))
        assert f"its regret is exactly {row.regret:.6f}".rstrip("0") in text


def test_the_summary_speaks_of_days(tmp_path):
    results = run(late_bundle(mechanisms=["vcg", "pay-as-bid"]), tmp_path, jobs=1)
    costs, _, waiting = closing_tables(results)
    assert costs.title == "Cost of a day"
    assert waiting.rows == [
        ["vcg", "0.00", "0.000", "2.000"],
        ["pay-as-bid", "0.00", "4.000", "2.000"],
    ]
    assert results.auctions["clock"].tolist()[:3] == ["10:00", "10:05", "10:10"]


@pytest.mark.parametrize(
    "command",
    [
        "auction synthetic --set day.interval=5",
        "auction day",
        "explain intervals",
        "audit vcg --source synthetic --set day.interval=5",
        "audit vcg --source two-sales",
        "equilibrium day",
    ],
)
def test_a_command_for_one_auction_says_so_of_a_day(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="describe a day"):
        CliRunner().invoke(app, command.split(), catch_exceptions=False)
