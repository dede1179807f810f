"""Figures, the report and the dashboard.

A figure function returns a matplotlib `Figure`, in the `Style` that you give it. It raises
`InputError` if the results lack what it shows. `figure_data` gives the numbers drawn.
"""

from crowdbid.plots.choices import Style
from crowdbid.plots.dashboard.server import serve_dashboard
from crowdbid.plots.drawn import figure_data, figure_notes
from crowdbid.plots.figures.bounds import plot_cases, plot_regret_bound, plot_tightness
from crowdbid.plots.figures.comparisons import plot_costs, plot_gain
from crowdbid.plots.figures.equilibrium import (
    plot_bids,
    plot_convergence,
    plot_equilibrium_costs,
)
from crowdbid.plots.figures.game import plot_payoffs, plot_replicator
from crowdbid.plots.figures.prices import plot_prices
from crowdbid.plots.figures.round_map import plot_map
from crowdbid.plots.figures.rounds import plot_actions, plot_learning, plot_rounds
from crowdbid.plots.figures.sweeps import plot_sweep
from crowdbid.plots.figures.timeline import plot_day
from crowdbid.plots.figures.tradeoff import plot_tradeoff
from crowdbid.plots.figures.utility import plot_utility
from crowdbid.plots.report.page import write_report

__all__ = [
    "Style",
    "figure_data",
    "figure_notes",
    "plot_actions",
    "plot_bids",
    "plot_cases",
    "plot_convergence",
    "plot_costs",
    "plot_day",
    "plot_equilibrium_costs",
    "plot_gain",
    "plot_learning",
    "plot_map",
    "plot_payoffs",
    "plot_prices",
    "plot_regret_bound",
    "plot_replicator",
    "plot_rounds",
    "plot_sweep",
    "plot_tightness",
    "plot_tradeoff",
    "plot_utility",
    "serve_dashboard",
    "write_report",
]
