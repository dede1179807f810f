"""The pictures of docs/figures.md and the README: `python benchmarks/gallery.py [NAME]...`.

The runs go to results/gallery, and are kept, so drawing again simulates nothing.
"""

import io
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from crowdbid import Market, plots
from crowdbid.experiments import Experiment, find_equilibria, run
from crowdbid.mechanisms import payment_rule
from crowdbid.regret import run_auction

ROOT = Path(__file__).resolve().parents[1]
IMAGES, RUNS = ROOT / "docs" / "images", ROOT / "results" / "gallery"
BRIEF = {"rounds": 6, "replications": 3}
STUDIES = {
    "demo": {},
    "collusion": {},
    "day": {},
    "intervals": {},
    "rules": BRIEF,
    "reserves": BRIEF,
    "overbidding": BRIEF | {"mechanisms": ["greedy"]},
    "learning": {"rounds": 120, "warm_up": 0, "replications": 3, "mechanisms": ["greedy"]},
    "empirical-game": {"rounds": 8, "replications": 3, "mechanisms": ["greedy"]},
}
"""The presets that are drawn, and how each is cut short."""

PAPER = plots.Style(
    labels={"vcg": "VCG", "greedy": "Greedy"},
    currency="$",
    font="STIXGeneral",
    font_size=9,
    width="page",
    titles=False,
    notes=False,
)


@payment_rule(allocation="greedy", vectorized=True)
def partway(auction: Any, winner: Any, share: float = 0.5) -> Any:
    """The rule that docs/payment-rules.md tunes."""
    return winner.bid + share * (auction.critical_price(winner) - winner.bid)


TUNING = Experiment(
    replications=1,
    mechanisms=[partway, "vcg", "posted-price"],
    sweep={"mechanisms.0.share": [0.1, 0.4, 0.7]},
    scenario={"source": "uniform", "carriers": 2, "orders": 1},
    optimum="off",
    equilibrium={
        "risk_aversion": 0.5,
        "types": 300,
        "draws": 512,
        "steps": 40,
        "starts": ["truthful"],
    },
)

# Each picture's function, preset and further arguments.
PICTURES: dict[str, tuple[Callable[..., Figure], str, dict[str, Any]]] = {
    "regret-bound": (plots.plot_regret_bound, "demo", {"style": plots.Style(width=4.6)}),
    "paper": (plots.plot_regret_bound, "demo", {"style": PAPER}),
    "gain": (plots.plot_gain, "demo", {}),
    "costs": (plots.plot_costs, "demo", {}),
    "ratios": (plots.plot_tightness, "demo", {}),
    "regret-rounds": (plots.plot_rounds, "demo", {}),
    "cases": (plots.plot_cases, "demo", {}),
    "map": (plots.plot_map, "demo", {}),
    "map-carrier": (plots.plot_map, "demo", {"carrier": "c4"}),
    "day": (plots.plot_day, "day", {}),
    "interval-regret": (plots.plot_sweep, "intervals", {"measure": "timing_regret"}),
    "interval-spend": (plots.plot_sweep, "intervals", {"measure": "spend"}),
    "interval-wait": (plots.plot_sweep, "intervals", {"measure": "mean_wait"}),
    "tradeoff": (plots.plot_tradeoff, "rules", {}),
    "tradeoff-system-cost": (plots.plot_tradeoff, "reserves", {"against": "system_cost"}),
    "tuning": (plots.plot_tradeoff, "tuning", {}),
    "sweep-spend": (plots.plot_sweep, "reserves", {"measure": "spend"}),
    "sweep-gain": (plots.plot_sweep, "overbidding", {"measure": "gain"}),
    "utility": (plots.plot_utility, "appendix-e", {}),
    "bids": (plots.plot_bids, "first-price", {}),
    "convergence": (plots.plot_convergence, "first-price", {}),
    "equilibrium-costs": (plots.plot_equilibrium_costs, "first-price", {}),
    "learning": (plots.plot_learning, "learning", {"measures": ["action", "open_gain"]}),
    "actions": (plots.plot_actions, "learning", {}),
    "prices": (plots.plot_prices, "collusion", {}),
    "payoffs": (plots.plot_payoffs, "empirical-game", {}),
    "replicator": (plots.plot_replicator, "empirical-game", {}),
}


@cache
def study(name: str) -> Any:
    """The results of a preset or of the tuning study, or the auction of the paper's Appendix E."""
    if name == "appendix-e":
        market = Market.of({"a": 9, "b": 8}, {"1": {"a": 3, "b": 4}, "2": {"a": 4}})
        return run_auction(market, "greedy")
    if name in ("first-price", "tuning"):
        return find_equilibria(TUNING if name == "tuning" else name, RUNS / name, jobs=1)
    return run(name, RUNS / name, overrides=STUDIES[name], jobs=1)


def save(figure: Figure, name: str, dpi: int = 200) -> None:
    """A PNG file with a palette, which is a third of the size."""
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi)
    picture = Image.open(buffer).convert("RGB").quantize(256, dither=Image.Dither.NONE)
    picture.save(IMAGES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        draw, preset, arguments = PICTURES[name]
        save(draw(study(preset), **arguments), name)
