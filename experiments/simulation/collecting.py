"""What Mesa's own tools need of the model, on each version that we support."""

from __future__ import annotations

import inspect
import math
from functools import partial
from typing import Any

import mesa
import numpy as np

from crowdbid.experiments.results.columns import CARRIERS, ROUNDS
from crowdbid.seeds import derive


class Collector(mesa.DataCollector):  # type: ignore[misc]
    """Collects `totals`, a round's row, and each carrier's `record`."""

    def __init__(self) -> None:
        self.totals: dict[str, Any] = {}
        super().__init__(
            model_reporters={name: partial(self._of_model, name) for name in ROUNDS},
            agent_reporters={name: partial(_of_agent, name) for name in CARRIERS},
        )

    def collect(self, model: mesa.Model) -> None:
        position = len(self.model_vars["round"])
        super().collect(model)
        # Mesa 3.3's batch_run finds totals by position and agents by this key, which starts at 1.
        if not hasattr(self, "_collection_steps") and model.steps in self._agent_records:
            self._agent_records[position] = self._agent_records.pop(model.steps)

    def _of_model(self, name: str, model: mesa.Model) -> Any:
        return self.totals.get(name, math.nan)


def _of_agent(name: str, agent: mesa.Agent) -> Any:
    """A user may add agents that are no carriers."""
    return getattr(getattr(agent, "record", None), name, None)


def chance(seed: int, replication: int | None, rng: Any) -> tuple[int, int]:
    """The seed and replication that a model plays. No two iterations of a batch share both."""
    if isinstance(rng, int | np.integer):
        return int(rng), replication or 0
    if rng is not None:
        return int(np.random.default_rng(rng).integers(2**32)), replication or 0
    iteration = _iteration()
    if replication is None:
        return seed, iteration
    return derive(seed, "iteration", iteration) % 2**32 if iteration else seed, replication


def _iteration() -> int:
    """The iteration of the `mesa.batch_run` that is making this model, or else 0.

    Mesa passes every iteration the same arguments, and counts on a model to seed itself from the
    clock. Ours never does, so it reads the number where Mesa keeps it.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == "mesa.batchrunner" and "iteration" in frame.f_locals:
            return int(frame.f_locals["iteration"])
        frame = frame.f_back
    return 0
