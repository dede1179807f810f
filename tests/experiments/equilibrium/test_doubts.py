from types import SimpleNamespace

import pandas as pd
import pytest

from crowdbid.experiments.equilibrium.display import doubts


@pytest.mark.parametrize(
    ("fresh", "hoped", "key"),
    [(0.4, 0.5, "equilibrium.types"), (0.1, 0.9, "equilibrium.draws"), (-0.1, 0.6, "draws")],
)
def test_a_search_that_did_not_converge_is_told_what_would_help(fresh, hoped, key):
    row = {"mechanism": "rule", "replication": 0, "converged": False, "apart": False, "exact": True}
    row |= {
        "utility": 2.0,
        "interim_gain": fresh,
        "searched_gain": hoped,
        "types": 9,
        "carriers": 2,
    }
    table = pd.DataFrame([row])
    (warning,) = doubts(SimpleNamespace(keys=[], results=table, starts=table))
    assert "not an equilibrium" in warning and key in warning
    assert ("types" in warning) != ("equilibrium.draws" in warning)
