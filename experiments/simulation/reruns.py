"""Gain over a whole run: a replication played again, with one carrier truthful throughout.

`gain` changes one report and holds all else fixed. Over many rounds a carrier's bids also move a
rule that adapts, and rivals that learn. With u(i, t) the utility of carrier i in round t,

    run_gain(i, t) = u(i, t) as played  -  u(i, t) in the rerun in which i alone is truthful.

A rerun is a new model of the same replication. It therefore has the same markets, ties and streams,
and its own new rule and strategies. Reruns follow the run, which they thus cannot disturb.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from crowdbid.agents import Feedback, Report, View
from crowdbid.agents.carrier import Carrier
from crowdbid.agents.scripted import Truthful
from crowdbid.agents.strategy import Claim
from crowdbid.arrays import Floats
from crowdbid.errors import CrowdbidError
from crowdbid.experiments.simulation.model import AuctionModel
from crowdbid.experiments.simulation.setup import Setup
from crowdbid.money import snap
from crowdbid.seeds import GLOBAL_GENERATORS, derive, priorities, seeded_globals

_CONTROL_ROUNDS = 16
"""The stored rounds that a user's code must repeat. Stale state and unseeded chance show early."""

_ROW = ["round", "carrier"]


@dataclass
class RunGains:
    """`values` follow the run's rows of `carriers`. `doubts` are sentences for its flags."""

    values: Floats
    doubts: list[str] = field(default_factory=list)


def rerun_count(setup: Setup, adapts: bool) -> int:
    """How many carriers of each group are rerun, under a rule that `adapts` or does not."""
    asked = setup.experiment.regret.reruns
    return int(adapts) if asked is None else asked


def most_reruns(setup: Setup, replication: int, count: int) -> int:
    """The number of reruns that a job plays, if all its carriers turn up."""
    sample = _sample(setup, replication, count, setup.scenario.carriers)
    return sum(not _is_truthful(setup, group) for group in sample.values())


def run_gains(
    setup: Setup,
    replication: int,
    count: int,
    played: pd.DataFrame,
    own_code: bool,
    tick: Callable[[], None],
) -> RunGains:
    """Rerun `count` carriers of each group. Call it at the end of the run, in its surroundings.

    A rerun that cannot be trusted costs its own figures, and not those of the run.

    Args:
        setup: That of the run, with one mechanism.
        replication: That of the run.
        count: The most carriers of a group to rerun.
        played: The run's rows of `carriers`.
        own_code: Whether a user's code takes part, which must be shown to repeat itself.
        tick: Called after each round of a carrier's rerun.
    """
    gains = RunGains(np.full(len(played), np.nan))
    sample = _sample(setup, replication, count, played["carrier"].unique())
    liars = [name for name, group in sample.items() if not _is_truthful(setup, group)]
    # The rerun of a truthful carrier would be the run itself.
    gains.values[played["carrier"].isin(sample.keys() - set(liars))] = 0.0
    if not liars:
        return gains
    reruns = _Reruns(_unmeasured(setup), replication, _drew_from_globals(setup, replication))
    try:
        if own_code and not reruns.repeats(played):
            gains.doubts.append(
                "run_gain is missing where the same replication, played again, gave other "
                "utilities. Keep state only in the rule or strategy itself, not in its class or "
                "module; draw random numbers from a strategy's `rng`; and set no time limit."
            )
            return gains
        for name in liars:
            own = (played["carrier"] == name).to_numpy(bool)
            truthful, exact = reruns.utilities(played[own], name, tick)
            gains.values[own] = snap(played["utility"].to_numpy()[own] - truthful)
            if not exact:
                gains.doubts.append("a solver limit cut into a rerun, so run_gain is not exact.")
    except CrowdbidError as error:
        # The other carriers' gains would be a sample that the failure has chosen.
        gains.values[:] = np.nan
        cause = str(error).strip().splitlines()
        told = " ".join(dict.fromkeys([cause[0], cause[-1].strip()]))
        gains.doubts.append(f"run_gain is missing where a rerun failed: {told}")
    return gains


def _sample(setup: Setup, replication: int, count: int, present: Sequence[str]) -> dict[str, int]:
    """The carriers to rerun, with their groups: the first of each group in a seeded ranking.

    The ranking knows nothing of the play, so every mechanism has the same carriers rerun.
    """
    groups, names = setup.groups(replication), tuple(present)
    seed = derive(setup.experiment.seed, replication, "reruns")
    places_left = dict.fromkeys(groups.values(), count)
    sample = {}
    for name in (names[at] for at in priorities(names, seed).argsort()):
        if places_left[groups[name]]:
            places_left[groups[name]] -= 1
            sample[name] = groups[name]
    return sample


