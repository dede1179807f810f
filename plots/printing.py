"""Saving a figure as publishers want it: no Type 3 font, and in PostScript no transparency."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from weakref import WeakSet

import matplotlib
import numpy as np
from matplotlib.collections import Collection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

TRUETYPE: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
_COLOURS = {
    Line2D: ("markerfacecolor", "markeredgecolor", "color"),
    Patch: ("facecolor", "edgecolor"),
    Collection: ("facecolor", "edgecolor"),
}
_HELD: WeakSet[Any] = WeakSet()


def savefig(figure: Figure, fname: Any, *, settings: Any = None, **options: Any) -> None:
    """`Figure.savefig` under these matplotlib settings."""
    fonts = TRUETYPE
    if hasattr(fname, "get_pagecount") and not _hold_truetype(fname):
        fonts = dict.fromkeys(TRUETYPE, 3)
    suffix = Path(fname).suffix[1:] if isinstance(fname, str | Path) else ""
    with matplotlib.rc_context((settings or {}) | fonts), ExitStack() as stack:
        kind = options.get("format") or suffix or matplotlib.rcParams["savefig.format"]
        if kind.lower() in ("eps", "ps"):
            stack.enter_context(_opaque(figure))
        Figure.savefig(figure, fname, **options)


def _hold_truetype(pages: Any) -> bool:
    """Keep a `PdfPages` on TrueType fonts until it closes, unless it has begun with Type 3.

    It encodes text page by page but embeds the fonts when it closes, each by the setting of that
    moment. If the two differ, the text is garbled, so all its pages must have one kind of font.
    """
    before = matplotlib.rcParams["pdf.fonttype"]
    if pages in _HELD:
        return True
    if pages.get_pagecount() and before != 42:
        logging.getLogger("crowdbid").warning(
            "This PDF began with a page in Type 3 fonts, so all its pages have them. "
            'Set matplotlib.rcParams["pdf.fonttype"] = 42 before its first page.'
        )
        return False
    add, close = pages.savefig, pages.close

    def add_page(*arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(TRUETYPE):
            add(*arguments, **options)

    def finish() -> None:
        with matplotlib.rc_context(TRUETYPE):
            close()
        matplotlib.rcParams["pdf.fonttype"] = before

    # For pages that the user adds with `figure.savefig(pages)`, which nothing here can see.
    matplotlib.rcParams["pdf.fonttype"] = 42
    pages.savefig, pages.close = add_page, finish
    _HELD.add(pages)
    return True


@contextmanager
def _opaque(figure: Figure) -> Iterator[None]:
    """Pale colours in place of translucent ones, which PostScript would print at full strength."""
    with ExitStack() as undo:
        for kind, names in _COLOURS.items():
            for artist in figure.findobj(kind):
                if getattr(artist, "get_array", lambda: None)() is not None:
                    continue
                if artist.get_rasterized():  # An image would white out all that lies below it.
                    artist.set_rasterized(False)
                    undo.callback(artist.set_rasterized, True)
                if (alpha := artist.get_alpha()) is None or np.ndim(alpha) or alpha == 1:
                    continue
                own = {name: getattr(artist, f"get_{name}")() for name in names}
                undo.callback(artist.set, **own, alpha=alpha)
                artist.set_alpha(None)
                artist.set(**{name: _pale(each, alpha, kind) for name, each in own.items()})
        yield


def _pale(colour: Any, alpha: float, kind: type) -> Any:
    colours = to_rgba_array(colour)
    if not colours[:, 3].any():
        return "none"
    pale = 1 - alpha * (1 - colours[:, :3])
    return pale if kind is Collection else tuple(pale[0])
