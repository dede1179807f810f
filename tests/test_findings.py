"""The tuning and the verdicts of `make findings`."""

import importlib
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module


@pytest.mark.parametrize("start", [0.05, 0.35, 1])
def test_tuning_finds_myersons_reserve(script, start):
    # One carrier with a uniform cost takes an offer p with chance p. Otherwise the fee 1 is due.
    assert script("findings_common").tuned(lambda p: p * p + (1 - p), start) == (0.5,)


def test_tuning_keeps_to_shares_of_a_fee(script):
    assert script("findings_common").tuned(lambda a, b: a - b, 0.5, 0.5) == (0.05, 1)


def test_tuning_tilts_a_reserve_where_neither_end_alone_can_move(script):
    def spend(first, last):
        return 100 * abs(first + last - 0.6) + abs(first - 0.1)

    assert script("findings_common").tuned(spend, 0.3, 0.3) == (0.1, 0.5)


def searches(spend, truthful=50.0, spend_error=0.0, converged=True):
    """Pools with a total saving of 200, of which 0.6% is 1.2."""
    columns = {"truthful_spend": truthful, "spend_error": spend_error, "converged": converged}
    return pd.DataFrame({"spend": spend, "fees": 240.0, "truthful_system_cost": 40.0, **columns})


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (searches([101.0] * 4, truthful=101.0), "+1.0 ± 0.0"),
        (searches([101.0] * 4), "+1.0 ± 0.0, tie"),
        (searches([98.0] * 4), "-2.0 ± 0.0"),
        (searches([98.0] * 4, spend_error=2.5), "-2.0 ± 0.0, tie"),
        # The deviation is 1.155, and t(3) is 3.182. Neither doubt alone would make a tie.
        (searches([101.5, 101.5, 103.5, 103.5]), "+2.5 ± 1.8, tie"),
        (searches([110.0] * 4, converged=[True, False, False, False]), "+10.0 ± 0.0 (3†)"),
    ],
)
def test_a_difference_within_its_interval_and_the_searchs_error_is_a_tie(script, rows, said):
    vcg = searches([100.0] * 4, truthful=100.0)
    assert str(script("findings_searches").Difference.of(rows, vcg)) == said


def test_the_base_of_a_difference_brings_its_own_doubts(script):
    rows = searches([103.0] * 4, truthful=103.0)
    base = searches([100.0] * 4, spend_error=4.0, converged=[True, True, True, False])
    assert str(script("findings_searches").Difference.of(rows, base)) == "+3.0 ± 0.0, tie (1†)"


def test_a_sliding_reserve_runs_from_arrival_to_deadline(script):
    day = script("findings_day")
    shares = [day.sliding(0.2, 0.6)({"minutes_left": day.PATIENCE * part}) for part in (1, 0.5, 0)]
    assert shares == pytest.approx([0.2, 0.4, 0.6])


def test_an_unknown_part_is_refused_before_any_run(script, capsys):
    with pytest.raises(SystemExit):
        script("findings").main(["bound", "days"])
    printed = capsys.readouterr()
    assert "no part 'days'" in printed.err
    assert not printed.out
