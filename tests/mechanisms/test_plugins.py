import pickle
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from crowdbid import InputError, Outcome, PluginError
from crowdbid.bids import Offer
from crowdbid.mechanisms import get_mechanism, payment_rule
from crowdbid.mechanisms.payments.greedy import Greedy
from crowdbid.mechanisms.registry import PATHS
from crowdbid.plugins import locate
from crowdbid.regret import run_auction
from crowdbid.regret.evidence import save_replay
from crowdbid.scenarios import read_market
from reference.markets import APPENDIX_E, single_minded

ONE = single_minded(("a", 4))
SOURCE = """\
from __future__ import annotations
from dataclasses import dataclass
from crowdbid import Outcome
from crowdbid.mechanisms import payment_rule

@payment_rule(allocation="greedy")
def tip(auction, winner, amount=1):
    return winner.bid + amount

@payment_rule(allocation="optimal")
def needy(auction, winner, amount):
    return amount

@dataclass
class Flat:
    pay: float = 5
    def clear(self, bids):
        return Outcome.of(bids, [(bids.offer(0), self.pay)])

class Half:
    def __init__(self, pay): ...

class Rules:
    flat = Flat(7)

flat = Flat(6)

def bare(auction, winner): ...
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with the rules as a file, as a module and as an installed package's."""
    site = tmp_path / "site"
    info = site / "their_rules-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: their-rules\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[crowdbid.mechanisms]\ntipping = their_rules:tip\nspaced = their_rules : Rules.flat [x]\n"
    )
    for path in (site / "their_rules.py", tmp_path / "rules.py", tmp_path / "my (old) rules.py"):
        path.write_text(SOURCE)
    monkeypatch.syspath_prepend(site)
    monkeypatch.chdir(tmp_path)
    yield
    sys.modules.pop("their_rules", None)


def paid(mechanism):
    return run_auction(ONE, mechanism, regret="none").compensation


@pytest.mark.parametrize(
    ("name", "payment"),
    [
        ("vcg", 10),
        ("posted-price(share=0.7)", 7),
        ("rules.py:tip", 5),
        ("rules.py:tip(amount=2.5)", 6.5),
        ("my (old) rules.py:tip", 5),
        ("rules.py:needy(amount=3, backend='scip')", 3),
        ("rules.py:Flat", 5),
        ("rules.py:Flat(pay=8)", 8),
        ("rules.py:flat", 6),
        ("rules.py:Rules.flat", 7),
        ("their_rules:tip", 5),
        ("tipping(amount=2)", 6),
        ("spaced", 7),
    ],
)
def test_loading(name, payment):
    assert paid(name) == payment


def test_keywords_win_and_leave_the_rule_as_it_was():
    assert paid(get_mechanism("rules.py:tip(amount=2)", amount=3)) == 7
    assert paid("rules.py:tip") == 5


def test_an_edited_file_is_read_anew():
    assert paid("rules.py:tip") == 5
    Path("rules.py").write_text(SOURCE.replace("amount=1", "amount=2"))
    assert paid("rules.py:tip") == 6


def test_a_file_travels_to_a_process_that_lacks_it():
    plugin = pickle.dumps(locate("rules.py:Flat", "mechanisms", PATHS))
    Path("rules.py").unlink()
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).load()().pay)"
    assert subprocess.check_output([sys.executable, "-c", code], input=plugin).strip() == b"5"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("gredy", "Did you mean 'greedy'"),
        ("tiping", "Did you mean 'tipping'"),
        ("rules.py", "rules.py:NAME"),
        ("rules.py:tipp", "Did you mean 'tip'"),
        ("rules.py:", "defines no ''"),
        ("absent.py:tip", "Cannot read"),
        ("absent:tip", "not installed"),
        (".rules:tip", "cannot be loaded"),
        ("rules.py:bare", "@payment_rule"),
        ("rules.py:Half(pay=1)", "no method `clear"),
        ("rules.py:Half", "pay"),
        ("rules.py:needy", "needs a value for 'amount'"),
        ("rules.py:tip(amuont=1)", "Did you mean 'amount'"),
        ("rules.py:tip(amount=)", "Cannot read the parameters"),
        ("rules.py:Flat(py=1)", "Did you mean 'pay'"),
        ("rules.py:flat(pay=1)", "takes no parameters"),
        ("greedy(share=1)", "no parameter 'share'"),
        ("builtins:int", "not a mechanism"),
    ],
)
def test_a_wrong_name_or_parameter_says_how_to_mend_it(name, words):
    with pytest.raises(InputError, match=words):
        get_mechanism(name)


