"""A finished figure as files, without the work that matplotlib would repeat for each."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fontTools import subset  # type: ignore[import-untyped,unused-ignore]
from matplotlib.figure import Figure

from crowdbid.experiments.results.exports import csv_text
from crowdbid.plots.drawn import figure_data
from crowdbid.plots.style import current, house_style

# Without dates, equal results give equal files.
_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
    "eps": {},
}
KINDS = (*_OPTIONS, "csv")
_TYPESETTING = ("GDEF", "GPOS", "GSUB", "MATH", "kern")


def save(figure: Figure, stem: Path) -> bytes:
    """Write the figure's numbers, and the figure in the style's formats. Gives it as a PNG.

    It takes no new axis label afterwards.
    """
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            # Placing a label measures every tick of the axes that share it, even an empty label.
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)
    formats, files = current().formats, {}
    with house_style(), _lean_fonts():
        for kind in dict.fromkeys(["png", *formats]):
            figure.savefig(buffer := io.BytesIO(), format=kind, **_OPTIONS[kind])
            files[kind] = buffer.getvalue()
    # Without the byte-order mark, Excel misreads every letter outside ASCII.
    files["csv"] = csv_text(figure_data(figure)).encode("utf-8-sig")
    for kind in (*formats, "csv"):
        stem.with_name(f"{stem.name}.{kind}").write_bytes(files[kind])
    return files["png"]


@contextmanager
def _lean_fonts() -> Iterator[None]:
    """Embed fonts without their tables for typesetting, which a PDF has no more use for.

    Cutting those down to a figure's letters takes a third of a PDF's time, and matplotlib has no
    option to drop them. The lock of `house_style` must be held.
    """
    load = subset.load_font

    def lean(*arguments: Any, **keywords: Any) -> Any:
        font = load(*arguments, **keywords)
        for table in filter(font.__contains__, _TYPESETTING):
            del font[table]
        return font

    subset.load_font = lean
    try:
        yield
    finally:
        subset.load_font = load
