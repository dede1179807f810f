"""The search against equilibria that theory gives in closed form, and in a routed city."""

import numpy as np
import pytest

from crowdbid import Outcome
from crowdbid.experiments import find_equilibria
from crowdbid.plots.figures.closed_forms import closed_form

pytestmark = pytest.mark.slow


class AllPay:
    """The largest saving wins for the whole fee, and every carrier forfeits the saving it bid."""

    def clear(self, bids):
        won, payments = np.full(len(bids.carriers), -1), np.zeros(len(bids.carriers))
        payments[bids.owners] = -np.maximum(bids.saving_ticks, 0) / 1e6
        if len(bids):
            row = np.lexsort((bids.priority[bids.owners], bids.saving_ticks))[-1]
            won[bids.owners[row]] = row
            payments[bids.owners[row]] += bids.fees[0]
        return Outcome(won, payments)


def search(preset, mechanism, out, **settings):
    changes = {"mechanisms": [mechanism], "replications": 1, "optimum": "off"}
    changes |= {"equilibrium.starts": ["truthful"]} | settings
    return find_equilibria(preset, out, overrides=changes, jobs=1)


def error(bids, formula):
    """The root mean square distance of the reported savings from the formula's."""
    reported = (bids["fees"] - bids["bid"]).clip(lower=0)
    return np.sqrt(((reported - formula(bids["fees"] - bids["cost"])) ** 2).mean())


@pytest.mark.parametrize(
    ("preset", "mechanism", "carriers", "spend"),
    [
        ("first-price", "pay-as-bid", 2, 1 - 1 / 3),
        ("first-price", "pay-as-bid", 5, 1 - 4 / 6),
        ("unequal-bidders", "pay-as-bid", 2, 2 - 0.4590),
        ("llg", "vcg", 3, 2 - 0.5833),
        ("llg", "core", 3, 2 - 0.5327),
        ("llg", 'core(nearest="fees")', 3, 2 - 0.5360),
        ("llg", 'core(nearest="bid")', 3, 2 - 0.5000),
    ],
)
def test_bids_and_revenue_match_the_closed_form(preset, mechanism, carriers, spend, tmp_path):
    found = search(preset, mechanism, tmp_path, **{"scenario.carriers": carriers})
    source = found.manifest["experiment"]["scenario"]["source"]
    for role, bids in found.bids.groupby("role"):
        assert len(bids) == 100
        assert error(bids, closed_form(source, mechanism, role, carriers)) < 0.02
    assert found.results["spend"].item() == pytest.approx(spend, abs=0.01)


@pytest.mark.xfail(strict=True, reason="The search stops 0.06 off, and says it did not converge.")
def test_a_user_s_all_pay_auction_from_high_bids(tmp_path):
    found = search("first-price", AllPay(), tmp_path, **{"equilibrium.starts": ["high"]})
    assert error(found.bids, lambda v: v**2 / 2) < 0.02
    assert found.results["spend"].item() == pytest.approx(2 / 3, abs=0.01)


def test_a_first_price_auction_with_a_reserve(tmp_path):
    found = search("first-price", "pay-as-bid(reserve=0.5)", tmp_path)
    assert error(found.bids.query("cost < 0.5"), lambda v: (v**2 + 0.25) / (2 * v)) < 0.02
    assert found.results["spend"].item() == pytest.approx(1 - 5 / 12, abs=0.01)


@pytest.mark.parametrize("mechanism", ["greedy", "pay-as-bid"])
def test_little_gain_is_left_in_a_routed_city(mechanism, tmp_path):
    row = search("city-equilibrium", mechanism, tmp_path).results.iloc[0]
    assert 0 < row["interim_gain"] < 0.05 * row["utility"]
    assert row["truthful_interim_gain"] > 5 * row["interim_gain"]
