"""The explanation of one auction, for the terminal and for notebooks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from textwrap import TextWrapper
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crowdbid.market import Market
from crowdbid.mechanisms.payments.reasons import Reason, reasons_for
from crowdbid.mechanisms.phrases import braces
from crowdbid.money import money_text as money
from crowdbid.numerals import number
from crowdbid.regret.evidence import replay_command
from crowdbid.regret.explaining.carriers import best_lie, why_it_lost
from crowdbid.regret.explaining.words import counted
from crowdbid.regret.measure import measure
from crowdbid.regret.notebook import notebook_html
from crowdbid.regret.play import Play
from crowdbid.scenarios import write_market
from crowdbid.scenarios.tables.ids import bundle_text

if TYPE_CHECKING:
    import pandas as pd

_HEADER = ("carrier", "bundle", "bid", "cost", "payment", "set by")
_ALIGN = (str.ljust, str.ljust, str.rjust, str.rjust, str.rjust, str.ljust)
_LINE_WIDTH = 100


class _Winner(NamedTuple):
    """One winner, under `_HEADER`."""

    carrier: str
    bundle: str
    bid: float
    cost: float
    payment: float
    set_by: str

    def cells(self) -> tuple[str, ...]:
        amounts = map(number, (self.bid, self.cost, self.payment))
        return self.carrier, self.bundle, *amounts, self.set_by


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
    _rows: tuple[_Winner, ...]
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
        table = [_HEADER, *(row.cells() for row in self._rows)] if self._rows else []
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = []
        for cells in table:
            columns = zip(_ALIGN, cells, widths, strict=True)
            lines.append("  ".join(align(cell, width) for align, cell, width in columns).rstrip())
        wrap = TextWrapper(_LINE_WIDTH, break_long_words=False, break_on_hyphens=False).fill
        parts = map(wrap, self._before), lines, map(wrap, self._after)
        paragraphs = ["\n".join(part) for part in parts]
        return "\n\n".join(paragraph for paragraph in paragraphs if paragraph)

    def _repr_html_(self) -> str:
        notes = [" ".join(self._after)] if self._after else []
        return notebook_html(" ".join(self._before), self.table, notes)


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
    winners = np.flatnonzero(play.won >= 0).tolist()
    reasons = dict(zip(winners, reasons_for(play.mechanism, bids, play.outcome), strict=True))
    rows = tuple(_row(play, winner, reason) for winner, reason in reasons.items())
    after = () if chosen is None else tuple(_carrier_story(play, chosen, reasons.get(chosen)))
    played = replace(market, asks=play.asks)
    before = (*opening, *_totals(play))
    return Explanation(played, bids.seed, reproduced, command_name, before, rows, after)


def _row(play: Play, winner: int, reason: Reason) -> _Winner:
    market, row = play.market, int(play.won[winner])
    return _Winner(
        carrier=market.carriers[winner],
        bundle=bundle_text(market.bundle(row)),
        bid=float(play.asks[row]),
        cost=float(market.costs[row]),
        payment=float(play.payments[winner]),
        set_by=reason.short,
    )


def _carrier_story(play: Play, carrier: int, reason: Reason | None) -> list[str]:
    """What set a winner's price, or why a loser (who has no `reason`) lost; then its best lie."""
    market, row, paid = play.market, int(play.won[carrier]), play.payments[carrier]
    if reason is not None:
        won = f"{market.carriers[carrier]} won {braces(market.bundle(row))}"
        amounts = f"with a bid of {money(play.asks[row])}, and was paid {money(paid)}"
        sentences = [f"{won} {amounts}.", reason.full]
    elif paid:
        sentences = [f"{why_it_lost(play, carrier)} It was paid {money(paid)}."]
    else:
        sentences = [why_it_lost(play, carrier)]
    has_bundles = market.starts[carrier] < market.starts[carrier + 1]
    if has_bundles:
        sentences += best_lie(play, measure(play, "auto", np.array([carrier])), carrier)
    return sentences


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
