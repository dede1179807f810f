"""A user's payment function as curves, which compiled passes can read. Money is in ticks.

Against one draw of rivals, what the platform keeps of a winning bid on one bundle is a function of
the bid's saving alone. It is sampled from a tick above the threshold up to the ceiling:

1. Join the two ends by a line.
2. *Probe* each curve at random savings, and keep the points that lie off it. Where one does, try
   the same saving on the bundle's curves in the other draws.
3. *Refine* until each segment is one tick wide, or runs on in line with a neighbour. A kink is
   where the lines on its two sides meet, and a jump is found by bisection, both to the tick.
4. Unless the probes found next to nothing, go back to 2 with more of them.

All curves come from one function. So a feature that one curve's probe misses is met by those of
the others, and then all are probed again. What can escape is a stretch that leaves the line and
comes back to it, within about two thousandths of the range.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.errors import PluginError
from crowdbid.jit import inner, kernel
from crowdbid.mechanisms.terms import Terms
from crowdbid.money import MAX_TOTAL, TICKS

TOLERANCE = 1e-3
"""How far a curve may be off, as a share of the best type's typical margin over a threshold."""
PROBES = (1, 1, 2, 4, 8, 16, 32, 64, 128)
"""The probes of each curve, round by round."""
FEWEST_PROBES = 2048
"""A round has at least so many in all, so that few curves are probed as well as many."""
NEXT_TO_NOTHING = 1e-3
"""The share of curves that a last round of probes may still correct."""
MOST_POINTS, MOST_PIECES = 192, 48
"""Means over the curves, while sampling and at the end. Beyond them, replays take less room."""


class NoCurves(Exception):
    """Curves cannot stand for this function, so its reports must be replayed."""


class Curves(NamedTuple):
    """What the platform keeps, as straight pieces.

    Attributes:
        firsts: The first piece of each (bundle, draw), if a bid can win there.
        pieces: For each, the highest saving that it covers, what is kept there, and its slope.
            A curve's pieces follow each other, and its last ends at the ceiling.
        falls: Whether less is kept anywhere of a larger saving, so that a lower bid is paid more.
    """

    firsts: Ints
    pieces: Floats
    falls: bool

    @classmethod
    def join(cls, parts: Sequence[Curves]) -> Curves:
        """The draws of all parts, in turn."""
        begins = np.cumsum([0] + [len(each.pieces) for each in parts[:-1]])
        firsts = [each.firsts + begin for each, begin in zip(parts, begins, strict=True)]
        pieces = np.concatenate([each.pieces for each in parts])
        return cls(np.hstack(firsts), pieces, any(each.falls for each in parts))


NO_CURVES = Curves(np.zeros((0, 0), np.int64), np.zeros((0, 3)), False)


class _Points(NamedTuple):
    """Curve `c` has the points `starts[c]:starts[c + 1]`, by rising saving."""

    starts: Ints
    savings: Ints
    kept: Floats


def curves_of(draws: Sequence[Terms], best_values: Floats, rng: np.random.Generator) -> Curves:
    """The curves of some draws. `best_values` has the largest true saving on each bundle."""
    thresholds = np.column_stack([each.thresholds for each in draws])
    ceilings, firsts = draws[0].ceilings, np.zeros(thresholds.shape, np.int64)
    bundles, columns = (thresholds < ceilings[:, None]).nonzero()
    if not len(bundles):
        return NO_CURVES._replace(firsts=firsts)
    payers = [each.payer for each in draws if each.payer is not None]
    pay, rows = payers[0].stacked(payers), columns * len(ceilings) + bundles
    lows, highs = thresholds[bundles, columns] + 1, ceilings[bundles]

    def kept(curves: Ints, savings: Ints) -> Floats:
        fees = highs[curves]
        try:
            payments = pay(rows[curves], fees - savings)
        except PluginError:
            raise
        except Exception:
            # If a replay meets the same fault, it is reported with the bids that cause it.
            raise NoCurves from None
        if payments is None or not np.abs(payments).max() <= MAX_TOTAL:
            raise NoCurves
        return fees - payments * TICKS

    margins = best_values[bundles] - lows
    scale = np.median(margins[margins > 0] if (margins > 0).any() else highs - lows)
    tolerance = max(TOLERANCE * float(scale), 1.0)
    starts, pieces, falls = _pieces(
        _sampled(kept, bundles, lows, highs, tolerance, rng), tolerance / 2
    )
    if len(pieces) > MOST_PIECES * len(lows):
        raise NoCurves
    firsts[bundles, columns] = starts
    return Curves(firsts, pieces, falls)


