"""Objects of a notebook: when their hash changes, and that they travel."""

import sys
from types import ModuleType

import pytest

from crowdbid.plugins.hashing import digest, is_whole
from crowdbid.plugins.objects import pack, unpack

CELLS = """
import dataclasses, enum, functools, logging, re, typing
import numpy as np, pandas as pd
from crowdbid.agents import Strategy

RATE = 0.25
NAMES = {"ann", "bob", "eve"}
GRID = np.arange(2000.0)
TABLE = pd.DataFrame({"x": [1.5, 2.5], "name": ["a", "b"]})
UNUSED = 1
log, pattern = logging.getLogger("mine"), re.compile("a+")

class Side(enum.Enum):
    LOW = 11

class Pair(typing.NamedTuple):
    first: int = 12

@functools.cache
def fib(n):
    return n if n < 2 else fib(n - 1) + fib(n - 2)

def scaled(factor):
    return lambda x: factor * x

double = scaled(2.0)
cube = functools.partial(pow, exp=3)

@np.vectorize
def bumped(x):
    return x + 13

@dataclasses.dataclass
class Terms:
    floor: float = 14.0
    extra: list = dataclasses.field(default_factory=lambda: [15])

class Base(Strategy):
    SHIFT = 16

    @staticmethod
    def fixed(default=17):
        return default

    @property
    def rate(self):
        return sum(RATE for _ in range(1))  # a comment

class Mine(Base):
    def bid(self, view=None, rng=None):
        log.debug(pattern)
        return [
            self.rate, self.SHIFT, self.fixed(), len(NAMES), GRID[1000], TABLE["x"].sum(), fib(6),
            double(1), cube(2), int(bumped(1)), Terms().floor, Terms().extra, Side.LOW.value,
            Pair().first,
        ]
"""


@pytest.fixture
def kernel(monkeypatch):
    """Runs cells in a new `__main__`, and gives the class that they define."""

    def run(text, name="cell"):
        monkeypatch.setitem(sys.modules, "__main__", main := ModuleType("__main__"))
        exec(compile(text, name, "exec"), vars(main))
        return main.Mine

    return run


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.25", "0.26"),
        ('"eve"}', '"eve", "kim"}'),
        ("np.arange(2000.0)", "np.arange(2000.0); GRID[1000] = 0"),
        ("2.5]", "2.6]"),
        ("n < 2", "n <= 2"),
        ("scaled(2.0)", "scaled(2.5)"),
        ("exp=3", "exp=4"),
        *((str(number), "99") for number in range(11, 18)),
    ],
)
def test_whatever_changes_the_result_changes_the_hash(kernel, old, new):
    first = kernel(CELLS)
    before, result = digest(first), first().bid()
    edited = kernel(CELLS.replace(old, new))
    assert digest(edited) not in (before, None)
    assert edited().bid() != result


def test_comments_positions_other_names_and_use_do_not(kernel):
    first = kernel(CELLS.replace("int(bumped(1))", "0"))
    before = digest(first)
    first().bid()
    text = "\n\n" + CELLS.replace("a comment", "another").replace("UNUSED = 1", "UNUSED = 2")
    again = kernel(text.replace("int(bumped(1))", "0"), "other cell")
    assert before and digest(first) == digest(again) == before


def test_an_object_travels_with_all_that_it_uses(kernel, monkeypatch):
    mine = kernel(CELLS)
    packed, result = pack(mine), mine().bid()
    monkeypatch.setitem(sys.modules, "__main__", ModuleType("__main__"))
    arrived = unpack(packed)
    assert arrived.bid.__globals__ is not sys.modules["__main__"].__dict__
    assert arrived().bid() == result
    assert arrived.bid.__code__.co_filename == "cell"


def test_a_loose_module_counts_and_travels_by_its_content(kernel, tmp_path, monkeypatch):
    (tmp_path / "loose.py").write_text("SHARE = 3\ndef share():\n    return SHARE\n")
    monkeypatch.syspath_prepend(tmp_path)
    mine = kernel("import loose\ndef Mine():\n    return loose.share()")
    before, packed = digest(mine), pack(mine)
    sys.modules.pop("loose").SHARE = 4
    assert digest(mine) != before
    (tmp_path / "loose.py").unlink()
    assert unpack(packed)() == 3


def test_the_hash_stops_at_a_library_s_object(kernel):
    text = """
import random, numpy, networkx, threading
from random import gauss
from numpy.random import normal
from scipy.stats import norm
held = norm, norm(0, 2), gauss, normal, numpy.random.default_rng(), random.Random()
graph, lock = networkx.path_graph(3), threading.Lock()
def Mine():
    return held[0].rvs(), held[1].rvs(), gauss(), normal(), graph.degree(0), lock.locked()
"""
    mine = kernel(text)
    before = digest(mine)
    mine()
    assert digest(mine) == digest(kernel(text)) == before
    assert not is_whole(mine)
    assert is_whole(kernel("from random import gauss\nMine = lambda: gauss()"))
