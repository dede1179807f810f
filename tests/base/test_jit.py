"""Kernels work whatever has happened to their cache."""

import importlib.util
import subprocess
import sys

import pytest

from crowdbid.jit import awaits_cache, interpreted, kernels

TEXT = """\
from crowdbid.jit import inner, kernel

@inner
def twice(x):
    return 2 * x

@kernel
def odd(x):
    return twice(x) + 1
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports the kernel anew, as a new process would."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "kernels.py").write_text(TEXT)

    def load():
        monkeypatch.setattr(kernels, "_SOURCES", {})
        spec = importlib.util.spec_from_file_location("kernels", tmp_path / "kernels.py")
        monkeypatch.setitem(sys.modules, "kernels", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.odd

    return load


@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_a_cache_file_that_was_cut_short_is_made_again(load, tmp_path, kind):
    assert awaits_cache(load())
    assert load()(1) == 3
    assert not awaits_cache(load())
    (file,) = tmp_path.rglob(f"*.{kind}")
    whole = file.read_bytes()
    file.write_bytes(whole[: len(whole) // 2])
    assert load()(2) == 5
    assert load()(3) == 7
    assert len(file.read_bytes()) > len(whole) * 0.9


def test_a_damaged_file_for_later_argument_types_stops_nothing(load, tmp_path):
    odd = load()
    assert (odd(1), odd(0.25)) == (3, 1.5)
    (file,) = tmp_path.rglob("*.2.nbc")
    file.write_bytes(b"")
    odd = load()
    assert (odd(1), odd(0.25)) == (3, 1.5)


def test_a_file_edited_after_its_import_does_not_get_the_old_code(load, tmp_path):
    odd = load()
    (tmp_path / "kernels.py").write_text(TEXT.replace("2 * x", "4 * x"))
    assert (odd(1), load()(1)) == (3, 5)


def test_an_edit_to_a_neighbouring_file_does_not_get_the_old_code(load, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "kernels.py").write_text("from steps import STEP\n" + TEXT.replace("+ 1", "+ STEP"))
    for step in 1, 100:
        (tmp_path / "steps.py").write_text(f"STEP = {step}\n")
        assert load()(0) == step
        del sys.modules["steps"]


FULL_DISK = """\
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))  # An index fits, and code does not.
"""


@pytest.mark.slow
def test_a_failed_write_never_brings_back_old_code(tmp_path):
    pytest.importorskip("resource")

    def value(added, first=""):
        (tmp_path / "kernels.py").write_text(TEXT.replace("+ 1", f"+ {added}"))
        command = [sys.executable, "-B", "-c", f"{first}import kernels; print(kernels.odd(0))"]
        return int(subprocess.check_output(command, cwd=tmp_path))

    assert [value(1), value(100, FULL_DISK), value(100)] == [1, 100, 100]


def test_no_folder_need_be_writable(load, tmp_path, monkeypatch):
    # No user, not even root, can make a folder inside a file.
    (blocked := tmp_path / "__pycache__").write_text("")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(blocked))
    assert not awaits_cache(odd := load())
    assert odd(1) == 3
    assert len(odd.signatures) == 1


def test_tiny_work_runs_as_plain_python_until_its_time_is_up(load):
    odd = load()
    with interpreted(60):
        assert (odd(1), odd.signatures) == (3, [])
    with interpreted(0):
        assert (odd(1), len(odd.signatures)) == (3, 1)
