"""Experiments: the Mesa model, configuration, the runner and stored results."""

from crowdbid.experiments.config.choices import catalog
from crowdbid.experiments.config.experiment import Experiment
from crowdbid.experiments.config.loading import read_experiment
from crowdbid.experiments.config.starter import write_starter
from crowdbid.experiments.equilibrium.search import find_equilibria
from crowdbid.experiments.equilibrium.tables import Equilibria
from crowdbid.experiments.explaining import explain
from crowdbid.experiments.results.exports import export
from crowdbid.experiments.results.game import empirical_game
from crowdbid.experiments.results.tables import Results, load
from crowdbid.experiments.running.runner import run
from crowdbid.experiments.simulation.model import AuctionModel

__all__ = [
    "AuctionModel",
    "Equilibria",
    "Experiment",
    "Results",
    "catalog",
    "empirical_game",
    "explain",
    "export",
    "find_equilibria",
    "load",
    "read_experiment",
    "run",
    "write_starter",
]
