"""A folder of results, in format 1.

`manifest.json` says which jobs make up the tables. `jobs/NAME/` holds a finished job's Parquet
files and `job.json`, with its recipe and their checksums. `failures/NAME/` holds a failed job's
cause. A folder appears whole, by a rename, or not at all.
"""

from __future__ import annotations

import errno
import json
import logging
import math
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from hashlib import file_digest, sha256
from importlib import import_module
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from crowdbid.errors import InputError
from crowdbid.experiments.notation import object_text
from crowdbid.wording import typed

FORMAT = 1
MANIFEST = "manifest.json"
JOBS = "jobs"
FAILURES = "failures"
DOUBTS = "doubts"
"""The table of a job that has something to flag. Each `doubt` ends "Under MECHANISM, "."""

_LOCK = ".crowdbid.lock"
_DRAFT = ".crowdbid.draft"
_LITTER = {_LOCK, _DRAFT, ".DS_Store", "Thumbs.db"}
_FIELDS = {"name", "base", "given", "experiment", "keys", "mechanisms", "points", "versions"}


class Damaged(Exception):
    """A stored job is not as it was written. The message names the file."""


def to_json(value: Any) -> Any:
    """Nested values in strict JSON, which has no infinity and no dates: those become text."""
    if isinstance(value, Mapping):
        return {str(key): to_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, int | str) else object_text(value)


def from_json(value: Any) -> Any:
    """Undo `to_json` for infinity."""
    if isinstance(value, dict):
        return {key: from_json(each) for key, each in value.items()}
    if isinstance(value, list):
        return [from_json(each) for each in value]
    return float(value) if value in ("inf", "-inf") else value


def fingerprint(recipe: dict[str, Any]) -> str:
    """A hash of a recipe. Input files count by their content, wherever they lie."""
    same = json.loads(json.dumps(recipe), parse_float=_whole_if_can)
    if same["inputs"]:
        same["settings"]["scenario"]["source"] = None
    return sha256(json.dumps(same, sort_keys=True).encode()).hexdigest()[:16]


def _whole_if_can(text: str) -> int | float:
    return int(number) if (number := float(text)).is_integer() else number


