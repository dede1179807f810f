"""The search's tuned constants. `make bench ONLY=search` shows what they find, and at what cost."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FirstStage:
    """Carriers play what the first stage finds, so a change to any of these changes their runs."""

    budget: int = 64
    """The replays open to it, if no budget is given."""

    replays_a_bundle: int = 16
    """For each so many replays of the budget, one more bundle is tried by itself. Under an optimal
    allocation a new bundle costs a solve, while a new price costs next to nothing."""

    repriced_among: int = 2
    """The bundles that are also repriced among the truthful bids."""

    even_parts: int = 4
    """The winning markups are also tried at so many even parts, for a payment that peaks inside."""

    underbid_divisors: tuple[int, ...] = (2, 8)
    """All bids are cut together by the largest cost over each of these: deeply, and slightly."""


@dataclass(frozen=True)
class SearchTuning:
    """How the search spends its replays. None of these can make a found regret untrue."""

    budget: int = 1000
    """The most replays for one carrier in all stages, if no budget is given."""

    first: FirstStage = FirstStage()

    replays_a_check: int = 10
    """For each so many replays of the budget, the check looks at one more winning bundle."""

    decoy_checks: int = 3
    """The carriers that also try decoys in the check. Each kind of decoy costs two replays."""

    rounds: int = 11
    """The rounds of successive halving. They leave a threshold known to 1 / 2,048 of the fees."""

    finalists: int = 3
    """The bundles that are never dropped, since an early ranking rests on rough thresholds."""

    early_rounds: int = 4
    """The rounds in which decoys are tried even if they have not yet helped."""

    compare_every: int = 2
    compared_bundles: int = 2
    """Every so many rounds, so many leading bundles try each kind of decoy."""

    second_looks: int = 8
    """The bundles that try each kind of decoy after the halving."""

    second_look_width: float = 1 / 128
    """How closely thresholds are known before that, as a share of the largest fees."""

    climbs: int = 3
    """The leading bundles from which the local search starts."""

    finest_step: float = 1 / 4096
    """The local search's smallest step, as a share of the bundle's fees."""

    most_bids_to_slide: int = 3
    """A report of more bids has too many to move each in steps."""


TUNING = SearchTuning()
