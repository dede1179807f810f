"""The explanation of one auction, for the terminal and for notebooks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from textwrap import TextWrapper
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crowdbid.errors import InputError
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
from crowdbid.wording import typed

if TYPE_CHECKING:
    import pandas as pd

_HEADER = ("carrier", "bundle", "bid", "cost", "payment", "set by")
_ALIGN: tuple[Callable[[str, int], str], ...] = (
    str.ljust,
    str.ljust,
    str.rjust,
    str.rjust,
    str.rjust,
    str.ljust,
)
_LINE_WIDTH = 100


class Winner(NamedTuple):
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
    """An auction or a day in plain sentences, with its winners. Print it, or end a cell with it.

    Attributes:
        market: The market, with the bids that were sent. Of a day, that of the chosen carrier's
            last auction; if there is none, every bundle that some auction could have.
        seed: The seed that settled its ties.
        reproduced: For a stored round, whether playing it again gave the stored rows; else None.
    """

    market: Market
    seed: int
    reproduced: bool | None
    _name: str | None = field(compare=False)
    _before: tuple[str, ...]
    _rows: tuple[Winner, ...]
    _after: tuple[str, ...]
    _times: tuple[str, ...] | None = None
    _one_auction: bool = True

    @property
    def table(self) -> pd.DataFrame:
        """One row for each winner, with what set its price, and in a day its time."""
        import pandas as pd

        table = pd.DataFrame(self._rows, columns=_HEADER).set_index("carrier")
        if self._times is not None:
            table.insert(0, "time", list(self._times))
        return table

    def save(self, folder: Path | str) -> str | None:
        """Write the auction as a market folder.

        Args:
            folder: A new or empty folder.

        Returns:
            The command that clears it again, or None if no command can name this mechanism.
        """
        if not self._one_auction:
            raise InputError(
                "A market folder holds one auction, and this is a day. To save a carrier's last "
                f"auction, name one that took part with {typed('--carrier', '`carrier`')}."
            )
        write_market(self.market, Path(folder))
        return self._name and replay_command(Path(folder), self._name, self.seed)

    def __repr__(self) -> str:
        table = [_HEADER, *(row.cells() for row in self._rows)] if self._rows else []
        aligns = _ALIGN
        if table and self._times is not None:
            table = [(time, *row) for time, row in zip(["time", *self._times], table, strict=True)]
            aligns = (str.rjust, *_ALIGN)
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = []
        for cells in table:
            columns = zip(aligns, cells, widths, strict=True)
            lines.append("  ".join(align(cell, width) for align, cell, width in columns).rstrip())
        wrap = TextWrapper(_LINE_WIDTH, break_long_words=False, break_on_hyphens=False).fill
        parts = map(wrap, self._before), lines, map(wrap, self._after)
        paragraphs = ["\n".join(part) for part in parts]
        return "\n\n".join(paragraph for paragraph in paragraphs if paragraph)

    def _repr_html_(self) -> str:
        notes = [" ".join(self._after)] if self._after else []
        return notebook_html(" ".join(self._before), self.table, notes)


def explain_play(
    play: Play, carrier: str | None, opening: Sequence[str], command_name: str | None
) -> Explanation:
    """Explain a cleared auction, and one carrier's part in it if one is named."""
    market, bids = play.market, play.clearing.bids
    chosen = None if carrier is None else market.index(carrier)
    rows, reasons = winners_of(play)
    after = [] if chosen is None else result_of(play, chosen, reasons)
    if chosen is not None and market.starts[chosen] < market.starts[chosen + 1]:
        after += best_lie(play, measure(play, "auto", np.array([chosen])), chosen)
    played = replace(market, asks=play.asks)
    before = (*opening, *_totals(play))
    return Explanation(played, bids.seed, None, command_name, before, (*rows,), (*after,))


def winners_of(play: Play) -> tuple[list[Winner], dict[int, Reason]]:
    """The winners' rows of the table, and by each one's position what set its price."""
    winners = np.flatnonzero(play.won >= 0).tolist()
    found = reasons_for(play.mechanism, play.clearing.bids, play.outcome)
    reasons = dict(zip(winners, found, strict=True))
    return [_row(play, winner, reason) for winner, reason in reasons.items()], reasons


def _row(play: Play, winner: int, reason: Reason) -> Winner:
    market, row = play.market, int(play.won[winner])
    return Winner(
        carrier=market.carriers[winner],
        bundle=bundle_text(market.bundle(row)),
        bid=float(play.asks[row]),
        cost=float(market.costs[row]),
        payment=float(play.payments[winner]),
        set_by=reason.short,
    )


def result_of(play: Play, carrier: int, reasons: Mapping[int, Reason]) -> list[str]:
    """What set a winner's price, or why a loser lost."""
    market, row, paid = play.market, int(play.won[carrier]), play.payments[carrier]
    if carrier in reasons:
        won = f"{market.carriers[carrier]} won {braces(market.bundle(row))}"
        amounts = f"with a bid of {money(play.asks[row])}, and was paid {money(paid)}"
        return [f"{won} {amounts}.", reasons[carrier].full]
    lost = why_it_lost(play, carrier)
    return [f"{lost} It was paid {money(paid)}." if paid else lost]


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
