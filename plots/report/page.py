"""Writing a run's figures and its one-file report."""

from __future__ import annotations

import base64
import itertools
import logging
import warnings
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib.figure import Figure

from crowdbid.experiments import Equilibria, Results
from crowdbid.experiments.equilibrium.display import tables
from crowdbid.experiments.notation import toml_file
from crowdbid.experiments.results.display import TextTable, closing_tables, thinned
from crowdbid.experiments.results.storage import from_json
from crowdbid.plots.choices import Style
from crowdbid.plots.drawn import shown
from crowdbid.plots.report import equilibrium
from crowdbid.plots.report.contents import NAMES, ReportFigure, entries
from crowdbid.plots.report.files import SUFFIXES, save
from crowdbid.plots.report.findings import findings
from crowdbid.plots.selection import NothingToDraw, describe, select
from crowdbid.plots.sheet import WIDE_FIGURE
from crowdbid.plots.style import current_style, named, styled, unused_names

_FAILURES_SHOWN = 5


class _Picture(NamedTuple):
    """A figure as the page shows it. `files` are its links, and `png` is in base 64."""

    name: str
    question: str
    caption: str
    files: list[str]
    wide: bool
    png: str


@styled
def write_report(results: Results | Equilibria, *, style: Style | None = None) -> Path:
    """Write `report.html` and `figures/` in the results' folder.

    The figures are chosen from what the results hold. Each comes as PNG, PDF and SVG, with its
    numbers as CSV. An earlier report's figures are removed; files with other names stay.

    Args:
        results: A stored run, or stored searches for an equilibrium.
        style: The look of the figures. Its labels and currency also serve the page's sentences
            and tables. A name in it that nothing shows gets a warning.

    Returns:
        The path of `report.html`.

    Examples:
        >>> from crowdbid import plots
        >>> plots.write_report(results, style=plots.Style.read("paper.toml"))  # doctest: +SKIP
    """
    if isinstance(results, Equilibria):
        swept = len(results.manifest["points"]) > 1
        return _publish(results, equilibrium.entries(results), swept, tables(results), [])
    swept = bool(select(results, None, None).open_keys)
    return _publish(results, entries(results), swept, closing_tables(results), findings(results))


def _publish(
    results: Results | Equilibria,
    figures: Iterable[ReportFigure],
    swept: bool,
    summaries: list[TextTable],
    sentences: list[tuple[str, list[str]]],
) -> Path:
    folder, path = results.path / "figures", results.path / "report.html"
    folder.mkdir(exist_ok=True)
    # First, so that an interruption leaves nothing from other results beside the new figures.
    names = (*NAMES, *equilibrium.CAPTIONS)
    path.unlink(missing_ok=True)
    for name, suffix in itertools.product(names, SUFFIXES):
        (folder / f"{name}.{suffix}").unlink(missing_ok=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", message="Glyph .* missing from font")
        pictures = [found for each in figures if (found := _picture(results, each, folder))]
    for message in dict.fromkeys(_explain(each) for each in caught):
        logging.getLogger("crowdbid").warning("%s", message)

    failures = results.failures.drop_duplicates("error").head(_FAILURES_SHOWN)
    where = failures.columns.intersection([*results.keys, "mechanism", "replication", "round"])
    template = jinja2.Template(
        files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = template.render(
        manifest=results.manifest,
        mechanisms=[named(name) for name in results.mechanisms],
        currency=current_style().currency,
        flags=[_labelled_flag(each, results.mechanisms) for each in results.flags()],
        failures=[(describe(row[where].dropna()), row["error"]) for _, row in failures.iterrows()],
        command=results.manifest.get("task", "run"),
        swept=swept,
        thinned=thinned(results) if isinstance(results, Results) else [],
        pictures=pictures,
        given=toml_file(from_json(results.manifest["given"])),
        resolved=toml_file(from_json(results.manifest["experiment"])),
        tables=[_labelled_table(each, results.keys) for each in summaries],
        findings=sentences,
    )
    if idle := unused_names():
        listed = ", ".join(map(repr, idle))
        logging.getLogger("crowdbid").warning("The style names %s, which nothing shows.", listed)
    path.write_text(page, encoding="utf-8", errors="backslashreplace")
    return results.folder / path.name


def _picture(results: Results | Equilibria, entry: ReportFigure, folder: Path) -> _Picture | None:
    try:
        figure: Figure = entry.draw(results)
    except NothingToDraw:
        return None
    png = base64.b64encode(save(figure, folder / entry.name)).decode()
    style, drawn = current_style(), shown(figure)
    # What the style takes out of a figure goes into its caption.
    caption = entry.caption
    if not style.titles:
        caption = f"{drawn.question} {caption}"
    if not style.notes:
        caption = f"{caption} {drawn.notes}".rstrip()
    # The page links to one picture, the PDF if there is one, and to the numbers.
    linked = ["pdf"] if "pdf" in style.formats else style.formats[:1]
    paths = [f"figures/{entry.name}.{suffix}" for suffix in (*linked, "csv")]
    wide = figure.get_figwidth() > WIDE_FIGURE
    return _Picture(entry.name, drawn.question, caption, paths, wide, png)


def _labelled_flag(flag: str, mechanisms: list[str]) -> str:
    for name in mechanisms:
        start = f"Under {name}, "
        if flag.startswith(start):
            return f"Under {named(name)}, {flag.removeprefix(start)}"
    return flag


def _labelled_table(table: TextTable, keys: list[str]) -> TextTable:
    """The table in the user's words. Its first columns are the swept keys."""
    count, labels = table.text_columns, current_style().labels
    header = [named(key) if key in labels else table.header[at] for at, key in enumerate(keys)]
    rows = [[*map(named, row[:count]), *row[count:]] for row in table.rows]
    return table._replace(header=[*header, *table.header[len(keys) :]], rows=rows)


def _explain(warning: warnings.WarningMessage) -> str:
    if "missing from font" in str(warning.message):
        return (
            "The figures' font lacks some letters of your names, which show as boxes. "
            "Give a style with a `font` that has them, or with other `labels`."
        )
    return f"While drawing: {warning.message}"
