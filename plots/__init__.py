"""Figures, the report and the dashboard.

A figure function returns its `Figure`. `mechanism` picks one or several mechanisms. `point` fixes
swept keys, as in `{"scenario.orders": 60}`; a figure of one point takes the middle value of a key
left open, and says so. `ax` holds one axes for each panel, to draw in a figure of your own.
"""

from crowdbid.plots.dashboard.server import serve_dashboard
from crowdbid.plots.figures.bounds import plot_cases, plot_regret_bound, plot_tightness
from crowdbid.plots.figures.comparisons import plot_costs, plot_gain, plot_tradeoff
from crowdbid.plots.figures.equilibrium import (
    plot_bids,
    plot_convergence,
    plot_equilibrium_costs,
)
from crowdbid.plots.figures.game import plot_payoffs, plot_replicator
from crowdbid.plots.figures.round_map import plot_map
from crowdbid.plots.figures.rounds import plot_actions, plot_learning, plot_rounds
from crowdbid.plots.figures.sweeps import plot_sweep
from crowdbid.plots.figures.utility import plot_utility
from crowdbid.plots.report.page import write_report

__all__ = [
    "plot_actions",
    "plot_bids",
    "plot_cases",
    "plot_convergence",
    "plot_costs",
    "plot_equilibrium_costs",
    "plot_gain",
    "plot_learning",
    "plot_map",
    "plot_payoffs",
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
