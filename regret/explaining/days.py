"""A day of auctions in sentences: who won when, and what one carrier's waiting would have paid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crowdbid.errors import InputError, suggest
from crowdbid.mechanisms.phrases import braces
from crowdbid.money import TICKS, snap
from crowdbid.money import money_text as money
from crowdbid.regret.bounds import surplus
from crowdbid.regret.day import Day, Examiner, Fate, Fates, Held
from crowdbid.regret.explaining.carriers import asked_text, regret_text
from crowdbid.regret.explaining.explanation import Explanation, result_of, winners_of
from crowdbid.regret.explaining.words import counted
from crowdbid.scenarios.day import DrawnDay
from crowdbid.scenarios.timetable import Timetable


def explain_day(
    day: Day, draw: DrawnDay, totals: Mapping[str, Any], carrier: str | None, name: str | None
) -> Explanation:
    """Explain a day, and one carrier's part in it if one is named.

    `totals` is the day's row of `rounds`, and `name` the mechanism's in a command.
    """
    if carrier is not None and carrier not in draw.carriers:
        raise InputError(f"There is no carrier {carrier!r}. {suggest(carrier, draw.carriers)}")
    table, rows, times = draw.timetable, [], []
    for held in day.auctions:
        winners, _ = winners_of(held.play)
        rows += winners
        times += [table.clock_text(held.time) or f"{held.time:g}"] * len(winners)
    fees = money(totals["spend"] - totals["compensation"])
    before = [
        f"In {counted(len(day.auctions), 'auction')}, {len(rows):,} of "
        f"{counted(len(draw.carriers), 'carrier')} won, and {totals['outsourced']:,} of "
        f"{counted(len(draw.orders), 'order')} had to be outsourced.",
        f"The platform paid {money(totals['compensation'])} to carriers and {fees} in fees.",
    ]
    if not all(held.play.outcome.exact for held in day.auctions):
        before.append("A solver limit cut in, so this day and its reasons are not exact.")
    seed = day.auctions[0].play.clearing.bids.seed if day.auctions else 0
    found = Explanation(draw.market, seed, None, name, (*before,), (*rows,), (), (*times,), False)
    if carrier is None:
        return found
    position = draw.carriers.index(carrier)
    found = replace(found, _after=(*_story(day, table, position, carrier),))
    if not (stay := day.stay(position)):
        return found
    play = stay[-1].play
    return replace(found, market=replace(play.market, asks=play.asks), _one_auction=True)


def _when(table: Timetable, minute: float) -> str:
    return table.clock_text(minute) or f"minute {round(minute, 2):g}"


def _story(day: Day, table: Timetable, carrier: int, name: str) -> list[str]:
    """Its stay, its last auction, and its best plan."""
    arrives, leaves = table.carriers.arrives[carrier], table.carriers.leaves[carrier]
    came = f"{name} came at {_when(table, arrives)}, and could stay until {_when(table, leaves)}."
    if not (stay := day.stay(carrier)):
        return [f"{came} No auction was held in that time."]
    last = stay[-1]
    sentences = [came]
    if len(stay) > 1:
        sentences.append(f"It won nothing in {counted(len(stay) - 1, 'auction')} before its last.")
    first, *rest = result_of(last.play, last.seats[carrier], winners_of(last.play)[1])
    sentences += [f"At {_when(table, last.time)}, {first}", *rest]

    examiner = Examiner(day, "auto")
    (verdict,) = examiner.verdicts([carrier])
    kind = "exact" if examiner.proves(carrier) else "lower_bound"
    if not (verdict.truth.exact and verdict.best.exact):
        kind = "inexact"
        sentences.append("A solver limit cut into the replays, so what follows is not exact.")
    played, truth = verdict.played, verdict.truth
    if any(_lied(held, carrier) for held in stay):
        when = f", at {_when(table, truth.time)}" if truth.row >= 0 else ""
        sentences.append(
            f"It did not always bid its true costs. It earned {money(played.utility)}, and the "
            f"truth would have earned {money(truth.utility)}{when}."
        )
    return sentences + _best_plan(verdict, kind, table, carrier, name)


def _lied(held: Held, carrier: int) -> bool:
    play, rows = held.play, held.play.market.rows(held.seats[carrier])
    return bool((play.asks[rows] != play.truthful[rows]).any())


def _best_plan(verdict: Fates, kind: str, table: Timetable, carrier: int, name: str) -> list[str]:
    truth, best = verdict.truth, verdict.best
    regret = float(snap(best.utility - truth.utility))
    if regret <= 0:
        found = "No lie earns" if kind == "exact" else "The search found no lie that earns"
        return [
            f"{found} more than the {money(truth.utility)} that the truth does, whether in its "
            "prices or by waiting."
        ]
    assert best.at is not None
    bound = surplus(best.at.play.market, np.array([best.row])).item() / TICKS
    sentences = [*_win(best, truth, table, carrier, name), regret_text(regret, bound, kind)]
    if kind == "exact":
        by_waiting = float(snap(best.utility - verdict.prompt.utility))
        sentences.append(
            f"Of that, {money(regret - by_waiting)} needs only other prices, and "
            f"{money(by_waiting)} comes from waiting."
        )
    return sentences


def _win(best: Fate, truth: Fate, table: Timetable, carrier: int, name: str) -> list[str]:
    """What the best plan wins, and how."""
    against = f"where the truth earns {money(truth.utility)}"
    if best.at is None or best.sent is None or best.row < 0:
        return [f"It could have earned {money(best.utility)} without a win, {against}."]
    play, seat, when = best.at.play, best.at.seats[carrier], _when(table, best.time)
    _, (paid,), _ = play.menu(seat).replay(best.sent[None])
    # On the optimal allocation the report stays a tick short of the limit that regret measures.
    short = snap(paid - play.market.costs[best.row]) == snap(best.utility - 1 / TICKS)
    about, limit = ("just under ", paid + 1 / TICKS) if short else ("", paid)
    how = f"waited until {when}" if best.time > truth.time else f"bid otherwise at {when}"
    own = best.row - play.market.starts[seat]
    return [
        f"Had {name} {how}, it would have won {braces(play.market.bundle(best.row))} for "
        f"{about}{money(limit)}, and earned {about}{money(best.utility)}, {against}.",
        f"Its report there is {asked_text(play, seat, best.sent, own)}.",
    ]
