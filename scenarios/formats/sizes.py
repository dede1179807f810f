"""How much of a table of trips is read, and how much of that goes into a round."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np

from crowdbid.scenarios import limits
from crowdbid.scenarios.formats.stays import TableTimes, dated_column
from crowdbid.scenarios.scenario import GENERATED
from crowdbid.scenarios.settings import ScenarioSettings
from crowdbid.scenarios.tables.cells import Cells, RawCells
from crowdbid.scenarios.tables.files import SourceFiles
from crowdbid.scenarios.tables.header import InputColumn
from crowdbid.scenarios.tables.problems import DEFAULTS, READ
from crowdbid.scenarios.tables.sampling import Sample, sample_rows
from crowdbid.scenarios.tables.table import Table

WHOLE = 100
"""A table of trips alone goes whole into each round if it has at most this many."""

DAILY = 200
"""The most orders in a day of such a table, unless `orders` is set: one each seven minutes."""


def orders_table(files: SourceFiles, cells: Cells, columns: Sequence[InputColumn]) -> Table:
    """The table of orders, or a sample of it if it is too long: of each date, in a day."""
    if cells.lines > limits.MAX_ORDERS:
        # The source is read again for each kind of row that is skipped, but sampled only once.
        cells = files.sample = files.sample or _sample(files, cells, columns)
    limit = limits.MAX_SAMPLE if isinstance(cells, Sample) else limits.MAX_ORDERS
    table = files.table(cells, columns, limit, further=True)
    if table.sampled_from:
        even = ", evenly from each date" if files.day is not None and table.dates > 1 else ""
        count = f"{cells.lines:,} of the {table.sampled_from:,} rows of {files.short(cells.name)}"
        files.problems.note(READ, f"a fixed random sample of {count}{even}, and checked only those")
    return table


def _sample(files: SourceFiles, cells: Cells, columns: Sequence[InputColumn]) -> Cells:
    assert isinstance(cells, RawCells)
    settings, header = files.settings, files.header(cells, columns)
    top = [row for _, row in islice(cells.below(header.separator, header.row), 200)]
    found = {
        name: [row[at] for row in top if at < len(row)] for name, at in header.positions.items()
    }
    dated = dated_column(found, settings.time_format)
    wanted = settings.orders or DAILY
    limits.at_most(wanted, limits.MAX_ORDERS, "orders", "Lower scenario.orders.")
    at = None if dated is None else header.positions[dated]
    return sample_rows(cells, header, at, settings.time_format, wanted, files.day is not None)


def sized(files: SourceFiles, orders: TableTimes, alone: bool, timed: bool) -> ScenarioSettings:
    """The settings with a round's size, where a table of trips leaves that to us."""
    settings, table = files.settings, orders.table
    counts = np.bincount(orders.rounds) if orders.rounds is not None else np.array([len(table)])
    whole, part = (DAILY, DAILY) if timed else (WHOLE, GENERATED)
    sizes = {}
    if (alone or table.sampled_from) and settings.orders is None and counts.max() > whole:
        sizes["orders"] = part
        of_all = f"{part} of the {table.sampled_from or len(table):,} orders a round"
        what = f"at most {part} orders a day" if timed else of_all
        files.problems.note(DEFAULTS, f"{what} (orders)")
    if alone and timed and settings.carriers is None:
        # Spread over a whole day, the usual 30 carriers would hardly ever meet each other.
        typical = min(int(np.median(counts)), settings.orders or part)
        sizes["carriers"] = max(GENERATED, typical)
    _flag_sample(files, orders, sizes.get("orders"), timed)
    return settings.model_copy(update=sizes) if sizes else settings


def _flag_sample(files: SourceFiles, orders: TableTimes, default: int | None, timed: bool) -> None:
    """Keep with the results that days are thinned, or that only some rows were read.

    A round takes as many orders as are set, or else the `default`.
    """
    table, most = orders.table, default or files.settings.orders
    rounds = np.zeros(len(table), np.int64) if orders.rounds is None else orders.rounds
    counts = table.count_by(rounds)
    sentences = []
    if timed and most is not None and (counts > most).any():
        # The setting goes by its name, so that all points of a sweep over it share one flag.
        size = f"{default:,}" if default else "scenario.orders"
        sentences.append(
            f"A day is a sample: it has at most {size} of the orders in {table.name}, where the "
            f"busiest has about {counts.max():,.0f}. That is a thinner market, with fewer bundles "
            "and rivals, so sweep scenario.orders and scenario.carriers before you trust a figure."
        )
    if table.sampled_from:
        sentences.append(
            f"Only a fixed random sample of the {table.sampled_from:,} rows of {table.name} was "
            "read and checked, and all replications draw from it."
        )
    if sentences:
        files.flaws.append(" ".join(sentences))
