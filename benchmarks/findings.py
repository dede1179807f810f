"""`make findings`: the studies, tables and figures of docs/findings.md.

The runs go to results/findings, and resume if interrupted.
"""

from pathlib import Path

import findings_equilibria as equilibria
import findings_learners as learners
import pandas as pd

from crowdbid import plots

ROOT = Path(__file__).resolve().parents[1]
OUT, IMAGES = ROOT / "results" / "findings", ROOT / "docs" / "images"


def main(jobs: int = -1) -> None:
    """Run the studies, print the tables and draw the figures."""
    names = list(equilibria.SETTINGS)
    if not equilibria.ROADS.is_dir():
        print(f"The setting `roads` is left out, as {equilibria.ROADS} is absent.\n")
        names.remove("roads")
    rows = pd.concat(equilibria.searches(name, equilibria.POOLS, OUT, jobs) for name in names)
    print(equilibria.tables(rows), equilibria.sensitivity(OUT, jobs), "", sep="\n\n", flush=True)
    runs = learners.studies(OUT, jobs)
    truthful = runs["truthful"]
    print(learners.learners(runs), learners.tightness(truthful), learners.lone_liars(), sep="\n\n")
    for name, results in runs.items():
        print(f"{name}: {results.carriers.regret.count():,} regrets.", *results.flags())
    for name, figure in {
        "equilibria": equilibria.draw(rows),
        "tightness": plots.plot_regret_bound(truthful),
    }.items():
        figure.savefig(IMAGES / f"{name}.png", dpi=200)


if __name__ == "__main__":
    main()