def rounded(value: Any) -> Any:
    """Nested values with floats at 12 digits, so that 0.1 + 0.2 is the same setting as 0.3."""
    if isinstance(value, dict):
        return {key: rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [rounded(each) for each in value]
    return float(f"{value:.12g}") if isinstance(value, float) else value


@cache
def source_hash() -> str:
    """A hash of the code that makes rows. A clone can change while its version number stays."""
    paths = sorted(Path(import_module("crowdbid").__path__[0]).glob("*.py"))
    for package in ("jit", "plugins", "scenarios", "mechanisms", "regret", "agents", "experiments"):
        paths += sorted(Path(import_module(f"crowdbid.{package}").__path__[0]).rglob("*.py"))
    return sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def job_name(cell: str, replication: int) -> str:
    """The name of a job's folder, from its recipe's fingerprint."""
    return f"{cell}-{replication}"


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of a folder of results."""
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(
            f"{folder} has no {MANIFEST}, so it holds no results. "
            f"Name the {typed('--out of `crowdbid run`', '`out` of `run`')}."
        )
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError:
        manifest = None
    if not (isinstance(manifest, dict) and isinstance(manifest.get("format_version"), int)):
        manifest = {"format_version": FORMAT}
    if manifest["format_version"] > FORMAT:
        raise NewerFormat(
            f"{folder} has format {manifest['format_version']}, and this crowdbid reads up to "
            f"{FORMAT}. Upgrade crowdbid."
        )
    if not manifest.keys() >= _FIELDS:
        raise InputError(
            f"{path} is damaged, or is not crowdbid's. Run the experiment again to restore it."
        )
    return dict(manifest)


def require_task(folder: Path, manifest: Mapping[str, Any], task: str = "run") -> None:
    """Refuse a manifest, or a job's recipe, that another command than `task` has written."""
    if (found := manifest.get("task", "run")) != task:
        raise InputError(
            f"{folder} holds the results of `crowdbid {found}`, not of `crowdbid {task}`. "
            f"Give that folder to `crowdbid {found}`, or choose another."
        )


class NewerFormat(InputError):
    """The folder was written by a later release."""


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    """Replace the manifest in one step that a loss of power cannot split."""
    with _draft(folder) as draft:
        with (draft / MANIFEST).open("w", encoding="utf-8") as file:
            json.dump(manifest, file, indent=1, allow_nan=False)
            file.write("\n")
            file.flush()
            os.fsync(file.fileno())
        (draft / MANIFEST).replace(folder / MANIFEST)


def write_job(folder: Path, name: str, record: dict[str, Any], files: Mapping[str, bytes]) -> None:
    """Store a finished job. It is not synced: its checksums show what a loss of power has cut."""
    checksums = {file: sha256(data).hexdigest() for file, data in files.items()}
    with new_folder(folder, JOBS, name) as draft:
        for file, data in files.items():
            (draft / file).write_bytes(data)
        (draft / "job.json").write_text(json.dumps(record | {"files": checksums}))
    discard(folder, FAILURES, name)


def read_job(folder: Path, name: str) -> dict[str, Any]:
    """The record of a stored job, once its files have been checked against it."""
    path = folder / JOBS / name / "job.json"
    try:
        record: dict[str, Any] = json.loads(path.read_bytes())
        if job_name(fingerprint(record["recipe"]), record["replication"]) != name:
            raise Damaged(str(path))
        tables = set() if "task" in record["recipe"] else {"rounds.parquet", "carriers.parquet"}
        if not record["files"].keys() >= tables:
            raise Damaged(str(path))
        record["swept"] = list(record["swept"])
        for file, checksum in record["files"].items():
            with (path := path.with_name(file)).open("rb") as content:
                if file_digest(content, "sha256").hexdigest() != checksum:
                    raise Damaged(str(path))
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        raise Damaged(str(path)) from None
    return record


def read_failure(folder: Path, name: str) -> dict[str, Any]:
    """The record of a failed job. If that is damaged, its `error` says so."""
    try:
        return dict(json.loads((folder / FAILURES / name / "failure.json").read_bytes()))
    except (FileNotFoundError, ValueError):
        return {"error": "The record of this failure is damaged."}


def stored(folder: Path, kind: str) -> set[str]:
    """The names under `JOBS` or `FAILURES`."""
    return {path.name for path in (folder / kind).glob(f"{'[0-9a-f]' * 16}-*[0-9]")}


def discard(folder: Path, kind: str, name: str = "") -> None:
    """Remove one stored job or failure, or all, in one step."""
    if (path := folder / kind / name).exists():
        with _draft(folder) as draft:
            path.rename(draft / "old")


@contextmanager
def new_folder(folder: Path, kind: str, name: str) -> Iterator[Path]:
    """A folder to fill, which then takes the place of `folder/kind/name`."""
    discard(folder, kind, name)
    (folder / kind).mkdir(exist_ok=True)
    with _draft(folder) as draft:
        yield draft
        draft.rename(folder / kind / name)


@contextmanager
def _draft(folder: Path) -> Iterator[Path]:
    draft = folder / _DRAFT
    shutil.rmtree(draft, ignore_errors=True)
    try:
        draft.mkdir()
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def claim(folder: Path) -> Iterator[dict[str, Any] | None]:
    """Hold a folder for one run, and give its manifest if it has a sound one.

    The folder must be new, empty, or one of results. The lock ends with the process that holds it.
    """
    _previous(folder)
    lock, other = FileLock(folder / _LOCK, timeout=0), f"another {typed('--out', '`out`')}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if _can_lock(folder / _LOCK):
            lock.acquire()
        else:
            logging.getLogger("crowdbid").warning(
                "The file system of %s has no locks. Start no second run on that folder.", folder
            )
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it, or choose {other}."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose {other}.") from None
    try:
        yield _previous(folder)
    finally:
        lock.release()


def _can_lock(path: Path) -> bool:
    """Ask the system, since some versions of filelock take a lack of locks for one that is held."""
    if sys.platform != "win32":
        import fcntl

        with path.open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno in (errno.EAGAIN, errno.EACCES)
    return True


def _previous(folder: Path) -> dict[str, Any] | None:
    try:
        return read_manifest(folder)
    except NewerFormat:
        raise
    except InputError:
        # Jobs describe themselves, so a run can restore a lost manifest.
        others = folder.is_dir() and any(each.name not in _LITTER for each in folder.iterdir())
        if folder.is_file() or (others and not stored(folder, JOBS)):
            raise InputError(
                f"{folder} exists and holds something other than crowdbid's results. "
                f"Choose a new or empty folder with {typed('--out', '`out`')}."
            ) from None
        return None


def is_shipped_game(source: Path) -> bool:
    """Whether a stored source is one of the presets' games, in this installation or another."""
    return source.parts[-4:-1] == ("config", "presets", "games")
