"""The examples in docstrings run."""

import doctest
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = ("base", "scenarios", "mechanisms", "regret", "agents", "experiments", "plots", "cli")


def test_each_example_prints_what_it_shows():
    paths = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    paths = [path.relative_to(ROOT) for path in paths if ">>> " in path.read_text("utf-8")]
    assert Path("base", "market.py") in paths
    for path in paths:
        name = ".".join(path.with_suffix("").parts).removeprefix("base.")
        failed, tried = doctest.testmod(import_module(f"crowdbid.{name}"))
        assert failed == 0 < tried, path
