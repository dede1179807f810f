import io
import shlex
import sys

import pytest

from crowdbid.cli import terminal
from crowdbid.experiments import load
from reference.runs import study


@pytest.fixture
def shell(crowdbid, tmp_path):
    study(tmp_path)
    return lambda command: crowdbid(*shlex.split(command))


def test_a_run_prints_its_table_resumes_and_exports(shell, tmp_path):
    code, out, _ = shell("run study.toml --no-report")
    assert code == 0
    assert "violations" in out
    assert max(map(len, out.splitlines())) <= 80
    again = shell("run results/study --no-report")
    assert again == (0, out, "4 of 4 jobs are already stored.\n")
    assert shell("export results/study")[0] == 0
    assert (tmp_path / "results/study/export/summary.tex").is_file()


@pytest.mark.slow
def test_a_run_draws_its_report(shell, tmp_path):
    assert shell("run study.toml --out out")[0] == 0
    assert (tmp_path / "out/report.html").is_file()
    assert list(tmp_path.glob("out/figures/*.png"))


def test_a_code_page_spells_out_what_it_lacks(shell, monkeypatch):
    options = '--set \'mechanisms=[{name="greedy", label="≥ é 日"}]\' --no-report'
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert shell(f"run study.toml {options}").code == 0
    out.seek(0)
    assert r">= é \u65e5" in out.read()


def test_output_that_cannot_be_written_costs_no_result(shell, tmp_path, monkeypatch):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError(28, "No space left on device")

    drawn = []
    monkeypatch.setattr("crowdbid.cli.run._draw", drawn.append)
    for stream in ("stdout", "stderr"):
        monkeypatch.setattr(sys, stream, Full())
    assert shell("run study.toml").code == 1
    assert [len(results.rounds) for results in drawn] == [16]


def test_only_long_work_is_counted(capsys, monkeypatch):
    for quiet, expected in ((60, ""), (0, "payments: 1/3\n")):
        monkeypatch.setattr(terminal, "_QUIET_SECONDS", quiet)
        with terminal.counter("payments", 3) as advance:
            advance()
            advance()
        assert capsys.readouterr().err == expected


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--set scenario.ordrs=3", "Did you mean 'orders'"),
        ("--set shares=[0.5,0.6]", "add up to 1.1"),
        ("--set scenario.fee_base=inf", "finite"),
        ("--set mechanisms=gredy", "Did you mean 'greedy'"),
        ("--set population.7.share=1", "a list of 2"),
        ("--set rounds", "KEY=VALUE"),
        ("--jobs 0", "--jobs is 0"),
        ("--out .", "something other than"),
        ("--out study.toml/x", "Cannot write"),
    ],
)
def test_bad_input_exits_2_and_leaves_nothing(shell, tmp_path, arguments, cause):
    code, out, err = shell(f"run study.toml {arguments}")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert {path.name for path in tmp_path.iterdir()} == {"study.toml", "rules.py"}


def test_a_failure_exits_1_and_both_its_commands_replay_it(shell, tmp_path, monkeypatch):
    options = "--set mechanisms=greedy,rules.py:broken --set sweep.seed=[2,1] --no-report"
    code, out, err = shell(f"run study.toml --out 'my out' {options}")
    assert code == 1
    assert "greedy" in out
    failure = load("my out").failures.iloc[0]
    assert failure["replay"].endswith("--replay 6")
    monkeypatch.chdir(tmp_path / "my out")
    for command in failure[["replay", "replay_auction"]]:
        assert command in err
        code, _, cause = shell(command.removeprefix("crowdbid "))
        assert code == 1
        assert "ZeroDivisionError" in cause
