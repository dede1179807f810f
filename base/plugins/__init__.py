"""Users' mechanisms and strategies: finding, loading and hashing them, and sending them away."""

from crowdbid.plugins.finding import (
    OBJECT,
    Named,
    Plugin,
    blame,
    construct,
    installed,
    locate,
    own_copy,
    own_trace,
)

__all__ = [
    "OBJECT",
    "Named",
    "Plugin",
    "blame",
    "construct",
    "installed",
    "locate",
    "own_copy",
    "own_trace",
]
