"""Plug-in files, the files beside them, and modules that are edited while Python runs."""

import importlib
import pickle
import shutil
import subprocess
import sys
import time

import pytest

from crowdbid import InputError
from crowdbid.plugins import locate

MAIN = """\
import json, numpy
import helpers
import tools.deep
from . import near
from plain.inner import FIVE

def value():
    from late import SIX
    return [helpers.ONE, helpers.again(), tools.deep.THREE, near.FOUR, FIVE, SIX, numpy.int8(7)]

TWO = 2
"""
BESIDE = {
    "helpers.py": "ONE = 1\ndef again():\n    import rule\n    return rule.TWO\n",
    "tools/__init__.py": "",
    "tools/deep.py": "from .deeper import THREE",
    "tools/deeper.py": "THREE = 3",
    "near.py": "FOUR = 4",
    "plain/inner.py": "FIVE = 5",
    "late.py": "SIX = 6",
}
IGNORED = dict.fromkeys(("unused.py", "json.py", "numpy.py"), "1 / 0")


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def find(spec):
    return locate(str(spec), "mechanisms", {})


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield tmp_path
    for name in ("mine", "helpers"):
        sys.modules.pop(name, None)


def test_the_files_that_a_plug_in_imports_are_hashed_and_travel(tmp_path):
    write(tmp_path / "a", {"rule.py": MAIN} | BESIDE | IGNORED)
    plugin = find(tmp_path / "a/rule.py:value")
    assert plugin.beside.keys() == BESIDE.keys()
    shutil.rmtree(tmp_path / "a")
    assert pickle.loads(pickle.dumps(plugin)).load()() == [1, 2, 3, 4, 5, 6, 7]
    assert "helpers" not in sys.modules


def test_equal_files_in_two_folders_stay_apart(tmp_path):
    text = "import pathlib, helpers\nvalue = pathlib.Path(__file__).parent.name, helpers.N"
    for folder, number in (("a", 1), ("b", 1), ("c", 2), ("a", 3)):
        write(tmp_path / folder, {"rule.py": text, "helpers.py": f"N = {number}"})
        assert find(tmp_path / folder / "rule.py:value").load() == (folder, number)


def test_no_import_hook_is_installed(tmp_path):
    write(tmp_path, {"rule.py": MAIN} | BESIDE)
    find(tmp_path / "rule.py:value").load()()
    assert not [each for each in sys.meta_path if "crowdbid." in type(each).__module__]


def test_a_module_keeps_its_name_through_an_edit(tmp_path):
    found = []
    for number in (1, 2):
        write(tmp_path, {"rule.py": "from a import *", "a.py": f"value = __name__, {number}"})
        found.append(find(tmp_path / "rule.py:value").load())
    assert found == [(found[0][0], 1), (found[0][0], 2)]


@pytest.mark.slow
def test_a_cached_numba_function_beside_survives_edits_and_plain_imports(tmp_path):
    fast = "import numba\nfrom rates import N\n@numba.njit(cache=True)\ndef f():\n    return N"
    write(tmp_path, {"rule.py": "from fast import f", "fast.py": fast, "rates.py": "N = 1"})
    plain = "import sys; sys.path.append('.'); from fast import f"
    plugin = "from crowdbid.plugins import locate; f = locate('rule.py:f', '', {}).load()"

    def value(code):
        command = [sys.executable, "-BP", "-c", f"{code}; print(f())"]
        return int(subprocess.check_output(command, cwd=tmp_path))

    assert [value(plugin), value(plain), value(plugin)] == [1, 1, 1]
    write(tmp_path, {"rule.py": "from fast import f  # A comment.", "rates.py": "N = 2"})
    assert value(plugin) == 2


def test_an_error_beside_shows_its_own_line(tmp_path):
    write(tmp_path, {"rule.py": "import helpers", "helpers.py": "\n1 / 0"})
    with pytest.raises(InputError, match=r'helpers.py", line 2.*\n +1 / 0'):
        find(tmp_path / "rule.py:value").load()


def test_a_helper_that_the_caller_has_imported_is_shared_until_it_is_edited(site):
    write(site, {"rule.py": "import helpers\nvalue = lambda: helpers.N", "helpers.py": "N = 1"})
    importlib.import_module("helpers").N = 2
    assert find(site / "rule.py:value").load()() == 2
    later(site / "helpers.py", "N = 3")
    assert find(site / "rule.py:value").load()() == 3


def later(path, text):
    """Write a file once the file system's coarse clock has moved on."""
    time.sleep(0.02)
    path.write_text(text)


@pytest.mark.parametrize("first", [lambda: find("mine:N"), lambda: importlib.import_module("mine")])
def test_an_edited_module_runs_its_new_text(site, first):
    write(site, {"mine.py": "N = 1; OLD = 0"})
    first()
    later(site / "mine.py", "N = 2; NEW = 0")
    assert find("mine:N").load() == 2
    with pytest.raises(InputError, match="defines no 'OLD'"):
        find("mine:OLD").load()


def test_an_unedited_module_keeps_what_the_caller_has_set(site):
    write(site, {"mine.py": "N = 1"})
    importlib.import_module("mine").N = 5
    assert [find("mine:N").load() for _ in range(2)] == [5, 5]