def _sampled(
    kept: Callable[[Ints, Ints], Floats],
    bundles: Ints,
    lows: Ints,
    highs: Ints,
    tolerance: float,
    rng: np.random.Generator,
) -> _Points:
    """Points of each curve from its low to its high saving, between which it is straight."""
    each, ends = np.arange(len(lows)), np.column_stack([lows, highs]).ravel()
    points = _Points(2 * np.arange(len(lows) + 1), ends, kept(each.repeat(2), ends))
    for count in PROBES:
        count = max(count, FEWEST_PROBES // len(lows))
        # The power puts more probes near the threshold, where most bids lie.
        shares = ((np.arange(count) + rng.random((len(lows), count))) / count) ** 1.5
        savings = (lows[:, None] + (shares * (highs - lows)[:, None]).astype(np.int64)).ravel()
        curves = each.repeat(count)
        points, off = _with(points, curves, savings, kept(curves, savings), tolerance)
        if not off.any():
            break
        hits = np.zeros(bundles[-1] + 1, np.int64)
        hits[bundles[curves[off]]] = savings[off]
        if len(others := (hits[bundles] > lows).nonzero()[0]):
            shared = hits[bundles[others]]
            points, _ = _with(points, others, shared, kept(others, shared), tolerance)
        while len((wanted := _wanted(points, 2 * tolerance))[0]):
            points, _ = _with(points, *wanted, kept(*wanted), -1.0)
            if len(points.savings) > max(MOST_POINTS * len(lows), FEWEST_PROBES * 4):
                raise NoCurves
        if off.sum() <= NEXT_TO_NOTHING * len(lows):
            break
    return points


@inner
def _slope(points: _Points, at: int) -> float:
    """That of the segment from this point to the next."""
    rise = points.kept[at + 1] - points.kept[at]
    return rise / max(points.savings[at + 1] - points.savings[at], 1)  # type: ignore[no-any-return]


@kernel
def _with(
    points: _Points, curves: Ints, savings: Ints, kept: Floats, slack: float
) -> tuple[_Points, Mask]:
    """The points with those new ones that are off their curve by more than `slack`, and which
    those are. The new ones are sorted, and lie within their curves.
    """
    size = len(points.savings) + len(savings)
    out = _Points(np.empty(len(points.starts), np.int64), np.empty(size, np.int64), np.empty(size))
    off = np.zeros(len(savings), np.bool_)
    count = new = out.starts[0] = 0
    for curve in range(len(points.starts) - 1):
        begin, end = points.starts[curve], points.starts[curve + 1]
        for at in range(begin, end):
            out.savings[count], out.kept[count] = points.savings[at], points.kept[at]
            count += 1
            while new < len(savings) and curves[new] == curve:
                if at + 1 < end and savings[new] >= points.savings[at + 1]:
                    break
                if savings[new] > out.savings[count - 1]:
                    line = points.kept[at] + _slope(points, at) * (
                        savings[new] - points.savings[at]
                    )
                    if abs(kept[new] - line) > slack:
                        out.savings[count], out.kept[count] = savings[new], kept[new]
                        count, off[new] = count + 1, True
                new += 1
        out.starts[curve + 1] = count
    return _Points(out.starts, out.savings[:count], out.kept[:count]), off


@inner
def _straight(points: _Points, at: int, begin: int, end: int, tolerance: float) -> bool:
    """Whether a segment of the curve `begin:end` is a tick wide, or in line with a neighbour."""
    width = points.savings[at + 1] - points.savings[at]
    if width <= 1:
        return True
    slope = _slope(points, at)
    if at > begin and abs(slope - _slope(points, at - 1)) * width <= tolerance:
        return True
    return at + 2 < end and abs(slope - _slope(points, at + 1)) * width <= tolerance


@kernel
def _wanted(points: _Points, tolerance: float) -> tuple[Ints, Ints]:
    """The curves and savings to sample next: one or two in each segment that is not straight."""
    size = 2 * len(points.savings)
    curves, savings, count = np.empty(size, np.int64), np.empty(size, np.int64), 0
    for curve in range(len(points.starts) - 1):
        begin, end = points.starts[curve], points.starts[curve + 1]
        if end - begin == 2:
            continue
        for at in range(begin, end - 1):
            if _straight(points, at, begin, end, tolerance):
                continue
            low, high = points.savings[at], points.savings[at + 1]
            knows_left = at > begin and _straight(points, at - 1, begin, end, tolerance)
            knows_right = at + 2 < end and _straight(points, at + 1, begin, end, tolerance)
            first = second = (low + high) // 2
            if knows_left and knows_right:
                left, right = _slope(points, at - 1), _slope(points, at + 1)
                if left != right:
                    meeting = (high - low) * (_slope(points, at) - right) / (left - right)
                    if 1 <= meeting < high - low - 1:
                        first = low + int(meeting)
                        second = first + 1
            else:
                # A point one tick further in gives the slope on that side.
                first = high - 1 if knows_left else low + 1
                second = low + 1 if knows_right else high - 1
            curves[count], curves[count + 1] = curve, curve
            savings[count], savings[count + 1] = first, second
            count += 2 if second > first else 1
    return curves[:count], savings[:count]


@kernel
def _pieces(points: _Points, slack: float) -> tuple[Ints, Floats, bool]:
    """Each curve's first piece, the pieces, and whether any falls. See `Curves`.

    A piece goes on for as long as some line from its start passes all its points within `slack`.
    """
    starts, savings, kept = points
    firsts, pieces = np.empty(len(starts) - 1, np.int64), np.empty((len(savings), 3))
    count, falls = 0, False
    for curve in range(len(firsts)):
        firsts[curve], start, last = count, starts[curve], starts[curve + 1] - 1
        least, most = -np.inf, np.inf  # The slopes of those lines.
        for at in range(start + 1, last + 1):
            width, rise = max(savings[at] - savings[start], 1), kept[at] - kept[start]
            least, most = max(least, (rise - slack) / width), min(most, (rise + slack) / width)
            if at < last:
                further = (kept[at + 1] - kept[start]) / (savings[at + 1] - savings[start])
                if least <= further <= most:
                    continue
            pieces[count, 0], pieces[count, 1], pieces[count, 2] = (
                savings[at],
                kept[at],
                rise / width,
            )
            falls |= rise < -1
            count, start, least, most = count + 1, at, -np.inf, np.inf
    return firsts, pieces[:count].copy(), falls
