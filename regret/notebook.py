"""How a result with a table shows in a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame


def notebook_html(heading: str, table: DataFrame, notes: Sequence[str] = ()) -> str:
    """A heading, a table and notes that keep their line breaks. All text stays text."""
    parts = [f"<p><b>{escape(heading)}</b></p>", table.to_html(na_rep="")]
    parts += [f'<pre style="white-space:pre-wrap">{escape(note)}</pre>' for note in notes]
    # These classes keep MathJax from reading a $ in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
