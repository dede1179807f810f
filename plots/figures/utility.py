"""One carrier's utility against its bid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from crowdbid.errors import InputError, suggest
from crowdbid.plots.choices import Style
from crowdbid.plots.sheet import Caveat, Target, sheet
from crowdbid.plots.style import GREY, INK, legend_key, looks, named, number, styled
from crowdbid.regret import AuctionResult


@styled
def plot_utility(
    auction: AuctionResult,
    carrier: str | None = None,
    bundle: str | Sequence[str] | None = None,
    *,
    ax: Target = None,
    style: Style | None = None,
) -> Figure:
    """What would one carrier earn at each bid on one bundle? One panel.

    It clears the auction again for 400 bids, with the rivals' bids fixed.

    Args:
        auction: One cleared auction, from `regret.run_auction`.
        carrier: Its id; by default the carrier with the largest regret.
        bundle: As `"a+b"` or `("a", "b")`; by default the bundle that the carrier's best report
            offers at the largest saving.
        ax: Your own axes to draw on.
        style: Labels, colours, fonts and size.

    Examples:
        >>> from crowdbid import plots
        >>> plots.plot_utility(run_auction(market, "greedy"), carrier="1")  # doctest: +SKIP
    """
    if not isinstance(auction, AuctionResult):
        raise InputError(f"Give one auction, as from regret.run_auction, not {auction!r:.60}.")
    table = auction.carriers
    if table["regret"].isna().all():
        raise InputError('No regret was measured. Clear a market with carriers and regret="auto".')
    if carrier is None:
        carrier = str(table.sort_values(["regret", "bound"], ascending=False).index[0])
    if carrier not in table.index:
        raise InputError(f"There is no carrier {carrier!r}. {suggest(str(carrier), table.index)}")
    own, report = table.loc[carrier], auction.best_report(carrier)
    market = auction.market
    rows = range(*market.starts[market.index(carrier) :][:2])
    truth = {offer.bundle: offer for offer in map(market.bids(market.costs).offer, rows)}
    if not truth:
        raise InputError(f"Carrier {carrier!r} can serve no bundle. Choose another.")
    if bundle is None:
        bundle = max(report or truth, key=lambda each: truth[each].fees - report.get(each, 0))
    orders = tuple(sorted(bundle.split("+") if isinstance(bundle, str) else bundle))
    curve = auction.utility_curve(carrier, orders, 400)
    honest = own["utility"] - own["gain"]
    colour = looks([auction.mechanism])[auction.mechanism].colour
    exact = own["regret_kind"] == "exact"

    with sheet(f"What can carrier {carrier} gain by lying?", ax, height=2.2) as plot:
        (axes,) = plot.axes

        def draw(label: str, x: Any, y: Any, **look: Any) -> None:
            axes.plot(x, y, **look)
            plot.keys.append(legend_key(label, **look))
            plot.record(series=label, bid=x, utility=y)

        if len(truth) > 1:
            among = {"color": GREY, "linestyle": "-", "linewidth": 0.8, "zorder": 2.5}
            draw("other bids truthful", curve["bid"], curve["among"], **among)
        alone = "other bids withheld" if len(truth) > 1 else "utility"
        draw(alone, curve["bid"], curve["alone"], color=colour, linestyle="-", linewidth=2)
        mark = {"color": INK, "linestyle": "none", "zorder": 4}
        draw("the truth", truth[orders].bid, honest, marker="o", markersize=4.5, **mark)
        best, name = honest + own["regret"], _best_name(own)
        if own["regret"] > 0 and _reaches(curve, report.get(orders), best):
            face = INK if exact else "white"
            draw(name, report[orders], best, marker="*", ms=9, mew=0.6, mfc=face, **mark)
        else:
            draw(name, [0, truth[orders].fees], [best] * 2, color=INK, ls=":", linewidth=0.9)
        # The bound limits the gain over the truth, so it stands on the truthful utility.
        limit = f"truthful utility + bound of {number(own['bound'])}"
        draw(
            limit, [0, truth[orders].fees], [honest + own["bound"]] * 2, color=INK, ls="--", lw=0.8
        )
        axes.axhline(0, color=GREY, linewidth=0.4, zorder=0)
        plot.xlabel, plot.ylabel = f"Bid on bundle {'+'.join(orders)} (money)", "Utility (money)"
        plot.notes.append(f"Under {named(auction.mechanism)}, with rivals' bids fixed.")
        if not auction.exact:
            plot.notes.append(Caveat("Inexact: a solver limit cut in."))
    return plot.figure


def _best_name(own: pd.Series) -> str:
    regret = number(own["regret"])
    if own["regret_kind"] == "exact":
        return f"best response: regret {regret}"
    return f"best found: regret {'≥' if own['regret_kind'] == 'lower_bound' else '≈'} {regret}"


def _reaches(curve: pd.DataFrame, bid: float | None, utility: float) -> bool:
    """Whether one of the curves passes through this point."""
    at = curve.loc[curve["bid"] == bid, ["alone", "among"]]
    return bool(((at - utility).abs() < 1e-6).any(axis=None))
