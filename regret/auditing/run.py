"""The audit: draw markets, look for breaches, and shrink each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from numbers import Integral
from os import PathLike, fspath
from typing import Any

from crowdbid.errors import InputError, PluginError
from crowdbid.mechanisms import Mechanism
from crowdbid.mechanisms.payments.function import PaymentRule
from crowdbid.mechanisms.protocol import BrokenClaim
from crowdbid.mechanisms.registry import resolve
from crowdbid.regret.auditing.case import Case
from crowdbid.regret.auditing.own_markets import Source, own_cases
from crowdbid.regret.auditing.probes import Inexact
from crowdbid.regret.auditing.properties import (
    CAPPED,
    CLAIM,
    PROPERTIES,
    STRONGER,
    Breach,
    Property,
    truthful,
)
from crowdbid.regret.auditing.result import Audit, Counterexample, Verdict
from crowdbid.regret.auditing.shapes import draw, is_dense
from crowdbid.regret.auditing.shrink import rename, shrink, size
from crowdbid.regret.auditing.trial import Trial
from crowdbid.regret.auditing.tuning import TUNING
from crowdbid.wording import typed


def audit(
    mechanism: str | Mechanism,
    *,
    markets: int | None = None,
    seed: int = 0,
    max_bids: int | None = None,
    source: Source | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Audit:
    """Look for a counterexample to each property, in many seeded markets.

    It never calls a mechanism's `update`.

    Args:
        mechanism: A name, as `get_mechanism` takes it, or a mechanism.
        markets: How many markets to try: by default 390, or 20 draws from a source.
        seed: Decides which markets are drawn.
        max_bids: No carrier can serve more bundles than this.
        source: Your own markets: a `Market`, several, or the path of any source.
        overrides: Dotted `scenario.*` and `bidding.*` keys for a source that is a path.

    Raises:
        PluginError: If the mechanism crashes, gives an impossible outcome or keeps state in
            `clear`. The bids are attached.

    Examples:
        >>> audit("pay-as-bid", markets=5).properties["strategy_proof"].holds
        False
    """
    for key, value in {"markets": markets, "max_bids": max_bids}.items():
        if value is not None and (not isinstance(value, Integral) or value < 1):
            raise InputError(f"{key} is {value!r}. It must be a whole number, 1 or more.")
    rule, name = resolve(mechanism)
    if source is not None:
        cases = own_cases(source, overrides or {}, markets, seed, max_bids)
        run = _Run(rule, name, cases.__getitem__, list(range(len(cases))), own=True)
        where = fspath(source) if isinstance(source, str | PathLike) else "the given markets"
    elif overrides:
        raise InputError(
            f"{typed('--set', '`overrides`')} changes your own markets, so it needs "
            f'{typed("--source", "`source`")}. That can also be "synthetic".'
        )
    else:
        # The dense markets come last: what a small one shows too is quicker to shrink.
        numbers = sorted(range(markets or TUNING.markets), key=is_dense)
        run, where = _Run(rule, name, partial(draw, seed, max_bids=max_bids), numbers), None
    try:
        verdicts = run.verdicts()
    except PluginError as error:
        if source is None and "These orders have no column" in str(error):
            advice = f"To audit on markets with your columns, give {typed('--source', '`source`')}."
            error.args = (f"{error}\n{advice}",)
        raise
    return Audit(
        name,
        seed,
        len(run.numbers),
        max_bids,
        run.inexact,
        verdicts,
        _loadable=isinstance(mechanism, str),
        largest=run.largest,
        source=where,
    )


@dataclass
class _Run:
    """One mechanism on the cases with these `numbers`. A user's `own` markets keep their ids."""

    rule: Mechanism
    name: str
    case: Callable[[int], Case]
    numbers: list[int]
    own: bool = False
    inexact: int = 0
    largest: dict[str, int] = field(default_factory=dict)
    tested: Counter[str] = field(default_factory=Counter)
    breaches: dict[str, Breach] = field(default_factory=dict)

    def verdicts(self) -> dict[str, Verdict]:
        """The verdicts. A rule that breaks its claim to be capped is audited anew without it."""
        rule = self.rule
        if not (isinstance(rule, PaymentRule) and rule.capped_by_vcg):
            return self._usual_verdicts()
        try:
            verdicts = self._usual_verdicts()
            return verdicts | {CAPPED: Verdict(CLAIM.claim, self.tested[CAPPED], None)}
        except BrokenClaim as error:
            if not error.bids:
                raise
            trial = Trial(rule, self.name, Case.of_bids(error.bids))
            found = CLAIM.breach(trial)
            if not found:
                raise
        example = self._in_words(CLAIM, self._smallest(trial, CLAIM, found, ()))
        broken = Verdict(CLAIM.claim, self.tested[CAPPED] + 1, example)
        self.rule, self.inexact, self.tested, self.breaches = rule.unclaimed(), 0, Counter(), {}
        return self._usual_verdicts() | {CAPPED: broken}

    def _usual_verdicts(self) -> dict[str, Verdict]:
        self._try_each_market()
        # A rare branch that broke one property is the likeliest place to break another.
        for known in list(self.breaches.values()):
            trial = Trial(self.rule, self.name, truthful(known.case))
            with suppress(Inexact):
                for key, prop in self._standing():
                    if found := prop.find(trial):
                        self.breaches[key] = self._smallest(trial, prop, found, ())

        verdicts: dict[str, Verdict] = {}
        for key, prop in PROPERTIES.items():
            if key in self.breaches:
                example = self._in_words(prop, self.breaches[key])
                verdicts[key] = Verdict(prop.claim, self.tested[key], example)
            elif key in STRONGER and "strategy_proof" in self.breaches:
                verdicts[key] = replace(verdicts["strategy_proof"], claim=prop.claim)
            else:
                verdicts[key] = Verdict(prop.claim, self.tested[key], None)
        return verdicts

    def _try_each_market(self) -> None:
        earliest = []
        for at, number in enumerate(self.numbers):
            trial = self._trial(number)
            self._note_size(trial.case)
            try:
                for key, prop in self._standing():
                    if found := prop.find(trial):
                        later = map(self._trial, self.numbers[at + 1 : at + TUNING.look_ahead])
                        self.breaches[key] = self._smallest(trial, prop, found, later)
                    self.tested[key] += 1
                if at % TUNING.repeat_every == 0:
                    trial.repeat()
                self.tested[CAPPED] += 1
            except Inexact:
                self.inexact += 1
            if at < TUNING.repeated_last:
                earliest.append(trial)
        # State that moves slowly, or has come to rest, shows only against the first outcomes.
        for trial in earliest:
            trial.repeat()

    def _trial(self, number: int) -> Trial:
        if "strategy_proof" in self.breaches:
            searched = number % TUNING.search_every_once_broken == 0
        else:
            searched = number < TUNING.always_searched or number % TUNING.search_every == 0
        breadth = TUNING.subjects
        if self.own:
            breadth = max(breadth, TUNING.own_subjects // len(self.numbers))
        return Trial(self.rule, self.name, self.case(number), brief=not searched, breadth=breadth)

    def _standing(self) -> Iterator[tuple[str, Property]]:
        """The properties that nothing has broken yet."""
        for key, prop in PROPERTIES.items():
            settled = key in STRONGER and "strategy_proof" in self.breaches
            if key not in self.breaches and not settled:
                yield key, prop

    def _note_size(self, case: Case) -> None:
        largest, bundles = self.largest, Counter(row.carrier for row in case.rows)
        if len(case.rows) > largest.get("bids", 0):
            largest.update(bids=len(case.rows), carriers=len(bundles), orders=len(case.fees))
        largest["bundles"] = max(largest.get("bundles", 0), *bundles.values())

    def _smallest(
        self, trial: Trial, prop: Property, first: Breach, later: Iterable[Trial]
    ) -> Breach:
        """The smallest that a few breaches shrink to, as one alone may stick at a clumsy case."""

        def confirmed(breach: Breach) -> Breach:
            """The breach, unless clearing it twice shows that the mechanism keeps state."""
            again = trial.of(breach.case)
            prop.judge(again)
            again.repeat()
            return breach

        starts = [confirmed(first)]
        small = (each for each in later if len(each.case.rows) <= TUNING.large)
        with suppress(Inexact):
            starts += islice(filter(None, map(prop.find, small)), TUNING.shrink_starts - 1)
        shrunk = [shrink(trial, prop, each) for each in starts]
        if not self.own:
            shrunk = [rename(trial, prop, each) for each in shrunk]
        return confirmed(min(shrunk, key=lambda each: size(each.case)))

    def _in_words(self, prop: Property, breach: Breach) -> Counterexample:
        case = breach.case
        lies = bool(case.split) or any(row.bid != row.cost for row in case.rows)

        def needs(column: str) -> bool:
            """Whether the judgement changes without this column of the orders' details."""
            rest = {name: each for name, each in case.details.columns.items() if name != column}
            bare = replace(case, details=case.details._replace(columns=rest))
            try:
                return prop.judge(Trial(self.rule, self.name, bare)) != told
            except (PluginError, Inexact):
                return True

        told = prop.judge(Trial(self.rule, self.name, case))
        return Counterexample(
            breach.explanation,
            case.played,
            case.seed,
            case.names if lies else (),
            case.truthful if lies else None,
            columns=tuple(filter(needs, case.details.columns)),
        )
