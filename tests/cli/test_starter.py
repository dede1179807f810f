from importlib.metadata import version
from pathlib import Path

import pytest

from crowdbid import InputError
from crowdbid.errors import require_extra
from crowdbid.experiments import load


def test_the_starter_study_runs_as_it_is(crowdbid):
    assert crowdbid("init", "my study").code == 0
    assert crowdbid("run", "my study/study.toml", "--out", "out", "--no-report").code == 0
    carriers = load("out").carriers
    assert set(carriers.strategy) == {"truthful", "haggler"}
    winners = carriers.query("mechanism == 'split' and bundle != ''")
    assert len(winners) > 0
    assert (winners.payment > winners.bid).all()
    Path("m").mkdir()
    Path("m/orders.csv").write_text("order,fee\na,10\n")
    Path("m/bids.csv").write_text("carrier,bundle,cost\nann,a,2\n")
    ran = crowdbid("auction", "m", "--mechanism", "my study/my_rule.py:split_saving")
    assert "compensation: 6.00" in ran.out


def test_init_touches_no_existing_file(crowdbid):
    Path("my_rule.py").write_text("mine")
    assert crowdbid("init").code == 2
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_list_gives_parameters_sources_and_presets(crowdbid):
    listed = " ".join(crowdbid("list").out.split())
    for words in ("share=0.5", "Day and Cramton", "inertia=0.9", "empirical-game", "table-a4"):
        assert words in listed


def test_version(crowdbid):
    assert crowdbid("--version") == (0, f"crowdbid {version('crowdbid')}\n", "")


def test_a_missing_extra_gives_the_install_command():
    with pytest.raises(InputError, match=r'pip install "\.\[rl\]"'):
        require_extra("no_such_module", "rl")
