"""The explanation of one auction, for the terminal and for notebooks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path
from textwrap import TextWrapper
from typing import TYPE_CHECKING

import numpy as np

from crowdbid.market import Market
from crowdbid.money import money_text as money
from crowdbid.numerals import number
from crowdbid.regret.evidence import replay_command
from crowdbid.regret.explaining.carriers import best_lie, why_it_lost
from crowdbid.regret.explaining.prices import Prices
from crowdbid.regret.explaining.words import braces, counted
from crowdbid.regret.measure import measure
from crowdbid.regret.play import Play
from crowdbid.scenarios import write_market
from crowdbid.scenarios.tables.ids import bundle_text

if TYPE_CHECKING:
    import pandas as pd

_HEADER = ("carrier", "bundle", "bid", "cost", "payment", "set by")
_Row = tuple[str, str, float, float, float, str]


@dataclass(frozen=True, repr=False)
class Explanation:
    """One auction in plain sentences and a table of its winners. Print it, or end a cell with it.

    Attributes:
        market: The market, with the bids that were sent.
        seed: The seed that settled its ties.
        reproduced: For a stored round, whether playing it again gave the stored rows; else None.
    """

    market: Market
    seed: int
    reproduced: bool | None
    _name: str | None = field(compare=False)
    _before: tuple[str, ...]
    _rows: tuple[_Row, ...]
    _after: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """One row for each winner, with what set its price."""
        import pandas as pd

        return pd.DataFrame(self._rows, columns=_HEADER).set_index("carrier")

    def save(self, folder: Path | str) -> str | None:
        """Write the auction as a market folder.

        Args:
            folder: A new or empty folder.

        Returns:
            The command that clears it again, or None if no command can name this mechanism.
        """
        write_market(self.market, Path(folder))
        return self._name and replay_command(Path(folder), self._name, self.seed)

    def __repr__(self) -> str:
        cells = [_HEADER, *self._cells()] if self._rows else []
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        sides = (str.ljust, str.ljust, str.rjust, str.rjust, str.rjust, str.ljust)
        lines = [
            "  ".join(side(*each) for side, *each in zip(sides, row, widths, strict=True)).rstrip()  # type: ignore[arg-type]
            for row in cells
        ]
        wrap = TextWrapper(100, break_long_words=False, break_on_hyphens=False).fill
        parts = map(wrap, self._before), lines, map(wrap, self._after)
        return "\n\n".join(filter(None, map("\n".join, parts)))

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            *rest, last = map(escape, cells)
            inner = "".join(f"<{tag}>{cell}</{tag}>" for cell in rest)
            return f'<tr>{inner}<{tag} style="text-align:left">{last}</{tag}></tr>'

        rows = "".join([row("th", _HEADER), *(row("td", cells) for cells in self._cells())])
        before, after = (escape(" ".join(part)) for part in (self._before, self._after))
        table = f"<table>{rows}</table>" if self._rows else ""
        # These classes keep MathJax from reading a $ in a name as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{before}</p>{table}<p>{after}</p></div>'
        )

    def _cells(self) -> list[tuple[str, ...]]:
        return [(*row[:2], *map(number, row[2:5]), row[5]) for row in self._rows]


def explain_play(
    play: Play,
    carrier: str | None,
    opening: Sequence[str],
    command_name: str | None,
    reproduced: bool | None = None,
) -> Explanation:
    """Explain a cleared auction, and one carrier's part in it if one is named."""
    market, bids = play.market, play.clearing.bids
    chosen = None if carrier is None else market.index(carrier)
    prices, rows, reasons = Prices(play.mechanism, bids), [], {}
    for index in np.flatnonzero(play.won >= 0).tolist():
        row, paid = int(play.won[index]), float(play.payments[index])
        reasons[index] = prices.reason(int(play.outcome.won[index]), paid)
        amounts = float(play.asks[row]), float(market.costs[row]), paid
        rows.append(
            (
                market.carriers[index],
                bundle_text(market.bundle(row)),
                *amounts,
                reasons[index].short,
            )
        )
    after = []
    if chosen is not None:
        row, paid = int(play.won[chosen]), play.payments[chosen]
        if row >= 0:
            won = (
                f"{carrier} won {braces(market.bundle(row))} with a bid of {money(play.asks[row])}"
            )
            after += [f"{won}, and was paid {money(paid)}.", reasons[chosen].full]
        else:
            after.append(why_it_lost(play, chosen) + f" It was paid {money(paid)}." * bool(paid))
        if market.starts[chosen] < market.starts[chosen + 1]:
            after += best_lie(play, measure(play, "auto", np.array([chosen])), chosen)
    played = replace(market, asks=play.asks)
    before = (*opening, *_totals(play))
    return Explanation(played, bids.seed, reproduced, command_name, before, (*rows,), (*after,))


def _totals(play: Play) -> list[str]:
    market, totals, left = play.market, play.totals, len(play.outsourced)
    winners = int(np.count_nonzero(play.won >= 0))
    fees = money(totals["spend"] - totals["compensation"])
    sentences = [
        f"{winners:,} of {counted(len(market.carriers), 'carrier')} won, and "
        f"{left:,} of {counted(len(market.orders), 'order')} had to be outsourced.",
        f"The platform paid {money(totals['compensation'])} to carriers and {fees} in fees.",
    ]
    if not play.outcome.exact:
        sentences.append("A solver limit cut in, so this outcome and its reasons are not exact.")
    return sentences
