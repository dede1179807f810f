"""Small stored studies, and ways to read a figure."""

import io
import shutil

import numpy as np
from matplotlib.text import Text

from crowdbid.experiments import load, run
from crowdbid.mechanisms import payment_rule

LIARS = [{"strategy": "truthful"}, {"strategy": "overbid"}, {"strategy": "hedge"}]
# VCG as a user would write it, with no claim that makes its regret exact.
SEARCHED = [{"name": "reference.studies:clarke", "label": "vcg"}, "greedy"]


@payment_rule(allocation="optimal")
def clarke(auction, winner):
    return winner.bid + auction.saving - auction.without(winner.carrier).saving


def study(folder, **settings):
    small = {
        "rounds": 2,
        "replications": 3,
        "scenario": {"carriers": 6, "orders": 6, "detour_tolerance": 14},
        "bidding": {"max_bundle": 2},
        "regret": {"every": 1, "budget": 8},
    }
    return run(
        "demo", folder / "out", jobs=1, overrides={"population": LIARS[:1]} | small | settings
    )


def with_carriers(results, carriers):
    """A copy whose table of carriers is this one. Its summaries stay those of the stored rows."""
    copy = load(results.folder)
    copy.carriers = carriers
    return copy


def copied(results, folder):
    return load(shutil.copytree(results.folder, folder / "copy"))


def words(figure):
    """All text of a figure, as a reader sees it."""
    texts = (each.get_text() for each in figure.findobj(Text) if each.get_visible())
    return " ".join(" ".join(texts).split()).replace(r"\$", "$")


def marks(axes, marker):
    """The points drawn with this marker, shape (points, 2)."""
    lines = [line.get_xydata() for line in axes.lines if line.get_marker() == marker]
    return np.vstack([np.zeros((0, 2)), *lines])


def assert_fits(figure):
    """The figure renders, and nothing is cut off at its edges."""
    figure.savefig(io.BytesIO(), format="raw", dpi=figure.dpi)
    drawn = figure.get_tightbbox()
    assert min(drawn.min) > -0.02
    assert max(drawn.max - figure.get_size_inches()) < 0.02
