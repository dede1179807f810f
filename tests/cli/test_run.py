import shlex

import pytest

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
