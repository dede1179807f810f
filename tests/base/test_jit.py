"""Kernels work whatever has happened to their cache."""

import importlib.util
import sys

import pytest

from crowdbid.jit import awaits_cache, interpreted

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
    config = pytest.importorskip("numba").config
    monkeypatch.setattr(config, "CACHE_DIR", "")
    (tmp_path / "kernels.py").write_text(TEXT)

    def load():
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
    assert len(file.read_bytes()) > len(whole) * 0.9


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
