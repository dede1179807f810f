"""The tables of one source: finding them by name, reading each once, and telling what was not."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from hashlib import sha256
from pathlib import Path

from crowdbid.errors import InputError, suggest
from crowdbid.scenarios import limits
from crowdbid.scenarios.in_memory import GivenTables
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.tables.cells import Cells, Delimited, FrameCells, SheetCells
from crowdbid.scenarios.tables.header import Header, InputColumn, find_header, fold
from crowdbid.scenarios.tables.problems import READ, UNUSED, Problems, few, shown
from crowdbid.scenarios.tables.table import Table
from crowdbid.scenarios.tables.text import decode, read_bytes, unify_lines
from crowdbid.scenarios.tables.workbook import Workbook
from crowdbid.scenarios.timetable import DaySettings

TABLE_KEYS = ("columns", "decimal", "encoding", "skip_bad_rows")
_PLAIN = {"csv", "tsv", "tab", "txt", "xlsx", "xlsm", "xlsb", "xls", "ods"}
_SUFFIXES = _PLAIN | {"gz", "parquet", "pq"}
_LIKE_A_TABLE = re.compile(
    r"\.(csv|tsv|tab|xls.?|ods|parquet|pq|feather|arrow|gz)\b"
    r"|(order|bid|carrier|driver|courier|place|time|matrix|dist|durat).*\.(txt|json|np.|zip|pkl|dat)$"
)
_OURS = re.compile(r"(bids|carriers|couriers|drivers|places|travel.?times?)\.")


class SourceFiles:
    """A folder, a workbook or DataFrames, whose `entries` are its tables; or one other file.

    `flaws` are doubts that a run on this source must carry. `day` is set if rounds are days.
    `sample` keeps the sample of a long table of orders.
    """

    def __init__(
        self, source: Path | GivenTables, settings: ScenarioSettings, day: DaySettings | None = None
    ) -> None:
        self.path, self.settings, self.day = Path(source), settings, day
        self.hashes: dict[str, str] = {}
        self.problems = Problems({} if settings.skip_bad_rows else None)
        self.flaws = self.problems.flaws
        self.book: Workbook | None = None
        self.paths: list[Path] = []
        self.data: bytes | None = None
        self.sample: Cells | None = None
        self._cells: dict[str, Cells] = {}
        self._used: set[str] = set()
        self._tables: list[Table] = []
        self._own: dict[str, str] = {}
        self._matched: set[str] = set()
        if isinstance(source, GivenTables):
            self.hashes |= source.hashes
            self._cells = {
                name: FrameCells.of(name, table) for name, table in source.tables.items()
            }
            self.entries = list(self._cells)
        elif source.is_dir():
            self.paths = listing(source)
            self.entries = [path.name for path in self.paths]
        elif Workbook.recognises(data := self._read(source)):
            self.book = Workbook(str(source), data)
            self.entries = self.book.titles
        else:
            self.data, self.entries = data, [source.name]

    def _read(self, path: Path) -> bytes:
        data = read_bytes(path)
        self.hashes[path.name] = sha256(data).hexdigest()
        return data

    def text(self, path: Path) -> str:
        """The text of a CATS or TNTP file. Their data is ASCII, so any code page will do."""
        data = self.data if path == self.path and self.data is not None else self._read(path)
        return unify_lines(decode(data, str(path), "latin-1"))

    def find(self, *names: str) -> str | None:
        """The file or sheet that is called by the first of these names that any is."""
        hidden = self.book.hidden if self.book else set()
        for name in map(fold, names):
            # What is shown goes before what is hidden, and a plain file before a packed one.
            ranked = sorted(
                (entry in hidden or not set(suffixes) <= _PLAIN, entry)
                for entry in self.entries
                for stem, *suffixes in [entry.casefold().split(".")]
                if fold(stem) == name and set(suffixes) <= _SUFFIXES
            )
            found = [entry for rank, entry in ranked if rank == ranked[0][0]]
            if found and found[0] in hidden:
                found += [e for e in self.entries if e not in hidden and fold(e).startswith(name)]
            if len(found) > 1:
                first = f"the hidden sheet {found[0]}" if found[0] in hidden else found[0]
                raise InputError(f"{self.path} has both {first} and {found[1]}. Keep only one.")
            if found:
                return found[0]
        return None

    def only(self) -> str | None:
        """The source's one table, whatever it is called, if it has no other."""
        tables = self._table_entries()
        if self.book:
            tables = [e for e in tables if e not in self.book.hidden and self.rows_of(e).lines]
        return tables[0] if len(tables) == 1 else None

    def _table_entries(self) -> list[str]:
        return [e for e in self.entries if not self.paths or _LIKE_A_TABLE.search(e.casefold())]

    def cells(self, *names: str) -> Cells:
        """The rows of the table that is called by one of these names."""
        entry = self.find(*names)
        if entry is None:
            what = f"{names[0]}.csv" if self.paths else f"table {names[0]!r}"
            mend = ""
            if self.data is not None:
                mend = " For several tables, give the folder that holds them all."
            raise InputError(f"{self.path} has no {what}. It holds {self.contents}.{mend}")
        return self.use(entry)

    def use(self, entry: str) -> Cells:
        """The rows of an entry, which then counts as used."""
        cells = self.rows_of(entry)
        if entry not in self._used and self.book and entry in self.book.hidden:
            self.problems.note(READ, f"the sheet {shown(entry)}, though it is hidden")
        if entry not in self._used and isinstance(cells, SheetCells) and cells.hidden:
            rows = few(map(str, cells.hidden), most=5)
            self.problems.note(READ, f"the hidden rows of {self.short(cells.name)} too ({rows})")
        self._used.add(entry)
        return cells

    def rows_of(self, entry: str) -> Cells:
        """The rows of an entry."""
        if entry not in self._cells:
            self._cells[entry] = self.book.sheet(entry) if self.book else self._load(entry)
        return self._cells[entry]

    def _load(self, entry: str) -> Cells:
        path = self.path / entry if self.data is None else self.path
        data = self._read(path) if self.data is None else self.data
        if data.startswith(b"PAR1"):
            return FrameCells.parquet(str(path), data)
        if not Workbook.recognises(data):
            limits.at_most(data.count(b"\n"), limits.MAX_LINES, f"lines in {path}", "Use a part.")
            if data.isascii() and b"\0" not in data and not data.endswith(b"\x1a"):
                return Delimited(str(path), data)  # Decoding would only copy it twice.
            text = decode(data, str(path), self.settings.encoding)
            return Delimited(str(path), text.encode(errors="replace"))
        book, name = Workbook(str(path), data), entry.partition(".")[0]
        visible = [title for title in book.titles if title not in book.hidden]
        titles = [title for title in visible if fold(title) == fold(name)] or visible
        sheets = {title: sheet for title in titles if (sheet := book.sheet(title)).lines}
        if len(sheets) != 1:
            whole = ", or give the workbook itself as the source" if sheets else ""
            raise InputError(
                f"{path} shows {len(sheets)} sheets with data. Name one {name!r}{whole}."
            )
        rest = [title for title in book.titles if title not in titles]
        self.entries = self.entries + [f"{entry}, {_sheet(book, title)}" for title in rest]
        return next(iter(sheets.values()))

    def header(self, cells: Cells, columns: Sequence[InputColumn]) -> Header:
        """Where the cells have these columns, by our names or the user's."""
        return find_header(cells, columns, self._own)

    def table(
        self, cells: Cells, columns: Sequence[InputColumn], limit: int, further: bool = False
    ) -> Table:
        """Those of `columns` that the cells have, in at most `limit` rows, and `further` ones."""
        header = self.header(cells, columns)
        self._matched |= {
            name
            for name, at in header.positions.items()
            if name in self._own and fold(self._own[name]) == fold(header.cells[at])
        }
        table = Table(cells, header, columns, self.problems, self.settings.decimal, limit, further)
        self._tables.append(table)
        if not len(table):
            self.flaws.append(f"{table.name} has a header, but no rows.")
        return table

    def name_columns(self, columns: Sequence[InputColumn]) -> Mapping[str, str]:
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
            if own := self._own[name]:
                fault = f"no table has a column {shown(own)}. Correct or remove the setting."
                self.problems.add(f"scenario.columns.{name}", fault)
        self.problems.check()

    def again(self) -> None:
        """Forget the last reading, bar the rows that it found bad."""
        self.problems = Problems(self.problems.skipped)
        self._tables, self._used, self.flaws = [], set(), self.problems.flaws

    def tell(self) -> None:
        """Say in one note how the tables were read, and what was not."""
        if not self._tables:
            return
        for table in self._tables:
            table.account(self.short(table.name))
        left = [entry for entry in self._table_entries() if entry not in self._used]
        if book := self.book:
            left = [_sheet(book, entry) for entry in left if self._may_hold_data(book, entry)]
        elif self.data is not None:
            beside = [path.name for path in listing(self.path.parent) if path != self.path]
            if ours := [name for name in beside if _OURS.match(name.casefold())]:
                left = [f"{few(ours)} beside it (for those, name the folder)"]
        if left:
            self.problems.note(UNUSED, few(left))
        self.problems.tell(str(self.path))

    def _may_hold_data(self, book: Workbook, title: str) -> bool:
        try:
            return bool(book.sheet(title).lines)
        except InputError:
            return True

    def short(self, name: str) -> str:
        """A table's name without the source's."""
        return name.removeprefix(str(self.path)).lstrip("/\\, ") or self.path.name

    @property
    def contents(self) -> str:
        """The names of the first files or sheets, for a message."""
        return few(map(shown, self.entries)) or "no file"


def _sheet(book: Workbook, title: str) -> str:
    kind = "hidden sheet" if title in book.hidden else "sheet"
    return f"the {kind} {shown(title)}"


def listing(folder: Path) -> list[Path]:
    """A folder's files, without the hidden ones and Excel's lock files."""
    try:
        found = sorted(folder.iterdir())
        return [path for path in found if not path.name.startswith((".", "~$")) and path.is_file()]
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None
