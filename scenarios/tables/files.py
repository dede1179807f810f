"""The files of one source: finding them by name, reading each once, and hashing what was read."""

from __future__ import annotations

from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path

from crowdbid.errors import InputError, suggest
from crowdbid.scenarios import limits
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.tables.cells import Cells, Delimited, Workbook
from crowdbid.scenarios.tables.header import Column, find_header, fold
from crowdbid.scenarios.tables.problems import Problems, shown
from crowdbid.scenarios.tables.table import Table
from crowdbid.scenarios.tables.text import decode, read_bytes, unify_lines

TABLE_KEYS = ("columns", "decimal", "encoding")
_TABLE_SUFFIXES = {"csv", "tsv", "tab", "txt", "xlsx", "xlsm", "xlsb", "xls", "ods"}


class Files:
    """A folder, a workbook whose sheets stand for files, or a single other file."""

    def __init__(self, path: Path, settings: ScenarioSettings) -> None:
        self.path, self.settings = path, settings
        self.hashes: dict[str, str] = {}
        self.problems = Problems()
        self.book: Workbook | None = None
        self.paths: list[Path] = []
        self._own: dict[str, str] = {}
        self._matched: set[str] = set()
        self._data = b""
        if path.is_dir():
            self.paths = listing(path)
        elif Workbook.recognises(data := self._read(path)):
            self.book = Workbook(str(path), data)
        else:
            self._data = data

    def _read(self, path: Path) -> bytes:
        data = read_bytes(path)
        self.hashes[path.name] = sha256(data).hexdigest()
        return data

    def text(self, path: Path) -> str:
        """The text of a CATS or TNTP file. Their data is ASCII, so any code page will do."""
        data = self._data if path == self.path else self._read(path)
        return unify_lines(decode(data, str(path), "latin-1"))

    def find(self, *names: str) -> str | None:
        """The one file or sheet that is called by one of these names."""
        wanted = set(map(fold, names))
        found = [
            entry
            for entry in (self.book.titles if self.book else [path.name for path in self.paths])
            for stem, *suffixes in [entry.casefold().split(".")]
            if fold(stem) in wanted and set(suffixes) <= _TABLE_SUFFIXES
        ]
        if len(found) > 1:
            raise InputError(f"{self.path} has both {found[0]} and {found[1]}. Keep only one.")
        return found[0] if found else None

    def cells(self, *names: str) -> Cells:
        """The rows of the table that is called by one of these names."""
        entry = self.find(*names)
        if entry is None:
            what = f"sheet {names[0]!r}" if self.book else f"{names[0]}.csv"
            raise InputError(f"{self.path} has no {what}. It holds {self.contents}.")
        if self.book:
            return self.book.sheet(entry)
        path = self.path / entry
        data = self._read(path)
        if not Workbook.recognises(data):
            limits.at_most(data.count(b"\n"), limits.MAX_LINES, f"lines in {path}", "Use a part.")
            return Delimited(
                str(path), decode(data, str(path), self.settings.encoding).encode(errors="replace")
            )
        book = Workbook(str(path), data)
        titles = [title for title in book.titles if fold(title) in map(fold, names)]
        sheets = [sheet for sheet in map(book.sheet, titles or book.titles) if sheet.values]
        if len(sheets) != 1:
            raise InputError(f"{path} has {len(sheets)} sheets with data. Name one {names[0]!r}.")
        return sheets[0]

    def table(
        self, cells: Cells, columns: Sequence[Column], limit: int, further: bool = False
    ) -> Table:
        """Those of `columns` that the cells have, in at most `limit` rows, and `further` ones."""
        header = find_header(cells, columns, self._own)
        self._matched |= {
            name
            for name, at in header.positions.items()
            if name in self._own and fold(self._own[name]) == fold(header.cells[at])
        }
        return Table(cells, header, columns, self.problems, self.settings.decimal, limit, further)

    def name_columns(self, columns: Sequence[Column]) -> dict[str, str]:
        """Check `scenario.columns` against all of a format's columns. Either side may be ours."""
        ours = [column.name for column in columns]
        for key, value in self.settings.columns.items():
            name, own = (value, key) if key not in ours and value in ours else (key, value)
            if name not in ours:
                hint = suggest(key, ours)
                raise InputError(f"scenario.columns.{key}: this source has no such column. {hint}")
            self._own[name] = own
        return self._own

    def check(self) -> None:
        """Raise for the faults found so far. Call it once every table has been opened."""
        for name in sorted(self._own.keys() - self._matched):
            fault = (
                f"no table has a column {shown(self._own[name])}. Correct or remove the setting."
            )
            self.problems.add(f"scenario.columns.{name}", fault)
        self.problems.check()

    @property
    def contents(self) -> str:
        """The names of the first files or sheets, for a message."""
        names = self.book.titles if self.book else [path.name for path in self.paths]
        return ", ".join(map(shown, names[:10])) + ", ..." * (len(names) > 10) or "no file"


def listing(folder: Path) -> list[Path]:
    """A folder's files, without the hidden ones and Excel's lock files."""
    try:
        found = sorted(folder.iterdir())
        return [path for path in found if not path.name.startswith((".", "~$")) and path.is_file()]
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None
