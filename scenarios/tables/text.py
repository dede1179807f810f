"""Users' files as text, whatever their encoding and line ends."""

from __future__ import annotations

import codecs
import gzip
import io
import logging
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from crowdbid.errors import InputError
from crowdbid.scenarios.limits import MAX_FILE_BYTES

log = logging.getLogger("crowdbid")

NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
"""A number in a format that programs write."""

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
_NOT_WESTERN = re.compile(
    r"[¡-ÿ]{3}|[£¥¯±³¹¾÷ƒ][a-zà-ÿ]{2}|[ƒ†‡‰\u02c6\u02dc\u2039\u203a][^\0-\x7f]"
)
"""Runs of accents, or signs inside words: what other scripts look like when read as cp1252."""


def read_text(path: Path | str) -> str:
    """The text of a file, without a byte-order mark, and with every line end a newline."""
    path = Path(path)
    return unify_lines(decode(read_bytes(path), str(path), mend="Save it as UTF-8."))


def read_bytes(path: Path) -> bytes:
    """The content of a file within the size limit, unpacked if it is gzip."""
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            # A pipe has no size, so it is read up to the limit.
            data = b"" if size > MAX_FILE_BYTES else file.read(size or MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if data.startswith(b"\x1f\x8b"):
        data = _unpacked(path, data)
    if max(size, len(data)) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB. Use a part of it."
        )
    return data


def _unpacked(path: Path, data: bytes) -> bytes:
    """At most a little more than the size limit of a gzip file's content."""
    whole = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while whole.tell() <= MAX_FILE_BYTES and whole.write(file.read(1 << 22)):
                pass
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}.") from None
    return whole.getvalue()


def unify_lines(text: str) -> str:
    """The text with Windows and old Mac line ends as newlines."""
    return text.replace("\r\n", "\n").replace("\r", "\n")


def numbered_lines(text: str, comment: str) -> Iterator[tuple[int, str]]:
    """Each line that has more than a comment or a code fence, trimmed, with its number from 1."""
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.partition(comment)[0].strip()) and not line.startswith("```"):
            yield number, line


def decode(
    data: bytes,
    name: str,
    encoding: str | None = None,
    mend: str = 'Save it as UTF-8, or set scenario.encoding to its code page, such as "cp1251".',
) -> str:
    """Decode by the file's own mark, else as UTF-8, as `encoding`, or by a guess with a warning."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or _unmarked_utf16(data) or "utf-8"
    try:
        try:
            text = data.decode(codec)
        except UnicodeError:
            if marked or not encoding:
                raise
            text = data.decode(codec := encoding)
    except UnicodeError as error:
        at = getattr(error, "start", 0)
        line = data.count(b"\n", 0, at) + 1
        guess = None if marked or encoding or b"\0" in data else _code_page(data)
        if guess is None:
            fault = f"{data[max(at - 8, 0) : at + 8]!r} is not {codec} text"
            raise InputError(f"{name}, line {line}: {fault}. {mend}") from None
        text = data.decode(guess)
        word = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)
        log.warning(
            f"{name} is not UTF-8, and was read as {guess}: line {line} has "
            f"{word[0] if word else ''!r}. Is that wrong? {mend}"
        )
    if "\0" in text:
        raise InputError(f"{name} is not a text file: it holds zero bytes. Save it as UTF-8.")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 8 or min(even, odd) > len(head) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _code_page(data: bytes) -> str | None:
    """The Windows code page, if the text shows it. Detectors need more than a few words."""
    foreign = len(data) - len(data.decode("ascii", errors="ignore"))
    if len(data) - len(data.decode(errors="ignore").encode()) <= foreign / 2:
        return None  # Mostly UTF-8, with stray bytes that no one code page explains.
    with suppress(UnicodeError):
        if not _NOT_WESTERN.search(data.decode("cp1252")):
            return "cp1252"
    if foreign < 200:
        return None
    from charset_normalizer import from_bytes

    match = from_bytes(data, cp_isolation=[*_CODE_PAGES, "gbk"]).best()
    return match.encoding if match else None
