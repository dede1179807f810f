"""The audit's tuned constants. They decide what it finds, and never whether a finding is true.

All are counts, not seconds, so that an audit repeats on any machine.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ShrinkLimits:
    """The most edited cases that one shrinking judges, and the most that it probes afresh."""

    judged: int
    probed: int


@dataclass(frozen=True)
class AuditTuning:
    """How the audit spends its auctions."""

    markets: int = 390
    """The generated markets, by default: 30 of each of the 13 shapes."""

    large: int = 45
    """A case with more bids than this is too large to probe or shrink one bid at a time."""

    subjects: int = 2
    """The carriers probed in a market: one winner, and one more by chance."""

    own_subjects: int = 60
    """The carriers probed in all, spread over a user's own markets."""

    search_replays: int = 10
    search_bundles: int = 12
    """A probe's regret search has so many replays, and one more for each of so many bundles."""

    always_searched: int = 130
    search_every: int = 3
    """A search is half of a market's cost. Where lies have not paid in so many markets, it mostly
    finds nothing, and runs only in every so many."""

    search_every_once_broken: int = 6
    """Where lies are known to pay, it mostly finds what is known, and runs more seldom still."""

    repeat_every: int = 5
    """Every so many markets are cleared twice, to catch a mechanism that keeps state."""

    repeated_last: int = 13
    """The first markets, one of each shape, that are also cleared again at the very end."""

    shrink_starts: int = 3
    look_ahead: int = 20
    """So many breaches are shrunk, if so many markets hold them: one may stick at a clumsy case."""

    fine_shrinking: ShrinkLimits = ShrinkLimits(judged=400, probed=60)
    coarse_shrinking: ShrinkLimits = ShrinkLimits(judged=70, probed=4)
    """For a large case, each of whose auctions is dear."""

    rename_seeds: int = 12
    """The tie-breaking seeds tried for a counterexample under plain ids."""


TUNING = AuditTuning()
