"""One search for an equilibrium, as the tables and market files that its job stores."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crowdbid.errors import InputError
from crowdbid.experiments.running.jobs import Job, Task, Tick
from crowdbid.mechanisms.registry import build_mechanism
from crowdbid.money import TICKS
from crowdbid.regret.equilibrium.game import Game
from crowdbid.regret.equilibrium.replies import Estimate
from crowdbid.regret.equilibrium.solve import Ending, Solution, solve
from crowdbid.scenarios.formats.writer import market_files
from crowdbid.scenarios.tables.ids import bundle_text
from crowdbid.seeds import derive

_MISSING = Estimate(np.nan, np.nan)


def _work(job: Job, tick: Tick) -> dict[str, pd.DataFrame | bytes]:
    experiment, settings = job.setup.experiment, job.setup.experiment.equilibrium
    caps, seed = experiment.bidding, experiment.seed
    types = job.setup.scenario.types(seed, job.replication, caps.max_bundle, settings.types)
    pool = types.market.capped(caps.max_bids)
    if not (types.carriers and len(pool.costs)):
        raise InputError("No carrier of the pool can serve an order, so there is no game to solve.")
    mechanism = build_mechanism(job.setup.mechanisms[0], experiment.mechanisms[0].parameters)
    draws = derive(seed, job.replication, "equilibrium")
    game = Game(pool, types.roles, types.carriers, mechanism, job.mechanism, draws)
    found = solve(game, settings, experiment.optimum == "exact", tick)

    rows = [_figures(game, found, each, settings.tolerance) for each in found.endings]
    made: dict[str, pd.DataFrame | bytes] = {
        "starts": pd.DataFrame(rows).astype({"converged": "boolean"}),
        "bids": pd.concat(_bids(game, types.roles, each) for each in found.endings),
        "steps": pd.concat(map(_steps, found.endings)),
    }
    for ending in found.endings:
        files = market_files(replace(pool, asks=game.asks(ending.profile)), types.roles)
        made |= {f"{ending.start}-{name}": data for name, data in files.items()}
    return made


EQUILIBRIUM = Task(
    "equilibrium", frozenset({"seed", "optimum", "scenario", "bidding", "equilibrium"}), _work
)


def _figures(game: Game, found: Solution, ending: Ending, tolerance: float) -> dict[str, Any]:
    estimates = _estimates(ending) | {"optimal_cost": found.optimal_cost or _MISSING}
    estimates |= {f"truthful_{name}": each for name, each in _estimates(found.truthful).items()}
    row: dict[str, Any] = {
        "start": ending.start,
        "reported": ending is found.endings[0],
        "apart": ending.apart,
        "converged": ending.check.within(tolerance) if ending.check else None,
    }
    for name, (mean, ci) in estimates.items():
        row |= {name: mean, f"{name}_ci": ci}
    return row | {
        "searched_gain": ending.check.hoped.mean() if ending.check else np.nan,
        "types": len(game.pool.carriers),
        "carriers": game.carriers,
        "steps": ending.steps,
        "draws": ending.check.draws if ending.check else 0,
        "exact": game.exact,
    }


def _estimates(ending: Ending) -> dict[str, Estimate]:
    check = ending.check
    return {
        "spend": Estimate.of(ending.outcomes.spend),
        "system_cost": Estimate.of(ending.outcomes.system_cost),
        "utility": check.utility if check else _MISSING,
        "interim_gain": check.gain if check else _MISSING,
        "largest_interim_gain": check.largest if check else _MISSING,
    }


def _bids(game: Game, roles: tuple[str, ...] | None, ending: Ending) -> pd.DataFrame:
    pool = game.pool
    columns = {
        "start": ending.start,
        "carrier": np.array(pool.carriers)[pool.owners],
        "role": np.array(roles)[pool.owners] if roles else "",
        "bundle": [bundle_text(pool.bundle(row)) for row in range(len(pool.costs))],
        "fees": pool.fee_ticks / TICKS,
        "cost": pool.costs,
        "bid": game.asks(ending.profile),
        "won": ending.outcomes.wins,
    }
    return pd.DataFrame(columns)


def _steps(ending: Ending) -> pd.DataFrame:
    checks = ending.stops | ({ending.steps: ending.check} if ending.check else {})
    rows = [(step, each.draws, *each.gain, each.utility.mean) for step, each in checks.items()]
    types: dict[str, type] = {"step": int, "draws": int}
    types |= dict.fromkeys(("interim_gain", "interim_gain_ci", "utility"), float)
    return pd.DataFrame(rows, columns=list(types)).astype(types).assign(start=ending.start)
