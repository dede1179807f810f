import socket

import pytest

from crowdbid import errors
from crowdbid.plots.dashboard.live import CONTROLS, NO_LIMIT, LiveModel
from reference.studies import assert_fits, marks

DEFAULTS = {name: control["value"] for name, control in CONTROLS.items()}


def test_the_controls_reach_the_model_and_its_figures():
    model = LiveModel(**DEFAULTS | {"strategy": "underbid", "percent": 25, "max_bundle": 1})
    model.step()
    rows, figures = model.carriers, model.figures()
    assert (rows["strategy"] == "underbid").mean() == 0.25
    assert not rows["bundle"].str.contains("+", regex=False).any()
    drawn = marks(figures["regret"].axes[0], "o")
    assert drawn.tolist() == rows[["bound", "regret"]].to_numpy().tolist()
    totals = [list(line.get_ydata()) for line in figures["cost"].axes[0].lines]
    assert totals == model.rounds[["spend", "system_cost", "optimal_cost"]].T.to_numpy().tolist()
    for figure in figures.values():
        assert_fits(figure)


@pytest.mark.slow
@pytest.mark.parametrize(
    "choice",
    [{name: value} for name in ("mechanism", "strategy") for value in CONTROLS[name]["values"]]
    + [{"percent": 0}, {"percent": 100}, {"max_bundle": 5, "max_bids": NO_LIMIT}],
    ids=str,
)
def test_every_choice_plays(choice):
    model = LiveModel(**DEFAULTS | choice)
    model.step()
    assert model.carriers["regret"].notna().sum() == 40
    assert len(model.figures()) == 4


def test_a_port_in_use_is_bad_input(crowdbid, monkeypatch):
    monkeypatch.setattr(errors, "find_spec", lambda name: name)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ran = crowdbid("dashboard", "--port", taken.getsockname()[1], "--no-browser")
    assert ran.code == 2
    assert "Choose another with --port" in ran.err


def test_a_missing_extra_gives_the_install_command(crowdbid, monkeypatch):
    monkeypatch.setattr(errors, "find_spec", lambda name: None)
    ran = crowdbid("dashboard", "--no-browser")
    assert ran.code == 2
    assert 'pip install ".[dashboard]"' in ran.err
