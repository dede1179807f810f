"""One carrier's side of an auction: why it lost, and its best lie. All of it comes from replays."""

from __future__ import annotations

import numpy as np

from crowdbid.arrays import Floats
from crowdbid.mechanisms.phrases import braces, listed
from crowdbid.money import TICKS, snap
from crowdbid.money import money_text as money
from crowdbid.regret.explaining.words import counted
from crowdbid.regret.measure import Regrets, best_report
from crowdbid.regret.play import Play


def why_it_lost(play: Play, carrier: int) -> str:
    """The least cut to all of a loser's bids that wins something, and who has those orders."""
    market, menu = play.market, play.menu(carrier)
    name, sent = market.carriers[carrier], np.isfinite(menu.played)
    if not len(sent):
        return f"{name} can serve no bundle, so it has nothing to bid on."
    if not sent.any():
        return f"{name} sent no bid."

    def lowered(ticks: int) -> Floats:
        return snap(np.maximum(menu.played - ticks / TICKS, 0))

    def won(ticks: int) -> int:
        return int(menu.replay(lowered(ticks)[None]).won[0])

    # Bisect between no cut, which loses, and the cut that takes every bid to 0.
    low, high = 0, round(menu.played[sent].max() * TICKS)
    lost = f"{name} lost with {counted(int(sent.sum()), 'bid')}"
    if won(high) < 0:
        own = int(np.argmax(np.where(sent, menu.fees - menu.played, -np.inf)))
        nearest = f"{lost}, and would lose even if it asked 0. Its best saving is on"
    else:
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if won(middle) >= 0 else (middle, high)
        own = won(high)
        nearest = (
            f"{lost}. The smallest cut that wins is to ask {money(lowered(high)[own])} "
            f"instead of {money(menu.played[own])} for"
        )
    bundle = market.bundle(int(market.starts[carrier]) + own)
    holders = [
        f"{holder} won {braces(market.bundle(row))}"
        for holder, row in zip(market.carriers, play.won.tolist(), strict=True)
        if row >= 0 and set(market.bundle(row)) & set(bundle)
    ]
    instead = listed(holders) or f"that is outsourced for {money(menu.fees[own])}"
    return f"{nearest} {braces(bundle)}. As it is, {instead}."


def best_lie(play: Play, regrets: Regrets, carrier: int) -> list[str]:
    """What the truth would earn, and what the best report would, beside the bound."""
    market, kind = play.market, regrets.kinds[carrier]
    gain, regret, bound = (regrets.figures[key][carrier] for key in ("gain", "regret", "bound"))
    rows, truth = market.rows(carrier), play.utilities[carrier] - gain
    sentences = []
    if (play.asks[rows] != play.truthful[rows]).any():
        sentences.append(
            f"It did not bid its true costs. It earned {money(play.utilities[carrier])}, and the "
            f"truth would have earned {money(truth)}."
        )
    if kind == "inexact":
        sentences.append("A solver limit cut into the replays, so what follows is not exact.")
    if regret <= 0:
        found = "No lie earns" if kind == "exact" else "The search found no lie that earns"
        return [*sentences, f"{found} more than the {money(truth)} that the truth does."]
    report = best_report(play, regrets, carrier)
    (earned,), (won,), _ = play.menu(carrier).utilities(report[None])
    lie = "Its best lie" if kind == "exact" else "The best lie that the search found"
    result = f"win {braces(market.bundle(rows.start + won))}" if won >= 0 else "win nothing"
    # On the optimal allocation the report stays a tick short of the limit that regret measures.
    limit = money(truth + regret)
    if snap(earned - truth) < regret:
        limit = f"just under {limit}"
    return [
        *sentences,
        f"{lie} is {asked_text(play, carrier, report, won)}. It would {result} and earn {limit}, "
        f"where the truth earns {money(truth)}.",
        regret_text(regret, bound, kind),
    ]


def asked_text(play: Play, carrier: int, report: Floats, won: int) -> str:
    """A report, as in "to ask 5 for {a} (cost 3)". The bundle that it wins comes first."""
    market, rows = play.market, play.market.rows(carrier)
    sent = np.flatnonzero(np.isfinite(report)).tolist()
    bids = listed(
        f"{money(report[own])} for {braces(market.bundle(rows.start + own))} "
        f"(cost {money(market.costs[rows.start + own])})"
        for own in sorted(sent, key=lambda own: own != won)
    )
    what = f"to ask {bids}" if sent else "to send no bid"
    return f"{what}, and withhold the rest" if 0 < len(sent) < len(report) else what


def regret_text(regret: float, bound: float, kind: str | None) -> str:
    """A regret of this kind, beside its bound."""
    size = {"exact": "exactly ", "lower_bound": "at least "}.get(kind or "", "about ")
    beside = "within" if regret <= bound else "ABOVE"
    return f"So its regret is {size}{money(regret)}, {beside} the paper's bound of {money(bound)}."
