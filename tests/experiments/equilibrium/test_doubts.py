from types import SimpleNamespace

import pandas as pd
import pytest

from crowdbid.experiments.equilibrium.display import doubts

ROW = {"mechanism": "rule", "replication": 0, "converged": False, "apart": False, "exact": True}
ROW |= {"types": 9, "carriers": 2, "tolerance": 0.05, "worst_role": "van", "gain_left": 0.2}


def warnings(*rows):
    table = pd.DataFrame([ROW | row for row in rows])
    return doubts(SimpleNamespace(keys=[], results=table, starts=table))


@pytest.mark.parametrize(("low", "key"), [(0.1, "equilibrium.types"), (0.03, "equilibrium.draws")])
def test_a_search_that_did_not_converge_is_told_what_would_help(low, key):
    (warning,) = warnings({"least_gain_left": low})
    assert "not an equilibrium" in warning and key in warning
    assert f"'van' could add {low:.1%} to 20.0%" in warning
    assert ("types" in warning) != ("equilibrium.draws" in warning)


def test_one_search_of_an_earlier_release_among_new_ones_is_flagged():
    (warning,) = warnings({"converged": True}, {"converged": True, "gain_left": None})
    assert "1 of 2 searches were stored by an earlier release" in warning


def test_unlike_pools_are_flagged():
    larger = {"converged": True, "mechanism": "other", "types": 36}
    (warning,) = warnings({"converged": True}, larger)
    assert "equilibrium.types=36" in warning
    assert not warnings({"converged": True}, larger | {"replication": 1})
