"""`explain`: one auction of a source, or one round of a run, played again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from crowdbid.errors import InputError, suggest
from crowdbid.experiments.config.experiment import Experiment
from crowdbid.experiments.config.loading import read_experiment
from crowdbid.experiments.notation import toml_text
from crowdbid.experiments.results import storage
from crowdbid.experiments.results.tables import Results, load
from crowdbid.experiments.running.jobs import Job
from crowdbid.experiments.running.sweep import at_point, describe, plan
from crowdbid.experiments.simulation.auction import PlayedAuction
from crowdbid.experiments.simulation.day import PlayedDay
from crowdbid.experiments.simulation.rounds import Played, Round
from crowdbid.experiments.simulation.stretches import Replication
from crowdbid.market import Market
from crowdbid.mechanisms import Mechanism
from crowdbid.mechanisms.registry import resolve
from crowdbid.mechanisms.repeatable import check_repeatable
from crowdbid.money import money_text
from crowdbid.regret.explaining.days import explain_day
from crowdbid.regret.explaining.explanation import Explanation, explain_play
from crowdbid.regret.explaining.words import counted
from crowdbid.regret.play import Play
from crowdbid.scenarios import read_market
from crowdbid.wording import typed

_COMPARED = ("bundle", "bid", "cost", "payment")


def explain(
    source: Market | Results | Experiment | str | Path,
    mechanism: str | Mechanism | None = None,
    *,
    carrier: str | None = None,
    replication: int = 0,
    round: int = 0,
    point: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Explanation:
    """Say who won what, what set each price, and what one carrier could have done.

    A stored round is played again from its seed, and checked against the stored rows. If it is a
    day, the table has each winner's time, and a carrier is told what waiting would have paid.

    Args:
        source: A market, or any source of one; or a run: results, their folder, an experiment.
        mechanism: For a market, any mechanism, by default VCG. For a run, one of its own by its
            label, by default the first.
        carrier: The id of a carrier whose loss or price, and whose best lie, are explained too.
        replication: The replication of a run, from 0.
        round: The round of a run, from 0.
        point: In a sweep, the value of each swept key. The first point that fits is taken.
        seed: For a market, what settles ties, and what a source draws.

    Examples:
        >>> from crowdbid import Market
        >>> market = Market.of({"a": 10}, {"ann": {"a": 2}, "bo": {"a": 6}})
        >>> explain(market, "greedy").table["set by"]["ann"]
        "the runner-up: bo's bid on {a}"
    """
    if isinstance(source, str | Path) and is_run(source):
        source = load(source)
    if isinstance(source, Results | Experiment):
        if seed:
            raise InputError(f"A run has its own seed. Leave out {typed('--seed', '`seed`')}.")
        return _of_run(source, mechanism, carrier, replication, round, point or {})
    if replication or round or point:
        raise InputError(
            f"A source is one auction. For {typed('--round', '`round`')}, a replication or a "
            "sweep's point, name the folder of a run."
        )
    market = source if isinstance(source, Market) else read_market(source, seed=seed)
    rule, name = resolve(mechanism or "vcg")
    play = Play(market, rule, market.asks, name=name, seed=seed)
    check_repeatable(rule, play.clearing.bids, play.outcome, name)
    named = name if isinstance(mechanism, str | None) else None
    return explain_play(play, carrier, [f"An auction under {name}."], named)


def is_run(source: str | Path) -> bool:
    """Whether this path is a folder of results."""
    return (Path(source).expanduser() / storage.MANIFEST).is_file()


class _Watched(Replication):
    """A model that explains its round `number`, before the carriers learn from it."""

    number: int
    carrier: str | None
    command_name: str | None
    explanation: Explanation

    def play_through(self) -> None:
        """Play the rounds before it, and then that round."""
        while self.round < self.number:
            self.advance(self.number)
        self._open()
        self._memory = None  # A remembered round is not played, and so leaves nothing to explain.
        self.step()

    def _play(self, current: Round) -> Played:
        played = super()._play(current)
        if self.round == self.number:
            self.explanation = self._explain(played)
        return played

    def _explain(self, played: Played) -> Explanation:
        # No command names a rule as it stood after an `update`.
        adapts = hasattr(self._auctioneer.rule.mechanism, "update")
        if isinstance(played, PlayedDay):
            name = None if adapts else self.command_name
            return explain_day(played.course, played.draw, played.totals(), self.carrier, name)
        assert isinstance(played, PlayedAuction)
        name = None if adapts and self.round > 0 else self.command_name
        return explain_play(played.play, self.carrier, [], name)


def _of_run(
    source: Results | Experiment,
    mechanism: str | Mechanism | None,
    carrier: str | None,
    replication: int,
    number: int,
    point: Mapping[str, Any],
) -> Explanation:
    points, titles = _contents(source)
    at, title = _pick_point(points, point), _pick_mechanism(titles, mechanism)
    try:
        experiment = source if isinstance(source, Experiment) else read_experiment(source.path)
        job = _job(experiment, at, titles.index(title), title)
    except InputError as error:
        raise InputError(f"This run cannot be played again. {error}") from None
    settings = job.setup.experiment
    for name, value, count in (
        ("replication", replication, settings.replications),
        ("round", number, settings.rounds),
    ):
        if not (isinstance(value, int) and 0 <= value < count):
            raise InputError(f"The {name} is {value!r}, but this run has 0 to {count - 1}.")
    # Measuring changes no play, so the rounds on the way need none.
    quiet: dict[str, Any] = {"every": number + 1, "carriers": 1, "learning": False}
    if settings.day.interval and carrier is not None:
        quiet["method"] = "gain"  # Unless a day is measured, it keeps no copies for its replays.
    regret = settings.regret.model_copy(update=quiet)
    changes = {"regret": regret, "record_every": max(number, 1)}
    model = _Watched(
        replace(job.setup, experiment=settings.model_copy(update=changes)), replication
    )
    model.number, model.carrier, model.command_name = number, carrier, job.command_name
    model.play_through()
    where = f", at {describe(points[at])}" if points[at] else ""
    which = f"{'Day' if settings.day.interval else 'Round'} {number} of replication {replication}"
    opening = [f"{which} under {job.mechanism}{where}."]
    if job.adapts and carrier is not None:
        opening.append("The rule adapts. Gain and regret below hold its state fixed.")
    reproduced = None
    if isinstance(source, Results) and number % settings.record_every:
        opening.append("This round is not stored, so it was played from its seed but not checked.")
    elif isinstance(source, Results):
        cell = source.manifest["points"][at]["jobs"][job.mechanism]
        name = storage.job_name(cell, replication)
        reproduced, verdict = _compare(source.path, name, model.carriers, number)
        opening.append(verdict)
    found = model.explanation
    return replace(found, reproduced=reproduced, _before=(*opening, *found._before))


def _contents(source: Results | Experiment) -> tuple[list[dict[str, Any]], list[str]]:
    """The swept values at each point of a run, and its mechanisms' names."""
    if isinstance(source, Results):
        stored = source.manifest["points"]
        return [storage.from_json(each["values"]) for each in stored], source.mechanisms
    points = plan(source).points
    return [each.values for each in points], [job.mechanism for job in points[0].jobs]


