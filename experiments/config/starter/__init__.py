"""A small study with a rule and a strategy, as a starting point for a user's own."""

from importlib.resources import files
from pathlib import Path

from crowdbid.errors import InputError

_FILES = ("study.toml", "my_rule.py", "my_strategy.py")


def write_starter(folder: Path | str) -> list[Path]:
    """Write a small study with a rule and a strategy to edit. No existing file is touched.

    Args:
        folder: Where the files go. It is made if need be.

    Returns:
        The paths written, with the experiment's file first.
    """
    paths = [Path(folder) / name for name in _FILES]
    for path in paths:
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists already. Choose another folder.")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    for path in paths:
        path.write_bytes(files(__name__).joinpath(path.name).read_bytes())
    return paths
