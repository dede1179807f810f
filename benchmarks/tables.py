"""The time that the paper's two tables take, and how near they come to the published figures."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from timing import duration, seconds, table

from crowdbid import experiments
from crowdbid.experiments.results.paper import TABLES, Comparison


def run(shared: Path | None) -> str:
    rows, errors = [], []
    with TemporaryDirectory() as folder:
        for name in TABLES:
            spent = seconds(partial(experiments.run, name, Path(folder, name), jobs=1))
            results = experiments.load(Path(folder, name))
            comparison = Comparison.of(results)
            holds = [holds for holds, _ in comparison.patterns()]
            errors.append(comparison.errors.to_numpy())
            median, patterns = f"{np.median(errors[-1]):.1%}", f"{sum(holds)} of {len(holds)}"
            rows.append((name, f"{len(results.rounds):,}", duration(spent), median, patterns))
    both = np.concatenate(errors)
    return (
        table(["preset", "auctions", "1 worker", "median error", "patterns that hold"], rows)
        + f"\n\nMedian error in all {len(both)} predicted settings: {np.median(both):.1%}."
    )
