"""The constants of the equilibrium search, each with its reason.

None is an amount of money. They were chosen on the games that `make bench ONLY=equilibria` lists as
tuned, on all-pay auctions, and on synthetic cities of 20 and 50 carriers.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """A pair is the value at the first step, and the value from the start of the averaging on."""

    # Starts.
    high_start: float = 0.2
    """The share of its saving over the lowest threshold that a bid reports at the high start."""
    floor: float = 1e-3
    """The least reported saving, as a share of the true one. At one tick, all would tie there."""

    # Steps.
    rates: tuple[float, float] = (0.3, 0.04)
    """The part of a Newton step that is taken: large to get there, and small to settle."""
    averaged: float = 0.4
    """The last share of the steps, whose mean is the result. It evens out the samples' noise."""
    draws_per_root: tuple[float, float] = (0.5, 2.1)
    """The draws of a step, over the root of `draws`. Only the last steps need to be precise."""
    fewest_shared_draws: int = 64
    """Of the last steps, in a small auction whose types share their replays, and so are cheap."""
    first_cells: int = 4
    """Cells in a grid at the first step. Wide ones keep large steps from overshooting."""
    cells_per_root: float = 0.85
    """Cells at the end, over the cube root of `draws`. That root balances blur against noise."""
    cell_jitter: float = 0.15
    """The count of cells varies by this share, so that bids cannot gather at the points tried."""
    evenness: float = 0.5
    """The share of a grid's points that is spread evenly, and not as the thresholds are. Quantiles
    alone would leave weak bids, which seldom win, in one wide cell."""
    grading: float = 1.5
    """Point k of n lies at the share (k / n) to this power. Weak bids have narrow margins, and
    their chance of winning bends most, so they need the finest cells."""
    least_width: float = 0.1
    """As a share of an even cell. It keeps cells open where many thresholds are equal."""
    tail_share: float = 0.1
    tail_reach: float = 2
    """A grid reaches down past this lowest share of the thresholds by at most so many times the
    spread of the rest, so that a few outliers cannot widen every cell."""
    least_span: float = 0.01
    """A grid spans at least this share of the largest margin, even if all thresholds are equal."""
    history: int = 4
    """The steps whose thresholds place the grid. More would lag behind the bids."""
    memory: float = 0.9
    """The weight of the past in the running mean of a line's chance of winning."""
    prior_wins: float = 0.2
    """Wins imagined in each cell at each step, so that one rare win cannot throw a bid far."""
    drift: float = 0.1
    """The part of a step by which a bid that never wins moves towards the truth."""
    longest_move: float = 2
    """A move is at most so many cells, or so many times the rate's share of the way to go."""
    pauses: int = 4
    """Rough checks before the averaging. They show the progress, and which roles can rest."""

    # Lookalikes: types of one role that differ only by one cost.
    fewest_lookalikes: int = 20
    """Fewer than this do not stand for a continuum, and are too few to fit a curve to."""
    lookalike_cells: int = 10
    """The fewest cells at the end. The curve evens out their noise, and wider ones miss how steeply
    the chance of winning can rise from the lowest bid, as in an all-pay auction."""
    spline_pieces: int = 6
    """Enough for the bend of any known bid function, and too few to follow noise."""
    spline_stiffness: float = 0.03
    """The penalty on bends, against the mean weight of a piece. Where data is thin, it keeps the
    curve straight."""
    spline_pull: float = 1.5
    """In one step a ripple grows by about the share (cells x rate)^2. So many times that
    square is the share of their distance to the curve that lookalikes close."""

    # Lookalikes under a rule that makes losers pay.
    paying_stiffness: float = 0.001
    """In place of `spline_stiffness`. Even weak types feel a slope there, so none needs carrying,
    and a stiff curve would miss how steeply the bids of strong ones bend."""
    least_root: float = 0.5
    """A root is endlessly steep at 0, so it counts as no steeper than this far into a cell."""
    least_gap: float = 0.01
    """Neighbours' bids count as at least this share of a cell apart, so that equal ones part."""

    # Best replies.
    trials_per_root: float = 2.5
    """Trial prices on a line, over the cube root of the draws, which could not tell more apart."""
    zoom: int = 4
    """A second look at a line is this much finer than the first."""
    most_lines: int = 12
    """The most prices of one type that a step or a sweep varies singly, if each costs replays."""
    sweeps: int = 2
    """Passes over a type's prices from each start. A third adds under 1% to the gain found."""
    scouting: int = 8
    """The far starts of a best reply are followed on one part in so many of the sample."""

    # Samples, as parts of `draws`.
    rough: int = 8
    """A pause's check, which only steers the search."""
    fresh: int = 4
    """The sample that values replies. It only takes a mean over types, and so needs fewer. The same
    part serves for the gain at truthful bids, and of the auctions for the search's own error."""
    fewest_fresh: int = 256
    """Unless `draws` itself is less."""
    batches: int = 8
    """Independent parts of a fresh sample. Their spread gives the intervals."""

    # The verdict.
    slack_ticks: float = 2
    """A gain of so many ticks is none: beating a threshold by one tick costs that much."""
    large_gain: float = 0.1
    """The share of its own utility from which a type's gain is counted in `share_gaining`."""
    refining_steps: int = 16
    refining_rate: float = 0.1
    refining_cells: float = 1.5
    """To estimate its own error, the search goes on for so many steps at this rate, on a grid with
    so many times the cells."""
    shortfall: float = 2
    """Those steps cover about half of the way that is left, and half of the coarser grid's blur."""
    spend_apart: float = 0.02
    bids_apart: float = 0.1
    """Two endings are apart if their costs differ by the first share of the total saving, or
    their winning bids by the second share of their true savings."""


TUNING = Tuning()
