"""The folder of results, as `run` and `equilibrium` both choose it and speak of it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from crowdbid.cli.terminal import complain


def default_folder(source: str, name: str) -> Path:
    """The source itself if it is a folder to resume, and otherwise `results/NAME`."""
    from crowdbid.experiments.config.loading import presets
    from crowdbid.experiments.results.storage import MANIFEST

    resumed = source not in presets() and Path(source, MANIFEST).is_file()
    return Path(source) if resumed else Path("results", name)


@contextmanager
def resumable(out: Path, overwrite: bool) -> Iterator[None]:
    """On Ctrl-C inside the block, say how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        again = "the command without --overwrite" if overwrite else "the same command"
        complain(f"Stopped. Finished jobs are kept in {out}: {again} goes on from there.")
        raise


def warn_of_old_report(out: Path) -> None:
    """For a command that draws no report."""
    if (out / "report.html").exists():
        complain("Warning: the report there is an earlier run's. `crowdbid report` redraws it.")
