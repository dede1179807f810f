"""The audit: draw markets, look for breaches, and shrink each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from numbers import Integral

from crowdbid.errors import InputError
from crowdbid.mechanisms import Mechanism
from crowdbid.mechanisms.registry import resolve
from crowdbid.regret.auditing.properties import PROPERTIES, STRONGER, Breach, Property, truthful
from crowdbid.regret.auditing.result import Audit, Counterexample, Verdict
from crowdbid.regret.auditing.shapes import draw
from crowdbid.regret.auditing.shrink import shrink, size
from crowdbid.regret.auditing.trial import Inexact, Trial

MARKETS = 390
_REPEAT_EVERY = 5
_SEARCH_EVERY = 6
_STARTS = 3
_LOOK_AHEAD = 20


def audit(
    mechanism: str | Mechanism,
    *,
    markets: int = MARKETS,
    seed: int = 0,
    max_bids: int | None = None,
) -> Audit:
    """Look for a counterexample to each property in `markets` seeded markets.

    With `max_bids`, no carrier can serve more bundles than that. Raises `PluginError`, with the
    bids attached, if the mechanism crashes, gives an impossible outcome or is not repeatable.
    """
    for key, value in {"markets": markets, "max_bids": 1 if max_bids is None else max_bids}.items():
        if not isinstance(value, Integral) or value < 1:
            raise InputError(f"{key} is {value!r}. It must be a whole number, 1 or more.")
    rule, name = resolve(mechanism)
    tested, inexact = Counter[str](), 0
    breaches: dict[str, Breach] = {}

    def trial_of(number: int) -> Trial:
        # Where lies pay, a search takes long and mostly finds what is already known.
        brief = "strategy_proof" in breaches and number % _SEARCH_EVERY > 0
        return Trial(rule, name, draw(seed, number, max_bids), brief)

    def standing() -> Iterator[tuple[str, Property]]:
        for key, prop in PROPERTIES.items():
            if key not in breaches and not (key in STRONGER and "strategy_proof" in breaches):
                yield key, prop

    for number in range(markets):
        trial = trial_of(number)
        try:
            for key, prop in standing():
                if found := prop.find(trial):
                    later = map(trial_of, range(number + 1, min(number + _LOOK_AHEAD, markets)))
                    breaches[key] = _smallest(trial, prop, found, later)
                tested[key] += 1
            if number % _REPEAT_EVERY == 0:
                trial.repeat()
        except Inexact:
            inexact += 1

    # A rare branch that broke one property is the likeliest place to break another.
    for known in list(breaches.values()):
        trial = Trial(rule, name, truthful(known.case))
        with suppress(Inexact):
            for key, prop in standing():
                if found := prop.find(trial):
                    breaches[key] = _smallest(trial, prop, found, ())

    examples = {key: _in_words(breach) for key, breach in breaches.items()}
    verdicts = {
        key: Verdict(prop.claim, tested[key], examples.get(key)) for key, prop in PROPERTIES.items()
    }
    for key in STRONGER:
        if key not in examples and (shared := examples.get("strategy_proof")):
            verdicts[key] = Verdict(PROPERTIES[key].claim, tested["strategy_proof"], shared)
    return Audit(name, seed, markets, max_bids, inexact, verdicts, isinstance(mechanism, str))


def _smallest(trial: Trial, prop: Property, first: Breach, later: Iterable[Trial]) -> Breach:
    """The smallest that a few breaches shrink to, since one alone may stick at a clumsy case."""

    def confirmed(breach: Breach) -> Breach:
        again = trial.of(breach.case)
        prop.judge(again)
        again.repeat()
        return breach

    starts = [confirmed(first)]
    with suppress(Inexact):
        starts += islice(filter(None, map(prop.find, later)), _STARTS - 1)
    return confirmed(
        min((shrink(trial, prop, each) for each in starts), key=lambda b: size(b.case))
    )


def _in_words(breach: Breach) -> Counterexample:
    case = breach.case
    lies = bool(case.split) or any(row.bid != row.cost for row in case.rows)
    return Counterexample(
        breach.explanation,
        case.played,
        case.seed,
        case.names if lies else (),
        case.truthful if lies else None,
    )
