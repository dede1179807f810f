"""Saving a figure as publishers want it: no Type 3 font, and in PostScript no transparency."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import Collection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import Normal
from matplotlib.text import Text

_TYPE_42 = 42
"""PostScript's number for TrueType fonts. matplotlib's default is Type 3."""

TRUETYPE: dict[Any, Any] = {"pdf.fonttype": _TYPE_42, "ps.fonttype": _TYPE_42}

_COLOUR_PROPERTIES = {
    Line2D: ("markerfacecolor", "markeredgecolor", "color"),
    Patch: ("facecolor", "edgecolor"),
    Collection: ("facecolor", "edgecolor"),
}


def savefig(figure: Figure, fname: Any, *, settings: Any = None, **options: Any) -> None:
    """`Figure.savefig` under these matplotlib settings."""
    with ExitStack() as stack:
        fonts = TRUETYPE
        if hasattr(fname, "get_pagecount"):
            # A `PdfPages` embeds its fonts when it closes, under the user's settings. A page that
            # was written for another type of font would be garbled, so we cannot choose the type.
            fonts = {name: matplotlib.rcParams[name] for name in TRUETYPE}
            if fonts["pdf.fonttype"] != _TYPE_42:
                stack.enter_context(_text_as_outlines(figure))
        stack.enter_context(matplotlib.rc_context((settings or {}) | fonts))
        suffix = Path(fname).suffix.removeprefix(".") if isinstance(fname, str | Path) else ""
        file_format = options.get("format") or suffix or matplotlib.rcParams["savefig.format"]
        if file_format.lower() in ("eps", "ps"):
            stack.enter_context(_opaque(figure))
        Figure.savefig(figure, fname, **options)


@contextmanager
def _text_as_outlines(figure: Figure) -> Iterator[None]:
    """Draw letters as shapes, which need no font. matplotlib does so under any path effect."""
    plain = Normal()
    for text in figure.findobj(Text):
        if not text.get_path_effects():
            text.set_path_effects([plain])
    try:
        yield
    finally:
        # Found anew, because a tick that is made while drawing copies the first tick's effects.
        for text in figure.findobj(Text):
            if text.get_path_effects() == [plain]:
                text.set_path_effects([])


@contextmanager
def _opaque(figure: Figure) -> Iterator[None]:
    """Pale colours in place of translucent ones, which PostScript would print at full strength."""
    with ExitStack() as undo:
        for kind, properties in _COLOUR_PROPERTIES.items():
            for artist in figure.findobj(kind):
                if isinstance(artist, Collection) and artist.get_array() is not None:
                    continue  # A heat map, whose colours come from its values.
                if artist.get_rasterized():  # An image would white out all that lies below it.
                    artist.set_rasterized(False)
                    undo.callback(artist.set_rasterized, True)
                alpha = artist.get_alpha()
                if alpha is None or np.ndim(alpha) > 0 or alpha == 1:
                    continue
                colours = {name: getattr(artist, f"get_{name}")() for name in properties}
                undo.callback(artist.set, **colours, alpha=alpha)
                artist.set_alpha(None)
                artist.set(**{name: _pale(each, alpha, kind) for name, each in colours.items()})
        yield


def _pale(colour: Any, alpha: float, kind: type) -> Any:
    """How a colour looks on white paper at this opacity. A collection may have many colours."""
    rgba = to_rgba_array(colour)
    rgb, opacity = rgba[:, :3], rgba[:, 3]
    if not opacity.any():
        return "none"
    pale = 1 - alpha * (1 - rgb)
    return pale if kind is Collection else tuple(pale[0])
