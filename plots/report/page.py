"""Writing a run's figures and its one-file report."""

from __future__ import annotations

import base64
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
from crowdbid.experiments.results.display import closing_tables
from crowdbid.experiments.results.storage import from_json
from crowdbid.plots.report import equilibrium
from crowdbid.plots.report.contents import NAMES, Entry, entries
from crowdbid.plots.report.files import FORMATS, save
from crowdbid.plots.report.findings import findings
from crowdbid.plots.selection import NothingToDraw, describe, select
from crowdbid.plots.style import COLUMN

_FAILURES_SHOWN = 5


class _Picture(NamedTuple):
    name: str
    question: str
    caption: str
    wide: bool
    png: str


def write_report(results: Results | Equilibria) -> Path:
    """Write `figures/` (PNG, PDF, SVG) and `report.html` in the results' folder; return the latter.

    The figures are chosen from what the results hold. An earlier report's figures are removed;
    files with other names stay.
    """
    if isinstance(results, Equilibria):
        swept = len(results.manifest["points"]) > 1
        return _publish(results, equilibrium.ENTRIES, swept, tables=tables(results), findings=[])
    swept = bool(select(results, None, None).free)
    words = {"tables": closing_tables(results), "findings": findings(results)}
    return _publish(results, entries(results), swept, **words)


def _publish(
    results: Results | Equilibria, figures: Iterable[Entry], swept: bool, **words: object
) -> Path:
    folder, path = results.path / "figures", results.path / "report.html"
    folder.mkdir(exist_ok=True)
    # First, so that an interruption leaves nothing from other results beside the new figures.
    names = (*NAMES, *(each.name for each in equilibrium.ENTRIES))
    for stale in (path, *(folder / f"{name}.{kind}" for name in names for kind in FORMATS)):
        stale.unlink(missing_ok=True)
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
        flags=results.flags(),
        failures=[(describe(row[where].dropna()), row["error"]) for _, row in failures.iterrows()],
        command=results.manifest.get("task", "run"),
        swept=swept,
        pictures=pictures,
        given=toml_file(from_json(results.manifest["given"])),
        resolved=toml_file(from_json(results.manifest["experiment"])),
        **words,
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace")
    return results.folder / path.name


def _picture(results: Results | Equilibria, entry: Entry, folder: Path) -> _Picture | None:
    try:
        figure: Figure = entry.draw(results)
    except NothingToDraw:
        return None
    save(figure, folder / entry.name)
    png = base64.b64encode((folder / f"{entry.name}.png").read_bytes()).decode()
    question = figure.get_suptitle().replace("\n", " ").replace(r"\$", "$")
    return _Picture(entry.name, question, entry.caption, figure.get_figwidth() > COLUMN, png)


def _explain(warning: warnings.WarningMessage) -> str:
    if "missing from font" in str(warning.message):
        return (
            "The figures' font lacks some letters of your names, which show as boxes. "
            "Give those mechanisms or strategies a `label`."
        )
    return f"While drawing: {warning.message}"
