"""The job of `run`: play a replication, and then its reruns."""

from __future__ import annotations

import itertools
import math

import pandas as pd

from crowdbid.experiments.config.experiment import Experiment
from crowdbid.experiments.results.storage import DOUBTS
from crowdbid.experiments.running.jobs import RUN, GoOn, InRound, Job, Tables, Task, Tick
from crowdbid.experiments.simulation import reruns
from crowdbid.experiments.simulation.stretches import Replication

_TICKS = 1000
"""About how often a long job reports its progress. A report can cost more than a round."""


def _simulate(job: Job, tick: Tick, go_on: GoOn = lambda: True) -> Tables:
    model = Replication(job.setup, job.replication)
    rounds, regret = model.experiment.rounds, model.experiment.regret
    # The map is of the last round that is stored and, if any is, measured.
    period = math.lcm(model.experiment.record_every, 1 if regret.method == "none" else regret.every)
    mapped = (rounds - 1) // period * period
    next_tick = 0
    tables = {}
    try:
        while model.round < rounds:
            model.advance(mapped if model.round <= mapped else rounds)
            if model.round == mapped + 1 and model.replication == 0:
                tables["places"] = model.places
            if model.round >= next_tick:
                tick(model.round / rounds)
                next_tick = model.round + rounds // _TICKS
            if not go_on():
                break
        # A market puts c2 before c10, but pandas calls a table sorted only in the order of text.
        carriers = model.carriers.sort_values(["round", "carrier"])
        if len(auctions := model.auctions):
            tables["auctions"] = auctions
        return {"rounds": model.rounds, "carriers": carriers, **tables}
    except (Exception, SystemExit) as error:
        raise InRound(error, model.round) from None
    finally:
        # A model and its agents refer to each other, so their rows would wait for a full
        # garbage collection, which may be many jobs away.
        model.__dict__.clear()


def _simulate_and_rerun(job: Job, tick: Tick) -> Tables:
    if not job.reruns:
        return _simulate(job, tick)
    rounds = job.setup.experiment.rounds
    plays = 1 + reruns.most_reruns(job.setup, job.replication, job.reruns)
    tables = _simulate(job, lambda share: tick(share / plays))
    played = itertools.count(rounds + 1)

    def count_round() -> None:
        if (number := next(played)) % (rounds // _TICKS + 1) == 0:
            tick(number / (plays * rounds))

    gains = reruns.run_gains(
        job.setup,
        job.replication,
        job.reruns,
        tables["carriers"],
        own_code=bool(job.recipe["code"]),
        tick=count_round,
    )
    tables["carriers"]["run_gain"] = gains.values
    if gains.doubts:
        tables[DOUBTS] = pd.DataFrame({"doubt": gains.doubts})
    return tables


def _simulate_again(job: Job, go_on: GoOn) -> Tables:
    tables = _simulate(job, lambda share: None, go_on)
    # Reruns would multiply the time of a check that the run itself serves as well.
    return tables | {"carriers": tables["carriers"].drop(columns="run_gain")}


SIMULATION = Task(
    RUN,
    frozenset(Experiment.model_fields) - {"replications", "warm_up", "sweep", "equilibrium"},
    _simulate_and_rerun,
    _simulate_again,
)
