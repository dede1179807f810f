"""One search for an equilibrium, as the tables and market files that its job stores."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crowdbid.errors import InputError
from crowdbid.experiments.equilibrium.tables import CAN_GROW
from crowdbid.experiments.equilibrium.ways import way_of
from crowdbid.experiments.results import storage
from crowdbid.experiments.running.jobs import Job, Task, Tick
from crowdbid.mechanisms.registry import build_mechanism
from crowdbid.money import TICKS
from crowdbid.regret.equilibrium import budget
from crowdbid.regret.equilibrium.game import Game
from crowdbid.regret.equilibrium.replies import Estimate
from crowdbid.regret.equilibrium.search import Stop
from crowdbid.regret.equilibrium.solve import Ending, SolvedGame, solve
from crowdbid.scenarios.formats.writer import market_files
from crowdbid.scenarios.scenario import Types
from crowdbid.scenarios.tables.ids import bundle_text
from crowdbid.seeds import derive

_MISSING = Estimate(np.nan, np.nan)
_SETTINGS = frozenset({"seed", "optimum", "scenario", "bidding", "equilibrium"})


def task(least_types: Mapping[str, int]) -> Task:
    """Searches for equilibria. `least_types` has the pool's size for some jobs, by their names."""
    return Task("equilibrium", _SETTINGS, partial(_work, least_types), long=True)


def _work(least_types: Mapping[str, int], job: Job, tick: Tick) -> dict[str, pd.DataFrame | bytes]:
    types, game, found, can_grow = _solved(job, least_types.get(job.name, 0), tick)
    tolerance = job.setup.experiment.equilibrium.tolerance
    rows = [_figures(game, found, each, tolerance) for each in found.endings]
    made: dict[str, pd.DataFrame | bytes] = {
        "starts": pd.DataFrame(rows).astype({"converged": "boolean"}),
        "bids": pd.concat(_bids(game, types.roles, found, each) for each in found.endings),
        "steps": pd.concat(map(_steps, found.endings)),
    }
    if can_grow:
        made[CAN_GROW] = b""
    for ending in found.endings:
        files = market_files(replace(game.pool, asks=game.asks(ending.profile)), types.roles)
        made |= {f"{ending.start}-{name}": data for name, data in files.items()}
    return made


class _Solved(NamedTuple):
    types: Types
    game: Game
    found: SolvedGame
    can_grow: bool


def _solved(job: Job, least_types: int, tick: Tick) -> _Solved:
    """Search in ever larger pools, until one converges or the budget is spent.

    Each search begins afresh, so that its result does not depend on the smaller ones.
    """
    experiment, settings = job.setup.experiment, job.setup.experiment.equilibrium
    caps, count = experiment.bidding, settings.types
    mechanism = build_mechanism(job.setup.mechanisms[0], experiment.mechanisms[0].parameters)
    seed = derive(experiment.seed, job.replication, "equilibrium")
    # Another version of the search could not go on from this one's checkpoints.
    folder = job.scratch and job.scratch / storage.source_hash()
    raises_left = 0 if count or job.setup.scenario.listed else budget.MOST_RAISES
    while True:
        types = job.setup.scenario.types(experiment.seed, job.replication, caps.max_bundle, count)
        pool = types.market.capped(caps.max_bids)
        if not (types.carriers and len(pool.costs)):
            raise InputError(
                "No carrier of the pool can serve an order, so there is no game to solve."
            )
        aversion = settings.risk_aversion
        game = Game(pool, types.roles, types.carriers, mechanism, job.mechanism, seed, aversion)
        can_grow = raises_left > 0 and budget.affords_growth(game, settings.draws)
        if not can_grow or len(pool.carriers) >= least_types:
            way = way_of(settings.way, types, caps.max_bids) if settings.way else None
            exact = experiment.optimum == "exact"
            found = solve(
                game, settings, way, optimum=exact, can_grow=can_grow, folder=folder, tick=tick
            )
            if found:
                return _Solved(types, game, found, can_grow)
        count, raises_left = budget.GROWTH * len(pool.carriers), raises_left - 1


def _figures(game: Game, found: SolvedGame, ending: Ending, tolerance: float) -> dict[str, Any]:
    estimates = _estimates(ending) | {"optimal_cost": found.optimal_cost or _MISSING}
    estimates |= {f"truthful_{name}": each for name, each in _estimates(found.truthful).items()}
    verdict = ending.verdict
    row: dict[str, Any] = {
        "start": ending.start,
        "reported": ending is found.endings[0],
        "apart": ending.apart,
        "converged": ending.within(tolerance) if verdict else None,
    }
    for name, (mean, ci) in estimates.items():
        row |= {name: mean, f"{name}_ci": ci}
    return row | {
        "searched_gain": verdict.replies.searched.mean() / TICKS if verdict else np.nan,
        "gain_left": verdict.high if verdict else np.nan,
        "least_gain_left": verdict.low if verdict else np.nan,
        "tolerance": tolerance,
        "worst_role": verdict.role.name if verdict else "",
        "share_gaining": verdict.replies.share_gaining if verdict else np.nan,
        "spend_error": ending.spend_error,
        "types": len(game.pool.carriers),
        "carriers": game.carriers,
        "steps": ending.walk.step,
        "draws": verdict.replies.draws if verdict else 0,
        "exact": game.exact,
    }


def _estimates(ending: Ending) -> dict[str, Estimate]:
    found = {
        "spend": Estimate.of(ending.outcomes.spend),
        "system_cost": Estimate.of(ending.outcomes.system_cost),
    }
    names, ticks = ("utility", "interim_gain", "largest_interim_gain"), (_MISSING,) * 3
    if ending.verdict:
        replies = ending.verdict.replies
        ticks = replies.utility, replies.gain, replies.largest
    for name, (mean, ci) in zip(names, ticks, strict=True):
        found[name] = Estimate(mean / TICKS, ci / TICKS)
    return found


def _bids(
    game: Game, roles: tuple[str, ...] | None, found: SolvedGame, ending: Ending
) -> pd.DataFrame:
    pool, amounts = game.pool, np.full(len(game.pool.carriers), np.nan)
    for each in found.choices:
        amounts[each.role.bidders] = each.amounts(ending.profile[each.role.rows])
    columns = {
        "start": ending.start,
        "carrier": np.array(pool.carriers)[pool.owners],
        "role": np.array(roles)[pool.owners] if roles else "",
        "bundle": [bundle_text(pool.bundle(row)) for row in range(len(pool.costs))],
        "fees": pool.fee_ticks / TICKS,
        "cost": pool.costs,
        "bid": game.asks(ending.profile),
        "won": ending.outcomes.wins,
        "amount": amounts[pool.owners],
    }
    return pd.DataFrame(columns)


def _steps(ending: Ending) -> pd.DataFrame:
    table = pd.DataFrame(ending.walk.stops, columns=Stop._fields, dtype=float)
    counts = ["step", "draws"]
    table[table.columns.difference(counts)] /= TICKS
    return table.astype(dict.fromkeys(counts, int)).assign(start=ending.start)
