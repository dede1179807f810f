"""Fit the synthetic city to the base setting of the paper's Tables A3 and A4.

The fit sees four published figures (compensation and profit under VCG and greedy, at 100 carriers,
100 orders, M = 5 and no cap N) and one limit: the mean fee is at least 40. It moves four
parameters, and leaves the rest of the generator at its defaults. Its markets come from another
seed than the presets'. Run it as `python benchmarks/fit_tables.py`; it prints the presets' values.
"""

import numpy as np
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from crowdbid.experiments import AuctionModel, Experiment
from crowdbid.experiments.results.paper import FIGURES, TABLES
from crowdbid.scenarios.settings import ScenarioSettings

SEED = 1000
MARKETS = 40
LEAST_MEAN_FEE = 40.0
# The mean distance between two uniform points of a unit square is 0.5214.
MEAN_TRIP_MINUTES = 0.5214 * ScenarioSettings().area ** 0.5 * 60 / ScenarioSettings().speed


def scenario(point: np.ndarray) -> dict[str, float]:
    """Settings from the mean fee, the share of it that depends on time, and two carrier keys."""
    mean_fee, by_time, value_of_time, tolerance = map(float, point)
    return {
        "fee_base": round(mean_fee * (1 - by_time), 3),
        "fee_per_minute": round(mean_fee * by_time / MEAN_TRIP_MINUTES, 3),
        "value_of_time": round(value_of_time, 3),
        "detour_tolerance": round(tolerance, 3),
    }


def base_figures(settings: dict[str, float]) -> np.ndarray:
    """Our four figures in the base setting, as means over the same markets on every call."""
    experiment = Experiment(
        seed=SEED,
        optimum="off",
        scenario={"carriers": 100, "orders": 100, "redraw": "all", **settings},
        bidding={"max_bundle": 5},
        regret={"method": "none"},
    )
    rounds = {}
    for mechanism in ("vcg", "greedy"):
        model = AuctionModel(experiment, mechanism, collect=False)
        for _ in range(MARKETS):
            model.step()
        rounds[mechanism] = model.rounds
    return np.array([rounds[mechanism][figure].mean() for figure, mechanism in FIGURES])


def main() -> None:
    table = TABLES["table-a4"]
    target = np.array(table.rows[table.base])

    def misfit(point: np.ndarray) -> np.ndarray:
        figures = base_figures(scenario(point))
        print(scenario(point), figures.round(1), flush=True)
        return np.log(figures / target)

    with threadpool_limits(1):
        fit = least_squares(
            misfit,
            x0=[45, 0.5, 1, 3],
            bounds=([LEAST_MEAN_FEE, 0, 0.01, 0.5], [200, 1, 10, 8]),
            x_scale=[10, 0.3, 0.5, 1],
            diff_step=0.05,
            xtol=1e-3,
            max_nfev=12,
        )
    print(f"\n[scenario]  # ours over published: {np.exp(fit.fun).round(3)}")
    for key, value in scenario(fit.x).items():
        print(f"{key} = {value}")


if __name__ == "__main__":
    main()
