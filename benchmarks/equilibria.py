"""The equilibrium search against games with known answers.

Each game is written as a textbook has it: buyers with values. A value v becomes the cost `top` - v
under a fee of `top` or more, so any fee above `top` does not bind.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import stats
from timing import duration, table

from crowdbid.experiments import Experiment, find_equilibria

TYPES = (np.arange(100) + 0.5) / 100
"""The quantiles of each role's values, as in the presets."""
FINE = (np.arange(200_000) + 0.5) / 200_000


@dataclass
class Game:
    """`roles` maps each to its bundles, its values and its equilibrium bid.

    `revenue` and `saving` are the continuum's mean revenue, and its mean value of the winners.
    """

    name: str
    mechanism: str
    carriers: int
    roles: dict[str, tuple[list[str], np.ndarray, Callable]]
    revenue: float
    saving: float
    top: float = 1
    fees: tuple[float, ...] = (1,)
    settings: dict = field(default_factory=dict)


def first_price(name, values, carriers, fees=(1,), risk_aversion=0.0) -> Game:
    """Each bids the mean of the highest rival value under its own, with (n - 1) / (1 - r) rivals
    if it fears risk (Krishna 2010, sections 2.3 and 4.1).
    """
    fine, rivals = values.ppf(FINE), (carriers - 1) / (1 - risk_aversion)
    bids = np.cumsum(fine * FINE ** (rivals - 1)) / np.cumsum(FINE ** (rivals - 1))
    winning = carriers * FINE ** (carriers - 1)
    roles = {"": (["a"], values.ppf(TYPES), lambda v: np.interp(v, fine, bids))}
    means = (bids * winning).mean(), (fine * winning).mean()
    settings = {"risk_aversion": risk_aversion}
    return Game(name, "pay-as-bid", carriers, roles, *means, fees=fees, settings=settings)


def llg(mechanism, bid, revenue) -> Game:
    roles = {"east": (["a"], TYPES, bid), "west": (["b"], TYPES, bid)}
    roles["global"] = (["a+b"], 2 * TYPES, lambda v: v)
    return Game("LLG", mechanism, 3, roles, revenue, 31 / 24)


def one_role(bundles, bid):
    return {"": (bundles, TYPES, bid)}


UNIFORM = stats.uniform()
UNEQUAL = {
    "weak": (["a"], TYPES, lambda v: v / (1 + np.sqrt(1 - 0.75 * v**2))),
    "strong": (["a"], 2 * TYPES, lambda v: v / (1 + np.sqrt(1 + 0.75 * v**2))),
}
RESERVE = one_role(["a"], lambda v: np.where(v > 0.5, (v**2 + 0.25) / (2 * v), np.nan))
EITHER = one_role(["a", "b"], lambda v: (3 * v - 2 * v**2) / (6 - 3 * v))
TUNED = [
    first_price("2 uniform", UNIFORM, 2, fees=(1, 1000)),
    first_price("5 uniform", UNIFORM, 5),
    first_price("2 uniform, r = 0.5", UNIFORM, 2, risk_aversion=0.5),
    Game("2 uniform", "pay-as-bid(reserve=0.5)", 2, RESERVE, 5 / 12, 7 / 12),
    Game("[0, 1] against [0, 2]", "pay-as-bid", 2, UNEQUAL, 0.4590, 13 / 12, top=2, fees=(2, 200)),
    Game("3 for two like orders", "pay-as-bid", 3, EITHER, 0.5, 1.25, fees=(1, 30)),
    llg("vcg", lambda v: v, 0.5833),
    llg("core", lambda v: np.maximum(0, v - 3 + 2 * np.sqrt(2)), 0.5327),
    llg('core(nearest="fees")', lambda v: np.maximum(0, 1 + np.log(v)), 0.5360),
    llg('core(nearest="bid")', lambda v: np.log(2 / (2 - v)), 0.5),
]
"""The constants of the search were chosen on these, and on Beta(0.5, 1) and Beta(2, 2) values."""
HELD_OUT = [
    first_price("2 of Beta(1, 3)", stats.beta(1, 3), 2, fees=(10,)),
    first_price("3 of Beta(4, 1.5)", stats.beta(4, 1.5), 3, fees=(1000,)),
    first_price("4 triangular", stats.triang(0.25), 4),
    first_price("2 of Beta(0.6, 0.6)", stats.beta(0.6, 0.6), 2, fees=(100,)),
    first_price("3 cut exponential, r = 0.3", stats.truncexpon(2, scale=0.5), 3, (3,), 0.3),
]


def tables_of(game: Game, fee: float) -> dict[str, pd.DataFrame]:
    rows = [
        (f"{role}{at}", role, bundle, round(game.top * len(bundle.split("+")) - value, 6))
        for role, (bundles, values, _) in game.roles.items()
        for at, value in enumerate(values)
        for bundle in bundles
    ]
    bids = pd.DataFrame(rows, columns=["carrier", "role", "bundle", "cost"])
    orders = pd.DataFrame({"order": sorted(set("+".join(bids.bundle).split("+"))), "fee": fee})
    return {"orders": orders, "bids": bids if len(game.roles) > 1 else bids.drop(columns="role")}


def errors(game: Game, fee: float, out: Path) -> list[str]:
    """That of the bids is the root mean square in the worst role, of each type's best bid."""
    source = tables_of(game, fee)
    study = Experiment(
        replications=1,
        optimum="off",
        mechanisms=[game.mechanism],
        scenario={"source": source, "carriers": game.carriers},
        equilibrium={"starts": ["truthful"]} | game.settings,
    )
    began = time.process_time()
    found = find_equilibria(study, out, jobs=1)
    row, spent, worst = found.results.iloc[0], time.process_time() - began, 0.0
    for role, own in found.bids.sort_values("bid").groupby("carrier").head(1).groupby("role"):
        top = game.top * own.fees / fee
        gaps = (top - own.bid).clip(lower=0) - game.roles[role][2](top - own.cost)
        worst = max(worst, np.sqrt((gaps**2).mean()))
    spend = game.top * len(source["orders"]) - game.revenue
    shares = f"{(row.spend - spend) / game.saving:+.2%}", f"{row.spend_error / game.saving:.2%}"
    left = f"{row.gain_left:.1%}{'' if row.converged else ', not converged'}"
    return [
        game.name,
        f"`{game.mechanism}`",
        f"{fee:g}",
        f"{worst:.3f}",
        *shares,
        left,
        duration(spent),
    ]


def run(shared: Path | None) -> str:
    header = ["values", "mechanism", "fee", "error of bids", "error of spend", "`spend_error`"]
    made = []
    for games in TUNED, HELD_OUT:
        with TemporaryDirectory() as folder:
            cases = enumerate((game, fee) for game in games for fee in game.fees)
            rows = [errors(game, fee, Path(folder, str(at))) for at, (game, fee) in cases]
        made.append(table([*header, "gain left", "CPU time"], rows))
    return "\n\nHeld out:\n\n".join(made)