def _is_truthful(setup: Setup, group: int) -> bool:
    return setup.strategies[group].load() is Truthful


def _unmeasured(setup: Setup) -> Setup:
    """The same play, without regret, learning regret or the optimum."""
    experiment = setup.experiment
    quiet: dict[str, Any] = {"method": "none", "learning": False}
    if experiment.regret.method == "search" and not experiment.day.interval:
        # This method also decides how `best-response` plays. So it stays, and measures nobody.
        quiet |= {"method": "search", "carriers": 0, "every": experiment.rounds}
    changes = {"regret": experiment.regret.model_copy(update=quiet), "optimum": "off"}
    return replace(setup, experiment=experiment.model_copy(update=changes))


def _drew_from_globals(setup: Setup, replication: int) -> bool:
    """Whether the run has moved the global generators from where its job seeded them."""

    def states() -> tuple[Any, ...]:
        pythons, numpys = GLOBAL_GENERATORS
        return pythons.getstate(), *(np.asarray(part).tolist() for part in numpys.get_state())

    now = states()
    with seeded_globals(setup.experiment.seed, replication):
        return states() != now


@dataclass(frozen=True)
class _Reruns:
    """Plays a replication again. `shared_chance` says that its code uses the global generators."""

    setup: Setup
    replication: int
    shared_chance: bool

    def repeats(self, played: pd.DataFrame) -> bool:
        """The control: whether a rerun in which nobody changes begins as the run did."""
        last = np.unique(played["round"])[:_CONTROL_ROUNDS][-1]
        first = played[played["round"] <= last]
        again, _ = self.utilities(first, None, lambda: None)
        return np.array_equal(again, first["utility"])

    def utilities(
        self, rows: pd.DataFrame, truthful: str | None, tick: Callable[[], None]
    ) -> tuple[Floats, bool]:
        """The utilities in these rows if one carrier is truthful, and whether they are exact."""
        with seeded_globals(self.setup.experiment.seed, self.replication):
            model = AuctionModel(self.setup, replication=self.replication, collect=False)
            try:
                if truthful is not None:
                    self._make_truthful(list(model.agents), truthful)
                for _ in range(rows["round"].max() + 1):
                    model.step()
                    tick()
                again = rows[_ROW].merge(model.carriers[[*_ROW, "utility"]], "left", on=_ROW)
                return again["utility"].to_numpy(), bool(model.rounds["exact"].all())
            finally:
                # A model and its agents refer to each other, so its rows would outlast the rerun.
                model.__dict__.clear()

    def _make_truthful(self, carriers: Sequence[Carrier], name: str) -> None:
        carrier = next(each for each in carriers if each.name == name)
        strategy = carrier.strategy
        if hasattr(strategy, "bid_jointly"):
            ring = _OverruledRing(strategy, name)
            for member in (each for each in carriers if each.strategy is strategy):
                member.strategy = ring
        elif self.shared_chance:
            # Were it to stop drawing, its rivals would get the numbers that it had.
            carrier.strategy = _OverruledCarrier(strategy, name)
        else:
            carrier.strategy = Truthful()


class _Overruled:
    """A strategy that goes on bidding and learning, while one carrier sends the truth instead."""

    def __init__(self, strategy: Any, carrier: str) -> None:
        self._strategy, self._carrier = strategy, carrier

    @property
    def route_claims(self) -> Sequence[Claim]:
        return getattr(self._strategy, "route_claims", ())

    @property
    def observes(self) -> str:
        return getattr(self._strategy, "observes", "own")

    def learn(self, feedback: Feedback) -> None:
        if learn := getattr(self._strategy, "learn", None):
            learn(feedback)

    def _sent(self, view: View, answer: Any) -> Any:
        if view.carrier != self._carrier:
            return answer
        alternatives = answer.alternatives if isinstance(answer, Report) else None
        return Report(view.truthful, 0.0, alternatives)


class _OverruledCarrier(_Overruled):
    def bid(self, view: View, rng: np.random.Generator) -> Any:
        return self._sent(view, self._strategy.bid(view, rng))


class _OverruledRing(_Overruled):
    """A member defects in secret. The ring still plans for it, and learns from the joint payoff."""

    def bid_jointly(self, views: list[View], rng: np.random.Generator) -> list[Any]:
        answers = self._strategy.bid_jointly(views, rng)
        return [self._sent(view, answer) for view, answer in zip(views, answers, strict=True)]
