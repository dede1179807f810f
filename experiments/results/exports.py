"""Results as CSV files, and their summary as LaTeX."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from crowdbid.errors import InputError
from crowdbid.experiments.results.display import TextTable, closing_tables
from crowdbid.experiments.results.paper import Comparison
from crowdbid.experiments.results.tables import Results, load
from crowdbid.wording import typed

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
}


def export(results: Results | str | Path, out: str | Path | None = None) -> list[Path]:
    """Write the tables as CSV and the summary as LaTeX.

    Args:
        results: Results, or their folder.
        out: A folder that holds no such files yet. By default they go to `export/` in the results'
            folder, and replace an earlier export.

    Returns:
        The paths of the files.
    """
    results = results if isinstance(results, Results) else load(results)
    tables: dict[str, Iterable[pd.DataFrame]] = {
        "rounds.csv": results.batches("rounds"),
        "carriers.csv": results.batches("carriers", 4),
        "summary.csv": [results.summary()],
        "by_strategy.csv": [results.by_strategy()],
    }
    if len(results.auctions):
        tables["auctions.csv"] = [results.auctions]
    folder = results.path / "export" if out is None else Path(out).expanduser()
    paths = [folder / name for name in (*tables, "summary.tex")]
    for path in paths if out is not None else ():
        if path.exists() or folder.is_file():
            taken = path if path.exists() else folder
            option = typed("--out", "`out`")
            raise InputError(f"{taken} exists. Remove it, or choose another {option}.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, frames in tables.items():
        # Without the byte-order mark, Excel misreads every letter outside ASCII.
        _write(
            folder / name, (csv_text(frame, not at) for at, frame in enumerate(frames)), "utf-8-sig"
        )
    paper = Comparison.of(results)
    summaries = [*closing_tables(results), *([paper.text()] if paper else [])]
    _write(paths[-1], [_latex(summaries, results.flags())], "utf-8")
    return [results.folder / "export" / path.name for path in paths] if out is None else paths


def _write(path: Path, pieces: Iterable[str], encoding: str) -> None:
    """Write a file whole or not at all: half a table would pass for all of it."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("w", encoding=encoding, newline="") as file:
            file.writelines(pieces)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def csv_text(frame: pd.DataFrame, header: bool = True) -> str:
    """A table as CSV. Text that a spreadsheet would run gets an apostrophe in front."""
    safe = {
        name: column.str.replace(_FORMULA, r"'\1", regex=True)
        for name, column in frame.select_dtypes("string").items()
    }
    return str(frame.assign(**safe).to_csv(index=False, header=header, lineterminator="\r\n"))


def _latex(tables: list[TextTable], flags: list[str]) -> str:
    lines = [r"% Needs \usepackage{booktabs}."]
    for table in tables:
        columns = "l" * table.text_columns + "r" * (len(table.header) - table.text_columns)
        caption = " ".join([f"{table.title}.", *table.notes, *flags])
        rows = [
            [*map(_escape, row[: table.text_columns]), *map(_figure, row[table.text_columns :])]
            for row in table.rows
        ]
        lines += [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_escape(caption)}}}",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            " & ".join(map(_escape, table.header)) + r" \\",
            r"\midrule",
            *(" & ".join(row) + r" \\" for row in rows),
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _escape(text: str) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in re.sub(r"[\x00-\x1f]", " ", text))
    return re.sub("-(?=-)", "-{}", escaped)


def _figure(text: str) -> str:
    return "--" if text == "-" else re.sub(r"(?<!e)-", "$-$", _escape(text))
