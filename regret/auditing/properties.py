"""What each property means. A judge reads only auctions that were cleared from scratch."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crowdbid.mechanisms.protocol import BrokenClaim
from crowdbid.money import MAX_TOTAL, TICKS, money_text, to_ticks
from crowdbid.regret.auditing import candidates
from crowdbid.regret.auditing.case import Case
from crowdbid.regret.auditing.probes import SLACK
from crowdbid.regret.auditing.trial import Trial
from crowdbid.regret.bounds import table_a2
from crowdbid.regret.play import Play


class Breach(NamedTuple):
    """A case that breaks a property, and how."""

    case: Case
    explanation: str


@dataclass(frozen=True)
class Property:
    """`judge` says how a case breaks the claim, if it does. `candidates` are cases to judge.

    If `misreports` is false, the claim is about the truthful auction alone. If `at_par`, it is
    about markets in which each fare equals the fee.
    """

    claim: str
    judge: Callable[[Trial], str | None]
    candidates: Callable[[Trial], Iterator[Case]] | None = None
    misreports: bool = False
    at_par: bool = False

    def breach(self, trial: Trial) -> Breach | None:
        """The case as it stands, if it breaks the claim."""
        if self.at_par and trial.case.fares:
            trial = trial.of(replace(trial.case, fares=()))
        if not (explanation := self.judge(trial)):
            return None
        if trial.saturated:
            explanation += f" A payment larger in size than {MAX_TOTAL:g} is shown as that much."
        return Breach(trial.case, explanation)

    def find(self, trial: Trial) -> Breach | None:
        """A breach in a truthful case or near it."""
        if not self.misreports and (found := self.breach(trial)):
            return found
        for case in self.candidates(trial) if self.candidates else ():
            if found := self.breach(trial.of(case)):
                return found
        return None


def truthful(case: Case) -> Case:
    """The case with its misreports taken back."""
    return replace(case, rows=tuple(row._replace(bid=row.cost) for row in case.rows), split=())


def _text(ticks: float) -> str:
    return money_text(ticks / TICKS)


def _utility(play: Play, *names: str) -> int:
    return int(to_ticks(play.utilities[list(map(play.market.index, names))]).sum())


def _row(play: Play, name: str) -> int:
    return int(play.won[play.market.index(name)])


def _award(play: Play, name: str) -> str:
    row, paid = _row(play, name), play.payments[play.market.index(name)]
    if row < 0:
        return f"{name} loses" + (f" and is paid {money_text(paid)}" if paid else "")
    return f"{name} wins {'+'.join(play.market.bundle(row))} for {money_text(paid)}"


def _awards(play: Play) -> str:
    named = zip(play.market.carriers, play.won, play.payments, strict=True)
    return ", ".join(_award(play, name) for name, row, paid in named if row >= 0 or paid)


def _before_and_after(trial: Trial) -> str:
    def side(play: Play) -> str:
        return " and ".join(
            f"{_award(play, name)} (utility {_text(_utility(play, name))})"
            for name in trial.case.focus
        )

    return f"Truthful, {side(trial.truthful)}. Misreporting, {side(trial.played)}."


def _gain(trial: Trial, name: str) -> int:
    return _utility(trial.played, name) - _utility(trial.truthful, name)


def _each_gains(trial: Trial) -> str | None:
    if all(_gain(trial, name) > SLACK for name in trial.case.focus):
        return _before_and_after(trial)
    return None


def _beyond_table_a2(trial: Trial) -> str | None:
    (name,), market = trial.case.focus, trial.case.played
    rows = (np.array([_row(play, name)]) for play in (trial.truthful, trial.played))
    (case,), (bound,) = table_a2(market, *rows)
    if (gain := _gain(trial, name)) <= bound + SLACK:
        return None
    return f"{_before_and_after(trial)} It gains {_text(gain)}; case {case} allows {_text(bound)}."


def _two_names_gain(trial: Trial) -> str | None:
    case = trial.case
    if case.whole is None:
        return None
    (name,), played = case.focus, trial.played
    wins = sum(_row(played, each) >= 0 for each in case.names)
    # The carrier has a cost for the whole bundle, but perhaps none for one part.
    if wins == 1 and not case.repeats:
        return None
    before, after = _utility(trial.truthful, name), _utility(played, *case.names)
    if after - before <= SLACK * len(case.names):
        return None
    return (
        f"Truthful, {_award(trial.truthful, name)} (utility {_text(before)}). Under two names, "
        f"{' and '.join(_award(played, each) for each in case.names)} (utility {_text(after)})."
    )


def _loses_money(trial: Trial) -> str | None:
    play = trial.truthful
    for name, utility in zip(play.market.carriers, to_ticks(play.utilities), strict=True):
        if utility < -SLACK:
            return f"{_award(play, name)}, so its utility is {_text(utility)}."
    return None


def _is_charged(trial: Trial) -> str | None:
    play = trial.truthful
    for name, payment in zip(play.market.carriers, to_ticks(play.payments), strict=True):
        if payment < -SLACK:
            return f"{_award(play, name)}."
    return None


def _runs_a_deficit(trial: Trial) -> str | None:
    play = trial.truthful
    # Python's integers, since payments may be wild enough to overflow NumPy's.
    saved = play.market.fee_ticks[play.won[play.won >= 0]].tolist()
    profit = sum(saved) - sum(to_ticks(play.payments).tolist())
    rounding = SLACK * int((play.payments != 0).sum())
    # A charge that was too large to hold may cover any deficit.
    if profit >= -rounding or play.payments.min() <= -MAX_TOTAL:
        return None
    return f"{_awards(play)}, so the platform's profit is {_text(profit)}."


def _saving(trial: Trial) -> int:
    return round(trial.truthful.totals["saving"] * TICKS)


def _shortfall(trial: Trial) -> str:
    best, rows = trial.optimum
    better = ", ".join(f"{'+'.join(row.bundle)} to {row.carrier}" for row in rows)
    return (
        f"{_awards(trial.truthful) or 'Nobody wins'}, which saves {_text(_saving(trial))}. "
        f"{f'Giving {better}' if rows else 'Outsourcing all'} saves {_text(best)}."
    )


def _inefficient(trial: Trial) -> str | None:
    return _shortfall(trial) if _saving(trial) < trial.optimum.saving else None


def _beyond_ratio(trial: Trial) -> str | None:
    case = trial.case
    ratio, form = min(
        (min(len(case.carriers), len(case.fees)), "min(carriers, orders)"),
        (max(len(row.bundle) for row in case.rows) + 1, "M + 1"),
    )
    if _saving(trial) * ratio >= trial.optimum.saving:
        return None
    return f"{_shortfall(trial)} The ratio may be at most {form} = {ratio}."


def _breaks_its_claim(trial: Trial) -> str | None:
    try:
        _ = trial.truthful
    except BrokenClaim as error:
        return str(error).splitlines()[-1]
    return None


PROPERTIES = {
    "strategy_proof": Property(
        "no carrier gains by repricing or withholding its bids",
        _each_gains,
        candidates.gainful,
        misreports=True,
    ),
    "individually_rational": Property(
        "no truthful carrier's utility is below 0", _loses_money, candidates.underpaid
    ),
    "payments_non_negative": Property("no payment is below 0", _is_charged, candidates.charged),
    "budget_balanced": Property(
        "profit is not below 0 when fares equal fees",
        _runs_a_deficit,
        candidates.overpaid,
        at_par=True,
    ),
    "efficient": Property("truthful bids give the least system cost", _inefficient),
    "proposition_5": Property(
        "no misreport gains more than the bound of Table A2",
        _beyond_table_a2,
        candidates.beyond_bound,
        misreports=True,
    ),
    "proposition_9": Property(
        "the saving is at least the optimum / min(carriers, orders, M + 1)", _beyond_ratio
    ),
    "group_strategy_proof": Property(
        "no carrier or pair can misreport so that each member gains",
        _each_gains,
        candidates.pairs,
        misreports=True,
    ),
    "false_name_proof": Property(
        "no carrier gains by other bids, under one name or two",
        _two_names_gain,
        candidates.false_names,
        misreports=True,
    ),
}

STRONGER = ("group_strategy_proof", "false_name_proof")
"""The properties that include `strategy_proof`, and so fall to its counterexample."""

CAPPED = "capped_by_vcg"
CLAIM = Property("each winner is paid from its bid up to its VCG payment", _breaks_its_claim)
"""Tested only for a rule that claims it. Such a rule checks each of its outcomes and replays."""
