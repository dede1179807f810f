"""Messages, with commands and advice written as the reader would type them."""

import re
import shlex
import sys
from contextlib import suppress
from contextvars import ContextVar

COMMAND_LINE: ContextVar[bool] = ContextVar("command_line", default=False)
"""Whether the user came through the command line, and not through Python."""


def typed(flag: str, argument: str) -> str:
    """Of two ways to say one thing, as in `typed("--out", "`out`")`, the one for this user."""
    return flag if COMMAND_LINE.get() else argument


def remark(text: str, end: str = "\n") -> None:
    """Write to stderr. If that is closed or full, the work goes on all the same."""
    with suppress(OSError, ValueError):
        print(text, end=end, file=sys.stderr, flush=True)


def command_text(*words: object) -> str:
    """A command in the quoting of this platform's shell."""
    quote = _for_windows if sys.platform == "win32" else shlex.quote
    return " ".join(quote(str(word)) for word in words)


def _for_windows(word: str) -> str:
    """cmd knows only double quotes, and PowerShell also gives brackets and commas a meaning."""
    if re.fullmatch(r"[\w./\\:=+-]+", word):
        return word
    # Backslashes count double before a quote. A doubled quote keeps cmd inside the quoted word.
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'
