"""Changes that no hash sees are refused all the same, and unchanged code resumes."""

import logging
import random
import shutil
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest

from crowdbid import InputError
from crowdbid.experiments import Experiment, find_equilibria, run
from crowdbid.experiments.running import behaviour
from crowdbid.experiments.running.jobs import Finished, execute, execute_sent, sendable
from crowdbid.experiments.running.sweep import plan
from crowdbid.plugins import objects
from reference.runs import assert_same_tables, stamps

SMALL = {
    "rounds": 3,
    "replications": 2,
    "scenario": {"carriers": 6, "orders": 6, "detour_tolerance": 14},
    "regret": {"method": "none"},
    "optimum": "off",
}
GAME = {
    "replications": 1,
    "scenario": {"source": "uniform", "carriers": 2, "orders": 1},
    "equilibrium": {"types": 6, "steps": 2, "draws": 32},
}
RULE = """
from crowdbid.mechanisms import payment_rule

@payment_rule(allocation="greedy")
def split(auction, winner):
    return winner.bid + share() * winner.saving
"""
FROM_FILE = "def share():\n    return float(Path('share.txt').read_text())"
HIDDEN = {
    "a pydantic default": """
from pydantic import BaseModel
class Terms(BaseModel):
    share: float = VALUE
def share():
    return Terms().share
""",
    "a submodule": """
def share():
    from own_library.rates import SHARE
    return SHARE
""",
    "a global in a query": """
import pandas as pd
LIMIT, TABLE = VALUE, pd.DataFrame({"x": [0.05, 0.5]})
def share():
    return TABLE.query("x < @LIMIT")["x"].max()
""",
    "a data file": FROM_FILE,
    "a scipy distribution": """
from scipy.stats import norm
spread = norm(VALUE, 1)
def share():
    return spread.cdf(0) * norm.cdf(1)
""",
    "the environment": "import os\ndef share():\n    return float(os.getenv('OWN_SHARE'))",
}


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Runs a cell as a new kernel would, with `value` in it and in all that it may read."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    # On a busy machine too, these small runs are checked whole.
    monkeypatch.setattr(behaviour, "CHECK_SECONDS", 600)
    Path("own_library").mkdir()
    Path("own_library/__init__.py").touch()

    def forget():
        for name in ("own_library", "own_library.rates"):
            sys.modules.pop(name, None)

    def start(text, value=0.1):
        forget()
        Path("share.txt").write_text(str(value))
        Path("own_library/rates.py").write_text(f"SHARE = {value}")
        monkeypatch.setenv("OWN_SHARE", str(value))
        monkeypatch.setitem(sys.modules, "__main__", main := ModuleType("__main__"))
        exec(f"from pathlib import Path\n{text}\n{RULE}".replace("VALUE", str(value)), vars(main))
        return main

    yield start
    forget()


def play(main, out="out", **settings):
    return run(Experiment(**SMALL | {"mechanisms": [main.split]} | settings), out, jobs=1)


def bidding(main, **settings):
    return play(main, mechanisms="greedy", population=[main.Own], **settings)


@pytest.mark.parametrize("text", HIDDEN.values(), ids=HIDDEN)
def test_a_hidden_change_is_refused_and_no_change_resumes(kernel, text):
    play(kernel(text), replications=1)
    before = stamps(Path("out")), Path("out/manifest.json").read_text()
    with pytest.raises(InputError, match=r"split gives other rows than it did: in round 0"):
        play(kernel(text, 0.9))
    assert (stamps(Path("out")), Path("out/manifest.json").read_text()) == before
    main = kernel(text)
    play(main)
    play(main)
    assert before[0].items() < stamps(Path("out")).items()
    play(main, "fresh")
    assert_same_tables("out", "fresh")


def test_rows_of_a_value_that_numba_froze_are_not_kept(kernel):
    text = "import numba\nSHARE = VALUE\n@numba.njit\ndef share():\n    return SHARE"
    main = kernel(text, 0.1)
    main.share()
    main.SHARE = 0.9
    play(main)
    with pytest.raises(InputError, match="gives other rows than it did"):
        play(kernel(text, 0.9))


def test_a_change_that_shows_late_at_one_point_is_found(kernel):
    text = f"""{FROM_FILE}
class Own:
    rounds = 0
    def bid(self, view, rng):
        self.rounds += 1
        return view.truthful + (share() if self.rounds == 3 else 0)
"""
    mix = {"sweep": {"shares": [[1, 0], [0, 1]]}, "mechanisms": "greedy"}
    main = kernel(text)
    play(main, **mix | {"population": ["truthful", main.Own]})
    main = kernel(text, 0.9)
    with pytest.raises(InputError, match=r"Own, under greedy, gives other rows .* in round 2"):
        play(main, **mix | {"population": ["truthful", main.Own]})


