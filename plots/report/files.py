"""A finished figure as files."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from crowdbid.experiments.results.exports import csv_text
from crowdbid.plots.drawn import figure_data
from crowdbid.plots.house import house_style
from crowdbid.plots.style import current_style

# Without dates, equal results give equal files.
_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
    "eps": {},
}
SUFFIXES = (*_OPTIONS, "csv")


def save(figure: Figure, stem: Path) -> bytes:
    """Write the figure's numbers, and the figure in the style's formats. Gives it as a PNG.

    The figure takes no new axis label afterwards.
    """
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            # Placing a label measures every tick of the axes that share it, even an empty label.
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)
    formats, files = current_style().formats, {}
    with house_style():
        for suffix in dict.fromkeys(["png", *formats]):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=suffix, **_OPTIONS[suffix])
            files[suffix] = buffer.getvalue()
    # Without the byte-order mark, Excel misreads every letter outside ASCII.
    files["csv"] = csv_text(figure_data(figure)).encode("utf-8-sig")
    for suffix in (*formats, "csv"):
        stem.with_name(f"{stem.name}.{suffix}").write_bytes(files[suffix])
    return files["png"]
