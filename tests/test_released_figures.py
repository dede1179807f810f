"""The same settings and seeds give the figures that the first release gave."""

import pandas as pd
import pytest

from reference.released import FOLDER, STUDIES, tables

SEARCHED = ["regret", "bound", "open_gain", "regret_kind"]


@pytest.mark.parametrize("study", STUDIES)
def test_figures_stay_and_lower_bounds_only_tighten(study, tmp_path):
    now = tables(study, tmp_path)
    for name, table in now.items():
        then = pd.read_parquet(FOLDER / f"{study}-{name}.parquet")
        # A preset may have gained a mechanism, and a table a column.
        table = table[table["mechanism"].isin(then["mechanism"])].reset_index(drop=True)
        table = table[then.columns].copy()
        if name == "carriers":
            searched = then["regret_kind"].eq("lower_bound").fillna(False).astype(bool)
            assert (table["regret"] >= then["regret"])[searched].all()
            assert table["regret_kind"][searched].isin(["exact", "lower_bound"]).all()
            table.loc[searched, SEARCHED] = then.loc[searched, SEARCHED]
        pd.testing.assert_frame_equal(table, then, check_exact=True, check_dtype=False)