def test_with_no_time_one_round_of_one_job_is_played(kernel, monkeypatch):
    text = """
class Own:
    def bid(self, view, rng):
        with open("calls", "a") as file:
            file.write(".")
        return view.truthful
"""
    rows = bidding(kernel(text)).carriers
    Path("calls").unlink()
    monkeypatch.setattr(behaviour, "CHECK_SECONDS", 1e-9)
    bidding(kernel(text))
    assert 0 < len(Path("calls").read_text()) <= len(rows.query("round == replication == 0"))


def test_code_that_now_fails_is_refused_with_its_error(kernel):
    play(main := kernel(FROM_FILE))
    Path("share.txt").unlink()
    with pytest.raises(InputError, match=r"(?s)fails where it once ran.*share\.txt"):
        play(main)


UNSEEDED = """
import numpy as np
held = np.random.default_rng(int(VALUE * 10))
class Own:
    def bid(self, view, rng):
        return view.truthful + %s.random()
"""


def test_code_that_never_repeats_rests_on_its_hash_if_that_is_whole(kernel, caplog):
    for _ in range(2):
        bidding(kernel(UNSEEDED % "np.random.default_rng()"))
    assert "gives other rows each time" in caplog.text
    bidding(kernel(UNSEEDED % "held"), out="held")
    with pytest.raises(InputError, match="gives other rows each time"):
        bidding(kernel(UNSEEDED % "held", 0.9), out="held")


def test_rounds_from_the_first_that_a_time_limit_cut_short_are_not_compared():
    def tables(spend, exact):
        return {"rounds": pd.DataFrame({"round": range(3), "spend": spend, "exact": exact})}

    stored = tables([1.0, 2, 3], [True, False, True])
    assert behaviour._difference(stored, tables([1.0, 9, 9], True), []) is None
    assert behaviour._difference(stored, tables([1.000001, 2, 3], True), [])[0] == 0


def test_an_equilibrium_is_checked_by_its_probe(kernel):
    def search(value):
        rule = kernel(FROM_FILE, value).split
        return find_equilibria(Experiment(**GAME, mechanisms=[rule]), "out", jobs=1)

    assert len(search(0.1).results) == 1
    before = stamps(Path("out"))
    with pytest.raises(InputError, match=r"split gives other rows .* payment was"):
        search(0.9)
    search(0.1)
    assert stamps(Path("out")) == before
    (job,) = Path("out/jobs").iterdir()
    assert not pd.read_parquet(job / "probe.parquet")["failed"].any()


def test_an_equilibrium_with_no_probe_is_kept_with_a_warning(tmp_path, monkeypatch, caplog):
    fixture = Path(__file__).parents[2] / "fixtures" / "3f6a1d3"
    monkeypatch.chdir(shutil.copytree(fixture, tmp_path / "old"))
    before = stamps(Path("equilibrium"))
    find_equilibria("equilibrium.toml", "equilibrium", jobs=1)
    assert stamps(Path("equilibrium")) == before
    assert "rule.py:split hold no sample" in caplog.text


NOISY = """
import random, numpy
from random import gauss
from numpy.random import normal
from scipy.stats import expon
class Own:
    def __init__(self, noise=None):
        self.noise = noise
    def bid(self, view, rng):
        drawn = abs(%s)
        with open("drawn", "a") as file:
            print(drawn, file=file)
        return view.truthful + drawn
frozen = expon(0, 2)
"""


@pytest.mark.parametrize(
    "draw",
    [
        "random.random()",
        "gauss()",
        "numpy.random.rand()",
        "normal()",
        "expon.rvs()",
        "self.noise.rvs()",
    ],
)
def test_global_generators_are_seeded_for_each_job_and_put_back(kernel, draw, caplog):
    main = kernel(NOISY % draw)
    population = [{"strategy": main.Own, "noise": main.frozen, "label": "noisy"}]
    jobs = list(plan(Experiment(**SMALL, mechanisms="greedy", population=population)).jobs())
    states = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    here = [execute(job) for job in jobs]
    drawn = Path("drawn").read_text().split()
    assert len(set(drawn)) == len(drawn) > 12
    assert states == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    for job, result in reversed(list(zip(jobs, here, strict=True))):
        random.random(), np.random.rand()  # noqa: NPY002
        assert isinstance(result, Finished)
        assert execute_sent(sendable(job)).files == result.files
    assert not [each for each in caplog.records if each.levelno >= logging.WARNING]


def test_a_generator_that_workers_would_copy_gets_a_warning(kernel, caplog):
    study = Experiment(**SMALL, mechanisms="greedy", population=[kernel(UNSEEDED % "held").Own])
    objects._warn_of_generator.cache_clear()
    for job in plan(study).jobs():
        sendable(job)
    assert caplog.text.count("would repeat its numbers") == 1