@pytest.mark.parametrize("code", ["def f(:", "1 / 0", "import absent", "raise SystemExit"])
@pytest.mark.parametrize("origin", ["site/broken.py", "broken"])
def test_code_that_does_not_load_shows_its_line(code, origin):
    Path("site/broken.py").write_text(f"\n{code}\n")
    with pytest.raises(InputError, match=r'broken.py", line 2') as caught:
        get_mechanism(f"{origin}:rule")
    assert "importlib" not in str(caught.value)


class Returns:
    def __init__(self, make):
        self.clear = make


@pytest.mark.parametrize(
    ("clear", "words"),
    [
        (lambda bids: None, "must return an Outcome"),
        (lambda bids: Outcome([0, 2], [5, 5]), "Order '1' is given to 2"),
        (lambda bids: Outcome([2, -1], [5, 0]), "did not bid on"),
        (lambda bids: Outcome([-2, -1], [0, 0]), "did not bid on"),
        (lambda bids: Outcome([0], [5]), "each of 2 carriers"),
        (lambda bids: Outcome([0.5, -1], [5, 0]), "whole-number"),
        (lambda bids: Outcome([0, -1], [np.nan, 0]), "is paid nan"),
        (lambda bids: Outcome([0, -1], [5, np.inf]), "is paid inf"),
        (lambda bids: Outcome.of(bids, [(o, 5) for o in bids]), "wins two bundles"),
        (lambda bids: Outcome.of(bids, [(Offer("c2", ("2",), 1, 8), 5)]), "did not bid on"),
        (lambda bids: Outcome.of(bids, [(Offer("c9", ("2",), 1, 8), 5)]), "no carrier 'c9'"),
        (lambda bids: bids.prices.fill(0), "read-only"),
        (lambda bids: sys.exit(3), "SystemExit"),
        (lambda bids: {}["key"], r'(?s)test_plugins.py", line.*KeyError'),
    ],
)
def test_an_impossible_outcome_is_blamed_on_the_mechanism(clear, words):
    with pytest.raises(PluginError, match=words) as caught:
        run_auction(APPENDIX_E, Returns(clear))
    assert "'Returns' failed" in str(caught.value) and "checked.py" not in str(caught.value)
    assert caught.value.bids.prices.tolist() == [3, 4, 4]


@pytest.mark.parametrize("allocation", ["optimal", "greedy"])
@pytest.mark.parametrize("value", [None, "5", True, [5], np.nan, -np.inf, 1e300])
def test_a_payment_that_is_no_amount_is_blamed(allocation, value):
    with pytest.raises(PluginError, match=r"as a number|must be a number"):
        paid(payment_rule(allocation)(lambda auction, winner: value))


@pytest.mark.parametrize("value", [-3, 1, 99, np.float32(2.5)])
def test_an_unwise_payment_is_recorded_as_it_is(value):
    assert paid(payment_rule("optimal")(lambda auction, winner: value)) == value


@pytest.mark.parametrize("fail", [lambda: 1 / 0, lambda: np.nan])
def test_a_failure_in_a_replay_saves_the_bids_of_that_replay(fail):
    rule = payment_rule("greedy")(lambda auction, winner: winner.bid or fail())
    with pytest.raises(PluginError) as caught:
        run_auction(ONE, rule, seed=7)
    command = shlex.split(save_replay(caught.value.bids, "x.py:rule(a=1)", Path("my folder")))
    assert command[2:7] == ["my folder", "--mechanism", "x.py:rule(a=1)", "--seed", "7"]
    assert read_market("my folder").asks.tolist() == [0]


def test_a_traceback_begins_in_the_rule():
    with pytest.raises(PluginError) as caught:
        paid("rules.py:tip(amount='one')")
    assert str(caught.value).splitlines()[2:4] == [
        '  File "rules.py", line 8, in tip',
        "    return winner.bid + amount",
    ]


def test_a_subclass_that_overrides_clear_is_not_taken_for_its_parent():
    class Generous(Greedy):
        def clear(self, bids):
            outcome = super().clear(bids)
            return Outcome(outcome.won, outcome.payments + (outcome.won >= 0))

    (carrier,) = run_auction(ONE, Generous()).to_dict()["carriers"]
    assert (carrier["payment"], carrier["regret_kind"]) == (11, "lower_bound")
