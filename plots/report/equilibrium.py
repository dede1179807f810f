"""The figures of a report on equilibria, with their file names and captions."""

from crowdbid.plots.figures.equilibrium import (
    plot_bids,
    plot_convergence,
    plot_equilibrium_costs,
)
from crowdbid.plots.report.contents import ReportFigure

ENTRIES = (
    ReportFigure(
        "equilibrium-costs",
        "Spend is what the platform pays: compensation plus outsourcing fees. System cost is the "
        "winners' true costs plus outsourcing fees.",
        plot_equilibrium_costs,
    ),
    ReportFigure(
        "bids",
        "A mark below the dotted line is a bid above cost. Where the starts ended apart, the other "
        "ending is in grey.",
        plot_bids,
    ),
    ReportFigure(
        "convergence",
        "A type's interim gain is the most that another report would add to its mean utility over "
        "draws of rivals. In an equilibrium it is 0.",
        plot_convergence,
    ),
)
