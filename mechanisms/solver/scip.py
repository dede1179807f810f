"""The engine that gives each problem to SCIP whole."""

from __future__ import annotations

import math
import signal
import threading
import time
from typing import Any

import numpy as np

from crowdbid.arrays import Ints
from crowdbid.errors import CrowdbidError
from crowdbid.mechanisms.solver.packing import NOTHING, Engine, Solution

LARGEST_COEFFICIENT = 2.0**30
"""Larger values are scaled down, since SCIP's tolerances on the objective are absolute."""
LONGEST_LIMIT = 1e20
"""SCIP refuses a time limit of more seconds."""


def _ctrl_c_raises_here() -> bool:
    """SCIP swaps the process's handler for its own, which is right only where this holds. Solves
    that overlap in threads could also leave SCIP's handler in place for good.
    """
    main = threading.current_thread() is threading.main_thread()
    return main and signal.getsignal(signal.SIGINT) not in (signal.SIG_IGN, None)


class ScipEngine(Engine):
    """A fresh SCIP model for each solve."""

    def solve(self, values: Ints, floor: int, deadline: float) -> Solution:
        """See `Engine.solve`."""
        columns = np.flatnonzero(values > 0)
        if not len(columns):
            return Solution(NOTHING, 0, 0)
        # A power of two, which adds no rounding error.
        scale = 2.0 ** max(0, math.ceil(math.log2(values.max() / LARGEST_COEFFICIENT)))
        model, variables = self._model(columns, (values[columns] / scale).tolist())
        if deadline < math.inf:
            seconds = max(deadline - time.monotonic(), 0.0)
            model.setParam("limits/time", min(seconds, LONGEST_LIMIT))
        model.setParam("misc/catchctrlc", _ctrl_c_raises_here())
        model.optimizeNogil()
        status = model.getStatus()
        if status == "userinterrupt":
            raise KeyboardInterrupt
        if status not in ("optimal", "timelimit"):
            raise CrowdbidError(f"SCIP stopped with the status {status!r} on a valid problem.")
        chosen = NOTHING
        if model.getNSols():
            best = model.getBestSol()
            # A binary can come back as 0.9999999.
            chosen = columns[[best[variable] > 0.5 for variable in variables]]
        covered = self._packing.covered(chosen)
        if len(np.unique(covered)) < len(covered):
            raise CrowdbidError("SCIP returned a packing that uses a row twice.")
        value = int(values[chosen].sum())
        if status == "optimal":
            return Solution(chosen, value, value)
        bound = min(math.ceil(model.getDualbound() * scale), self._packing.simple_bound(values))
        return Solution(chosen, value, max(value, bound))

    def _model(self, columns: Ints, objective: list[float]) -> tuple[Any, list[Any]]:
        from pyscipopt import Model, quicksum

        model = Model()
        model.hideOutput()
        model.setMaximize()
        # Left on, it rounds large values to a common divisor, and so merges values a unit apart.
        model.setParam("misc/scaleobj", False)
        variables = [model.addVar(vtype="B", obj=value) for value in objective]
        members: list[list[Any]] = [[] for _ in range(self._packing.height)]
        offsets, rows = self._packing.offsets.tolist(), self._packing.rows.tolist()
        for column, variable in zip(columns.tolist(), variables, strict=True):
            for row in rows[offsets[column] : offsets[column + 1]]:
                members[row].append(variable)
        for rivals in members:
            if len(rivals) > 1:
                model.addCons(quicksum(rivals) <= 1)
        return model, variables
