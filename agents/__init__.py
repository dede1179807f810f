"""Carriers' strategies, scripted and learning."""

from crowdbid.agents.registry import get_strategy
from crowdbid.agents.strategy import (
    Feedback,
    JointStrategy,
    Report,
    RouteClaim,
    Strategy,
    View,
    WindowClaim,
)

__all__ = [
    "Feedback",
    "JointStrategy",
    "Report",
    "RouteClaim",
    "Strategy",
    "View",
    "WindowClaim",
    "get_strategy",
]
