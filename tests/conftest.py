import signal
from pathlib import Path
from typing import NamedTuple

import pytest

from crowdbid.cli import main

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_configure():
    # A shell's background job ignores Ctrl-C, and so would every process that a test starts.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data, which is not part of the project."""
    if not SHARED.is_dir():
        pytest.skip("the outside data in ../shared/data is absent")
    return SHARED


class Ran(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def crowdbid(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return Ran(stop.value.code or 0, *capsys.readouterr())

    return run
