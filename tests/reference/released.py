"""A few rounds of each released preset, through the public surface alone.

To record a release's figures, run this file with that release installed.
"""

import tempfile
from pathlib import Path

from crowdbid.experiments import read_experiment, run

FOLDER = Path(__file__).parents[1] / "fixtures" / "figures"
PRESETS = (
    "best-response",
    "bid-caps",
    "demo",
    "empirical-game",
    "learning",
    "overbidding",
    "rules",
    "table-a3",
    "table-a4",
    "underbidding",
)
SHORT = {"rounds": 3, "warm_up": 0, "replications": 1, "regret.every": 2}
STUDIES = {name: (name, {}) for name in PRESETS} | {
    # Best responders play what a search finds, so its reports are part of the promise.
    "responders": (
        "rules",
        {
            "rounds": 4,
            "scenario.carriers": 6,
            "scenario.redraw": "never",
            "population": [{"strategy": "best-response", "inertia": 0.5}],
        },
    ),
    "feasible": (
        "demo",
        {"bidding.max_bids": 2, "regret.bundles": "feasible", "regret.carriers": 8},
    ),
}


def tables(study, out):
    """The `rounds` and `carriers` of a study, at one point of its sweep."""
    preset, changes = STUDIES[study]
    sweep = {key: values[1:2] for key, values in read_experiment(preset).sweep.items()}
    results = run(preset, out, overrides=SHORT | {"sweep": sweep} | changes)
    return {"rounds": results.rounds, "carriers": results.carriers}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for study in STUDIES:
        with tempfile.TemporaryDirectory() as out:
            for name, table in tables(study, out).items():
                table.to_parquet(FOLDER / f"{study}-{name}.parquet", compression="zstd")
