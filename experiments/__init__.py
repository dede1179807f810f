"""Experiments: the Mesa model, configuration, the runner and stored results."""

from crowdbid.experiments.choices import catalog
from crowdbid.experiments.config import Experiment
from crowdbid.experiments.exports import export
from crowdbid.experiments.game import empirical_game
from crowdbid.experiments.loading import read_experiment
from crowdbid.experiments.model import AuctionModel
from crowdbid.experiments.results import Results, load
from crowdbid.experiments.runner import run
from crowdbid.experiments.starter import write_starter

__all__ = [
    "AuctionModel",
    "Experiment",
    "Results",
    "catalog",
    "empirical_game",
    "export",
    "load",
    "read_experiment",
    "run",
    "write_starter",
]
