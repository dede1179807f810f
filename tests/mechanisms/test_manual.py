"""The manual's building blocks are short, print what it shows, and equal the built-in rules."""

import contextlib
import io
import re
from pathlib import Path

import pytest

from crowdbid.experiments import AuctionModel, Experiment
from crowdbid.mechanisms import get_mechanism
from reference.markets import random_market

PAGE = (Path(__file__).parents[2] / "docs" / "building-blocks.md").read_text()
BLOCKS = re.findall(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", PAGE, re.M | re.S)


@pytest.fixture(scope="module")
def page():
    """The page's names, and what each block printed."""
    names, printed = {"__name__": "page"}, []
    for code, _ in BLOCKS:
        with contextlib.redirect_stdout(io.StringIO()) as out:
            exec(code, names)
        printed.append(out.getvalue())
    return names, printed


def test_the_page_shows_what_its_code_prints(page):
    assert page[1] == [shown for _, shown in BLOCKS]


@pytest.mark.parametrize("name", ["threshold", "by_length", "lehmann", "AdaptiveReserve"])
def test_a_rule_takes_at_most_8_lines(name):
    (code,) = [code for code, _ in BLOCKS if re.search(rf"^(def|class) {name}\b", code, re.M)]
    assert len([line for line in code.splitlines() if line]) <= 8


@pytest.mark.parametrize(
    ("name", "built_in"),
    [("threshold", "threshold"), ("critical", "greedy-critical(exponent=0.5)")],
)
def test_a_rule_equals_its_built_in(page, name, built_in):
    for seed in range(20):
        bids = random_market(seed, unit=0.001).bids()
        found, expected = page[0][name].clear(bids), get_mechanism(built_in).clear(bids)
        assert found.won.tolist() == expected.won.tolist()
        assert found.payments == pytest.approx(expected.payments, abs=1.5e-6)


def test_the_adaptive_reserve_follows_the_orders_served(page):
    def played(mechanism, rounds):
        scenario = {"carriers": 6, "orders": 6, "detour_tolerance": 12, "redraw": "never"}
        settings = {"scenario": scenario, "regret": {"method": "none"}, "rounds": rounds}
        model = AuctionModel(Experiment(mechanisms=[mechanism], **settings))
        for _ in range(rounds):
            model.step()
        return model.rounds

    reserve, spends = 0.5, []
    for row in played(page[0]["AdaptiveReserve"](), 4).itertuples():
        assert row.spend == played(f"vcg(reserve={reserve})", 1).spend[0]
        reserve += 0.05 if 1 - row.outsourced / 6 < 0.6 else -0.05
        spends.append(row.spend)
    assert len(set(spends)) > 1
