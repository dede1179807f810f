"""Which rows below a header hold data."""

from collections.abc import Iterator

from crowdbid.scenarios.tables.cells import Cells, Row
from crowdbid.scenarios.tables.header import Header
from crowdbid.scenarios.tables.problems import Problems, shown

INVISIBLE = "\ufeff\u200b"


def data_rows(cells: Cells, header: Header, problems: Problems) -> Iterator[Row]:
    """The data rows, each at least as wide as the header. Blank rows and comments are left out."""
    width = len(header.cells)
    titled = [at for at, cell in enumerate(header.cells) if cell]
    named = max(*titled, *header.positions.values(), 0) + 1
    commas = header.separator == ","
    spare_end = commas and width - 1 not in header.positions.values()
    skipped = set((problems.skipped or {}).get(cells.name, ()))
    for number, row in cells.below(header.separator, header.row):
        if not row or number in skipped or (not row[0].strip() and not "".join(row).strip()):
            continue
        if len(row) == 1 and row[0].startswith(("#", "```")):
            continue
        if row[0].strip().lstrip(INVISIBLE) == header.cells[0] and (
            [cell.strip() for cell in row[1:]] == header.cells[1:]
        ):
            continue
        if len(row) < width:
            row += [""] * (width - len(row))
        elif len(row) > named and header.separator:
            # A separator inside a value pushes the rest of the row to the right.
            pushed = [cell for cell in row[width:] if cell.strip()]
            pushed += [cell for cell in row[named:] if commas and cell.isdigit()]
            if spare_end and len(row) > width and row[width - 1].isdigit():
                pushed.append(row[width - 1])
            if pushed:
                problems.add(
                    f"{cells.name}, row {number}",
                    f"{shown(pushed[0])} lies beyond the header's columns. Name every column, and "
                    f"put double quotes round a value that holds {header.separator!r}.",
                    (cells.name, number),
                )
                continue
        yield number, row
