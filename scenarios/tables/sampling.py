"""A sample of a table that is too long to read cell by cell, such as a month of a city's trips."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.scenarios import limits
from crowdbid.scenarios.tables.cells import Cells, RawCells, Row
from crowdbid.scenarios.tables.dates import FEWEST_SECONDS, MOST_SECONDS, PLACEHOLDERS, has_date
from crowdbid.scenarios.tables.header import Header
from crowdbid.seeds import stream

POOL = 10_000
"""Rows in a sample, unless rounds need more. Checking them takes about as long as the scan."""

_SPARE = 1.25
"""A sample has so many times the rows that a round takes, since some may be bad."""

_MOST_DATES = 20_000
"""More distinct values than this, over fifty years' worth, are no dates."""

_HOUR = r"(^|[Tt]|,? +)\d\d?( ?[AaPp]\.?[Mm]\.?)?$"
_DATE = re.compile(r"\d[-/. ]+\w+[-/., ]+\d|\d[-/]\d|[a-z] \d")
_SECONDS_A_DAY = 86_400


@dataclass(frozen=True)
class Sample:
    """Some `rows` of a table that has `total` of them, on so many `dates`.

    `weights` has, by a row's number, how many rows of the table it stands for.
    """

    whole: Cells
    rows: list[Row]
    total: int
    dates: int
    weights: dict[int, float]

    @property
    def name(self) -> str:
        return self.whole.name

    @property
    def lines(self) -> int:
        return len(self.rows)

    def heads(self) -> Iterator[tuple[str, list[Row]]]:
        return self.whole.heads()

    def below(self, separator: str, header: int) -> Iterator[Row]:
        return iter(self.rows)


def sample_rows(
    cells: RawCells, header: Header, timed: int | None, form: str | None, wanted: int, by_date: bool
) -> Cells:
    """A uniform sample for rounds of `wanted` rows, or one of each date of the column at `timed`.

    Each row has a fixed random priority, and the first by priority are kept. So a file always gives
    the same sample, and a larger one contains a smaller one.
    """
    numbers, values = cells.column(header.separator, header.row, timed)
    if min(len(numbers), cells.lines - header.row) <= limits.MAX_ORDERS:
        return cells  # Only its title, blank rows or line breaks in cells made it seem too long.
    dates = date_codes(values, form) if timed is not None else np.zeros(len(numbers), np.int64)
    groups = dates if by_date else np.zeros_like(dates)
    sizes = np.bincount(groups)
    quota = max(POOL // int(np.count_nonzero(sizes)), int(np.ceil(wanted * _SPARE)))
    priority = stream(0, "sample of a table").random(len(numbers))
    # Sorting every row would be slow. Twice the quota and 100 more is as good as sure to be enough.
    rows = np.flatnonzero(priority * sizes[groups] < 2 * quota + 100)
    rows = rows[np.lexsort((priority[rows], groups[rows]))]
    rank = np.arange(len(rows)) - np.searchsorted(groups[rows], groups[rows])
    chosen = np.sort(rows[rank < quota])
    kept = list(cells.below(header.separator, header.row, numbers[chosen]))
    shares = np.maximum(sizes[groups[chosen]] / quota, 1)
    weights = dict(zip(numbers[chosen].tolist(), shares.tolist(), strict=True))
    return Sample(cells, kept, len(numbers), count_dates(dates), weights)


def count_dates(codes: Ints) -> int:
    """How many dates there are among `date_codes`."""
    return int(np.count_nonzero(np.bincount(codes)[1:]))


def date_codes(values: Any, form: str | None) -> Ints:
    """A number from 1 for each date in a list of cells or an Arrow array, and 0 for no date.

    This only tells dates apart, so it need not know which part is the month, and refuses nothing.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    values = pa.array(values, pa.string()) if isinstance(values, list) else values
    if pa.types.is_time(values.type) or pa.types.is_duration(values.type):
        return np.zeros(len(values), np.int64)
    if not pa.types.is_temporal(values.type):
        values = _without_clock(values, form)
    if pa.types.is_timestamp(values.type):
        values = pc.local_timestamp(values).cast(pa.date32(), safe=False)
    distinct = pc.unique(values).drop_null()
    if len(distinct) > _MOST_DATES:
        return np.zeros(len(values), np.int64)
    if not pa.types.is_floating(values.type):
        texts = map(str, distinct.to_pylist())
        dated = [bool(_DATE.search(text)) and text not in PLACEHOLDERS for text in texts]
        distinct = distinct.filter(pa.array(dated, pa.bool_()))
    return np.asarray(pc.index_in(values, distinct).fill_null(-1), dtype=np.int64) + 1


def _without_clock(values: Any, form: str | None) -> Any:
    """Timestamps, numbers of days, or text, which are alike for cells of one date."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if has_date(form):
        stamps = pc.strptime(values.cast(pa.string()), form, "s", error_is_null=True)
        if stamps.null_count < len(stamps) / 2:
            return stamps
    if not pa.types.is_integer(values.type) and not pa.types.is_floating(values.type):
        values = values.cast(pa.string())
        values = pc.if_else(pc.equal(values, ""), None, values)
    with suppress(pa.ArrowInvalid):
        values[:100].cast(pa.float64(), safe=False)  # Failing on all of a column is slow.
        numbers = np.asarray(values.cast(pa.float64(), safe=False))
        numbers = np.where(np.isfinite(numbers), numbers, 0)
        for _ in "milli", "micro", "nano":
            numbers = np.where(numbers >= MOST_SECONDS, numbers / 1000, numbers)
        # Unix time; or a date such as 20240501; or else minutes, which have no date.
        days = np.where(numbers >= FEWEST_SECONDS, numbers // _SECONDS_A_DAY, numbers)
        return pa.array(days, mask=~(numbers >= 1e7))
    # Up to its first colon a cell has a date and an hour, and few of those are distinct.
    hours = pc.list_element(pc.split_pattern(values, ":", max_splits=1), 0)
    distinct = pc.unique(hours)
    return pc.replace_substring_regex(distinct, _HOUR, "").take(pc.index_in(hours, distinct))
