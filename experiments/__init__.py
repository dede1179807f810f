"""Experiments: the Mesa model, configuration, the runner and stored results."""

from crowdbid.experiments.config import Experiment
from crowdbid.experiments.model import AuctionModel

__all__ = ["AuctionModel", "Experiment"]
