"""The errors that crowdbid raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from importlib.util import find_spec
from typing import Any


class CrowdbidError(Exception):
    """A failure whose message alone tells the user what happened."""


class InputError(CrowdbidError, ValueError):
    """A file, setting or argument is wrong. The message names the cause and the mend."""


class PluginError(CrowdbidError):
    """A mechanism or strategy raised an exception or broke its contract."""

    bids: Any = None
    """The `Bids` on which a mechanism failed, if one did."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists the choices if none is near."""
    known = sorted(choices)
    if nearest := get_close_matches(word, known, n=1):
        return f"Did you mean {nearest[0]!r}?"
    if not known:
        return "There is none to choose from."
    return f"Choose from: {', '.join(known[:30])}{', ...' * (len(known) > 30)}."


def require_extra(module: str, extra: str) -> None:
    """Raise an error with the install command unless `module`, part of `extra`, is installed."""
    if find_spec(module) is None:
        raise InputError(
            f"This needs the {extra!r} extra. In your clone of crowdbid, run: "
            f'pip install ".[{extra}]"'
        )