def _pick_point(points: list[dict[str, Any]], point: Mapping[str, Any]) -> int:
    """The position of the first point that has the values asked for."""
    fitting = list(range(len(points)))
    for key, value in point.items():
        if key not in points[0]:
            raise InputError(f"This run does not sweep {key}. {suggest(key, points[0])}")
        # A column holds a list or a table as its text.
        wanted = storage.from_json(value), toml_text(value)
        fitting = [at for at in fitting if storage.from_json(points[at][key]) in wanted]
        if not fitting:
            values = ", ".join(dict.fromkeys(str(each[key]) for each in points))
            raise InputError(f"This run has no point with {key} = {value}. It has {values}.")
    return fitting[0]


def _pick_mechanism(titles: list[str], mechanism: str | Mechanism | None) -> str:
    title = titles[0] if mechanism is None else getattr(mechanism, "__name__", mechanism)
    if title not in titles:
        raise InputError(f"This run has no mechanism {title!r}. {suggest(str(title), titles)}")
    return str(title)


def _job(experiment: Experiment, point: int, mechanism: int, title: str) -> Job:
    """The job at these positions among the sweep's points and the mechanisms.

    No other is prepared, since it may need a notebook's object, or a file that is gone.
    """
    combinations = list(product(*experiment.sweep.values()))
    swept = dict(zip(experiment.sweep, combinations[point], strict=True))
    settings = at_point(experiment, swept)
    choice = settings.mechanisms[mechanism].model_copy(update={"label": title})
    return plan(settings.model_copy(update={"mechanisms": [choice]})).cells[0]


def _compare(folder: Path, name: str, played: pd.DataFrame, number: int) -> tuple[bool | None, str]:
    """Whether a round came out as stored, and a sentence that says so."""
    try:
        storage.read_job(folder, name)
    except storage.Damaged:
        return None, "Its job is not stored, so it was played from its seed but not checked."
    stored = pd.read_parquet(folder / storage.JOBS / name / "carriers.parquet")
    then, now = (
        {row[0]: row[1:] for row in _texts(table[table["round"] == number])}
        for table in (stored, played)
    )
    differing = [each for each in then | now if then.get(each) != now.get(each)]
    if not differing:
        return True, "Played again from its seed, it gives the stored bundles, bids and payments."
    first = differing[0]
    was, has = (
        ", ".join(map(" ".join, zip(_COMPARED, rows[first], strict=True)))
        if first in rows
        else "no row"
        for rows in (then, now)
    )
    return False, (
        f"WARNING: this is NOT the stored round. Played again from its seed, it differs for "
        f"{counted(len(differing), 'carrier')}: {first} had {was}, and now has {has}. An input "
        "file, a plug-in or crowdbid has changed since the run, or a plug-in draws unseeded chance."
    )


def _texts(rows: pd.DataFrame) -> list[tuple[str, ...]]:
    columns = rows[["carrier", *_COMPARED]].itertuples(index=False)
    return [
        (carrier, bundle or "none", *("none" if pd.isna(x) else money_text(x) for x in amounts))
        for carrier, bundle, *amounts in columns
    ]
