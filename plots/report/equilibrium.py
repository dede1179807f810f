"""The figures of a report on equilibria, with their file names and captions."""

from collections.abc import Iterator

from crowdbid.experiments import Equilibria
from crowdbid.plots.figures.equilibrium import (
    plot_bids,
    plot_convergence,
    plot_equilibrium_costs,
)
from crowdbid.plots.report.contents import ReportFigure, tradeoffs

CAPTIONS = {
    "equilibrium-costs": "Spend is what the platform pays: compensation plus outsourcing fees. "
    "System cost is the winners' true costs plus outsourcing fees. No interval covers the search's "
    "own error: bids that leave little to gain may still spend more or less than an equilibrium.",
    "tradeoff": "What a lie gains a type whose rivals tell the truth, against what the rule costs "
    "once all carriers have adapted to it. Lower left is better.",
    "tradeoff-system-cost": "What the platform pays, against what the deliveries truly cost, once "
    "all carriers have adapted to the rule. Lower left is better.",
    "bids": "A mark below the dotted line is a bid above cost. Where the starts ended apart, the "
    "other ending is in grey.",
    "convergence": "A type's interim gain is the most that another report would add to its mean "
    "utility over draws of rivals. In an equilibrium it is 0. A line near 0 does not show that, "
    "since it is a lower bound and a mean over all roles.",
}


def entries(found: Equilibria) -> Iterator[ReportFigure]:
    """The figures worth trying for these searches."""
    yield ReportFigure("equilibrium-costs", CAPTIONS["equilibrium-costs"], plot_equilibrium_costs)
    yield from tradeoffs(found, CAPTIONS)
    yield ReportFigure("bids", CAPTIONS["bids"], plot_bids)
    yield ReportFigure("convergence", CAPTIONS["convergence"], plot_convergence)
