"""Equilibrium searches with default settings: their time against the last release's, and their
gain against a plain search for best replies with ten times the draws.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from release import ONE_THREAD, release
from timing import duration, table

COMMIT = "3f6a1d3"
SMALL = {"scenario.carriers": 20, "scenario.orders": 20, "scenario.detour_tolerance": 12}
LARGE = {"scenario.carriers": 50, "scenario.orders": 50, "scenario.detour_tolerance": 9}
SEARCHES = {
    "20 by 20, `greedy`": ("city-equilibrium", SMALL | {"mechanisms": ["greedy"]}),
    "50 by 50, `greedy`": ("city-equilibrium", LARGE | {"mechanisms": ["greedy"]}),
    "20 by 20, `pay-as-bid`": ("city-equilibrium", SMALL | {"mechanisms": ["pay-as-bid"]}),
    "`llg`, all four rules": ("llg", {}),
}
WARM_UP = {"equilibrium.steps": 1, "equilibrium.draws": 32, "equilibrium.starts": ["truthful"]}
CHECKED_TYPES = 24
"""The plain search takes seconds for each type, so it looks at a random few."""


def measure(name: str, out: str) -> float:
    """A search's CPU seconds in whichever crowdbid this process imports, with kernels loaded."""
    from crowdbid.experiments import find_equilibria

    preset, own = SEARCHES[name]
    settings = own | {"seed": 2, "replications": 1, "optimum": "off"}
    fixed_pool = {} if preset == "llg" else {"equilibrium.types": 100}
    find_equilibria(preset, f"{out}-warm", overrides=settings | WARM_UP | fixed_pool, jobs=1)
    began = time.process_time()
    find_equilibria(preset, out, overrides=settings, jobs=1)
    return time.process_time() - began


def seconds(name: str, out: Path, path: dict[str, str]) -> float:
    program = [sys.executable, str(Path(__file__).resolve()), name, str(out)]
    return json.loads(subprocess.check_output(program, env=os.environ | ONE_THREAD | path))


def against_plain_search(row) -> str:
    """The gains of the check's replies over those of a plain search's, on the same new draws."""
    from crowdbid.mechanisms import get_mechanism
    from crowdbid.regret.equilibrium.choices import AnyPrices
    from crowdbid.regret.equilibrium.game import Game
    from crowdbid.regret.equilibrium.replies import best_replies
    from crowdbid.scenarios import read_market
    from reference.replies import GreedyRivals, greedy_runs

    pool, rule, rng = (
        read_market(row.market),
        get_mechanism(row.mechanism),
        np.random.default_rng(1),
    )
    game = Game(pool, None, row.carriers, rule, row.mechanism, 1)
    profile, (role,) = game.ceilings - np.rint(pool.asks * 1e6), game.roles
    replies = best_replies(game, [AnyPrices(game, role)], profile, ("check",), int(row.draws))
    choosing, fresh = (
        greedy_runs(pool, pool.asks, row.carriers, 10 * row.draws, rng) for _ in range(2)
    )
    ours, theirs = 0.0, 0.0
    for carrier in rng.choice(role.bidders, CHECKED_TYPES, replace=False).tolist():
        rows = pool.rows(carrier)
        plain = GreedyRivals(pool, choosing, carrier).best_reply(pool.asks[rows], 150, 2, rng)
        reports = np.array([pool.asks[rows], game.asks(replies.profile)[rows], plain])
        own, *replied = GreedyRivals(pool, fresh, carrier).utilities(reports)
        ours, theirs = ours + replied[0] - own, theirs + replied[1] - own
    searched = ours / theirs * row.searched_gain / row.interim_gain
    return (
        f"On {CHECKED_TYPES} types of the first search, `interim_gain` is {ours / theirs:.0%} of "
        f"the plain search's gain, and so `searched_gain` is about {searched:.0%}."
    )


def run(shared: Path | None) -> str:
    from crowdbid.experiments import Equilibria

    old, lines = {"PYTHONPATH": str(release(COMMIT))}, []
    with TemporaryDirectory() as folder:
        for at, name in enumerate(SEARCHES):
            before = seconds(name, Path(folder, f"old-{at}"), old)
            after = seconds(name, Path(folder, f"new-{at}"), {})
            found = Equilibria(Path(folder, f"new-{at}")).results
            sizes = f"{found.types.max():,}", f"{found.draws.max():,}"
            left = (
                f"{found.gain_left.max():.1%}{'' if found.converged.all() else ', not converged'}"
            )
            times = duration(before), duration(after), f"{after / before:.2f}"
            lines.append((name, *sizes, left, f"{found.share_gaining.max():.0%}", *times))
        plain = against_plain_search(Equilibria(Path(folder, "new-0")).results.iloc[0])
    header = ["search", "types", "draws", "gain left", "types gaining a tenth"]
    return f"{table([*header, f'CPU time of {COMMIT}', 'now', 'ratio'], lines)}\n\n{plain}"


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
