"""Compiled passes over a table of thresholds. Money is in ticks, held as floats.

Fix a type, one of its rows, and one draw of rivals. The type's other bids give it a *fallback*: the
open one with the best score, and its utility. The row wins instead once its saving x passes its
*entry*, which is the larger of its threshold and the saving that matches the fallback's score. So

    utility(x) = fallback's utility        if x <= entry
                 value - kept(x)           if x > entry,

where `value` is the row's true saving and kept(x) is what the platform keeps. The mean over draws
therefore jumps at each entry, and between entries it can only fall. Its maximum lies just above an
entry, or is that of no bid, and one pass over the draws sums the jumps for all prices at once.

Under a user's function, kept(x) is one of the `Curves`, which may fall as well. The maximum may
then also lie just below an entry, or at either side of a curve's kink or jump.

The fallback of row r is the better of the best among the rows before r and the best among those
after it. Keeping both makes a pass over all of a type's rows cost rows x draws, not rows^2 x draws.

A bid that only ties with its threshold loses here, so an estimate of gain errs high. Utilities pass
through `_felt`, and are sums over the draws that serve the type.
"""

from typing import NamedTuple

import numpy as np

from crowdbid.arrays import Floats, Ints, Mask
from crowdbid.jit import inner, kernel
from crowdbid.mechanisms.terms import AS_BID, BY_FUNCTION, RUNNER_UP
from crowdbid.regret.equilibrium.curves import Curves

BUCKETS = 512
"""A line's entries are sorted into so many even buckets, and the highest of each is tried."""
LEAST_GAIN = 1e-9
"""A share of utility that is only rounding. Where utility is flat, the highest bid then stays."""
CHORDS = 32
"""Risk aversion bends a straight piece. So many chords along a line are enough to find its peak."""


class TermsTable(NamedTuple):
    """The `Terms` of many draws.

    `thresholds` has shape (bundles, draws), `steps` (draws, longest + 1) with zeros at each end,
    and `served` (types, draws). `power` is 1 less the risk aversion.
    """

    thresholds: Floats
    weights: Floats
    by_margin: bool
    pays: int
    steps: Floats
    served: Mask
    power: float
    curves: Curves


class Bidders(NamedTuple):
    """Type `i` has the rows `starts[i]:starts[i + 1]`, each with a bundle and its true saving."""

    starts: Ints
    bundles: Ints
    values: Floats


class Choice(NamedTuple):
    """For each draw, the score of the bid that wins or 0, and the utility."""

    scores: Floats
    utilities: Floats


@inner
def _felt(money: float, power: float) -> float:
    """sign(x) |x|^power, as in `crowdbid.regret.risk`."""
    if power == 1:
        return money
    size = np.sqrt(abs(money)) if power == 0.5 else abs(money) ** power
    return size if money > 0 else -size  # type: ignore[no-any-return]


@inner
def _kept(pays: int, saving: float, threshold: float, weight: float, steps: Floats) -> float:
    """What the platform keeps of a winning bid."""
    if pays == AS_BID:
        return saving
    if pays == RUNNER_UP:
        step = 0
        while steps[step] * weight >= saving:
            step += 1
        return steps[step] * weight  # type: ignore[no-any-return]
    return threshold


@inner
def _kept_on_curve(pieces: Floats, piece: int, saving: float) -> float:
    """The same under a user's function, on the curve that goes on from this piece."""
    while pieces[piece, 0] < saving:
        piece += 1
    # Payments are whole ticks. Rounding errors would pass for gains where utility is flat.
    kept = pieces[piece, 1] + pieces[piece, 2] * (saving - pieces[piece, 0])
    return np.rint(kept)  # type: ignore[no-any-return]


@inner
def _offer(table: TermsTable, bundle: int, value: float, saving: float, choice: Choice) -> None:
    """Add one bid to a report, and update its `choice` in each draw."""
    if not saving > 0:
        return
    thresholds, weight = table.thresholds[bundle], table.weights[bundle]
    scores, utilities = choice
    plain_score, handicap = saving / weight, 1.0 if table.by_margin else 0.0
    if table.pays == BY_FUNCTION:
        firsts, pieces = table.curves.firsts[bundle], table.curves.pieces
        for draw in range(len(thresholds)):
            score = plain_score - handicap * thresholds[draw]
            if (saving > thresholds[draw]) & (score > scores[draw]):
                kept = _kept_on_curve(pieces, firsts[draw], saving)
                scores[draw], utilities[draw] = score, _felt(value - kept, table.power)
        return
    for draw in range(len(thresholds)):
        score = plain_score - handicap * thresholds[draw]
        if (saving > thresholds[draw]) & (score > scores[draw]):
            kept = _kept(table.pays, saving, thresholds[draw], weight, table.steps[draw])
            scores[draw], utilities[draw] = score, _felt(value - kept, table.power)


@inner
def _begin(served: Mask, choice: Choice) -> None:
    """The choice of no bid. Where the type is among the rivals, no bid can displace it."""
    for draw in range(len(served)):
        choice.scores[draw] = 0.0 if served[draw] else np.inf
        choice.utilities[draw] = 0.0


@kernel
def earnings(table: TermsTable, bidders: Bidders, reports: Floats) -> tuple[Floats, Floats]:
    """The utility and the number of wins, each (K, types), of (K, rows) reported savings."""
    types, draws = table.served.shape
    utilities, wins = np.zeros((len(reports), types)), np.zeros((len(reports), types))
    choice = Choice(np.empty(draws), np.empty(draws))
    for own in range(types):
        for k in range(len(reports)):
            _begin(table.served[own], choice)
            for row in range(bidders.starts[own], bidders.starts[own + 1]):
                _offer(table, bidders.bundles[row], bidders.values[row], reports[k, row], choice)
            utility, won = 0.0, 0
            for draw in range(draws):
                utility += choice.utilities[draw]
                won += 0 < choice.scores[draw] < np.inf
            utilities[k, own], wins[k, own] = utility, won
    return utilities, wins


@inner
def _later(
    table: TermsTable, bidders: Bidders, own: int, report: Floats, scores: Floats, utilities: Floats
) -> None:
    """Fill line `j` of both (rows, draws) arrays with the choice among the rows after the jth."""
    begin, count = bidders.starts[own], bidders.starts[own + 1] - bidders.starts[own]
    _begin(table.served[own], Choice(scores[count - 1], utilities[count - 1]))
    for j in range(count - 1, 0, -1):
        for draw in range(scores.shape[1]):
            scores[j - 1, draw], utilities[j - 1, draw] = scores[j, draw], utilities[j, draw]
        row, choice = begin + j, Choice(scores[j - 1], utilities[j - 1])
        _offer(table, bidders.bundles[row], bidders.values[row], report[row], choice)


@inner
def _entries(
    table: TermsTable,
    bundle: int,
    earlier: Choice,
    later: Choice,
    entries: Floats,
    fallback: Floats,
) -> None:
    """Fill in a row's entry and its fallback's utility in each draw."""
    thresholds, weight = table.thresholds[bundle], table.weights[bundle]
    handicap = 1.0 if table.by_margin else 0.0
    for draw in range(len(thresholds)):
        before, after = earlier.scores[draw], later.scores[draw]
        utility_before, utility_after = earlier.utilities[draw], later.utilities[draw]
        fallback[draw] = utility_before if before >= after else utility_after
        matching = max(before, after) * weight + handicap * thresholds[draw]
        entries[draw] = max(thresholds[draw], np.rint(matching))


@inner
def _added(
    table: TermsTable, bundle: int, value: float, saving: float, entries: Floats, fallback: Floats
) -> tuple[float, int]:
    """What a row adds to its fallbacks at one saving, and how often it wins."""
    thresholds, weight = table.thresholds[bundle], table.weights[bundle]
    added, wins = 0.0, 0
    if table.pays == BY_FUNCTION:
        firsts, pieces = table.curves.firsts[bundle], table.curves.pieces
        for draw in range(len(entries)):
            if saving > entries[draw]:
                kept = _kept_on_curve(pieces, firsts[draw], saving)
                added += _felt(value - kept, table.power) - fallback[draw]
                wins += 1
        return added, wins
    for draw in range(len(entries)):
        if saving > entries[draw]:
            kept = _kept(table.pays, saving, thresholds[draw], weight, table.steps[draw])
            added += _felt(value - kept, table.power) - fallback[draw]
            wins += 1
    return added, wins


@kernel
def along(
    table: TermsTable, bidders: Bidders, report: Floats, trials: Floats
) -> tuple[Floats, Floats]:
    """Move each row alone to each of its (K, rows) trial savings.

    Returns what the row then adds to its type's utility, and how often it wins, each (K, rows).
    """
    types, draws = table.served.shape
    added, wins = np.zeros(trials.shape), np.zeros(trials.shape)
    most = np.diff(bidders.starts).max()
    scores, utilities = np.empty((most, draws)), np.empty((most, draws))
    earlier = Choice(np.empty(draws), np.empty(draws))
    entries, fallback = np.empty(draws), np.empty(draws)
    for own in range(types):
        _later(table, bidders, own, report, scores, utilities)
        _begin(table.served[own], earlier)
        for j, row in enumerate(range(bidders.starts[own], bidders.starts[own + 1])):
            bundle, value = bidders.bundles[row], bidders.values[row]
            _entries(table, bundle, earlier, Choice(scores[j], utilities[j]), entries, fallback)
            for k in range(len(trials)):
                added[k, row], wins[k, row] = _added(
                    table, bundle, value, trials[k, row], entries, fallback
                )
            _offer(table, bundle, value, report[row], earlier)
    return added, wins


@inner
def _peak(
    table: TermsTable,
    bundle: int,
    value: float,
    low: float,
    high: float,
    entries: Floats,
    fallback: Floats,
    buckets: Floats,
) -> tuple[float, float]:
    """The saving from `low` to `high` at which a row adds most under curves, and what it adds.

    In each draw, what it adds is a straight line `level + slope * (x - low)`, which changes at its
    entry and at each new piece. For each bucket, `buckets` gets the lowest and the highest saving
    at which some line begins, and the sums of the changes in level and in slope.
    """
    lowest, highest, levels, slopes = buckets[0], buckets[1], buckets[2], buckets[3]
    for bucket in range(BUCKETS):
        lowest[bucket], highest[bucket], levels[bucket], slopes[bucket] = np.inf, -1.0, 0.0, 0.0
    scale, chord = (BUCKETS - 1) / max(high - low, 1.0), np.ceil((high - low) / CHORDS)
    firsts, pieces, power = table.curves.firsts[bundle], table.curves.pieces, table.power
    for draw in range(len(entries)):
        if entries[draw] >= high:
            continue
        begin, piece, level, slope = max(np.floor(entries[draw]) + 1, low), firsts[draw], 0.0, 0.0
        while begin <= high:
            while pieces[piece, 0] < begin:
                piece += 1
            end, rate = min(pieces[piece, 0], high), pieces[piece, 2]
            money = value - _kept_on_curve(pieces, piece, begin)
            utility, new_slope = _felt(money, power), -rate if end > begin else 0.0
            if power != 1 and new_slope != 0:
                end = min(end, begin + chord)
                new_slope = (_felt(money - rate * (end - begin), power) - utility) / (end - begin)
            new_level = utility - fallback[draw] - new_slope * (begin - low)
            bucket = int((begin - low) * scale)
            lowest[bucket], highest[bucket] = (
                min(lowest[bucket], begin),
                max(highest[bucket], begin),
            )
            levels[bucket] += new_level - level
            slopes[bucket] += new_slope - slope
            begin, level, slope = end + 1, new_level, new_slope
    best, most, level, slope = -np.inf, 0.0, 0.0, 0.0
    for bucket in range(BUCKETS):
        if highest[bucket] >= 0:
            # Just before the bucket's changes, and just after them.
            before = level + slope * (lowest[bucket] - 1 - low)
            if before > most + LEAST_GAIN * most and lowest[bucket] > low:
                best, most = lowest[bucket] - 1, before
            level, slope = level + levels[bucket], slope + slopes[bucket]
            after = level + slope * (highest[bucket] - low)
            if after > most + LEAST_GAIN * most:
                best, most = highest[bucket], after
    at_end = level + slope * (high - low)
    return (high, at_end) if at_end > most + LEAST_GAIN * most else (best, most)


@inner
def _best_saving(
    table: TermsTable,
    bundle: int,
    value: float,
    limit: float,
    entries: Floats,
    fallback: Floats,
    buckets: Floats,
) -> float:
    """The saving up to `limit` at which a row adds most, or no bid if it adds nothing at any.

    `buckets` is room of shape (4, BUCKETS). For each, it gets the highest entry, the sum of the
    jumps in utility, and the number of wins that begin there and are paid as bid.
    """
    low, high = np.inf, 0.0
    for entry in entries:
        if entry < limit:
            low, high = min(low, entry), max(high, entry)
    if low == np.inf:
        return -np.inf
    if table.pays == BY_FUNCTION:
        low, high = np.floor(low) + 1, np.floor(high) + 1
        best, most = _peak(table, bundle, value, low, high, entries, fallback, buckets)
        # Beyond the last entry, a row can add more only if a lower bid is paid more.
        if table.curves.falls and high < limit:
            far, added = _peak(table, bundle, value, high, limit, entries, fallback, buckets)
            return far if added > most + LEAST_GAIN * most else best
        return best
    highest, jumps, as_bid = buckets[0], buckets[1], buckets[2]
    for bucket in range(BUCKETS):
        highest[bucket], jumps[bucket], as_bid[bucket] = -1.0, 0.0, 0.0
    scale = (BUCKETS - 1) / max(high - low, 1.0)
    thresholds, weight = table.thresholds[bundle], table.weights[bundle]
    for draw in range(len(entries)):
        if entries[draw] >= limit:
            continue
        bucket = int((entries[draw] - low) * scale)
        highest[bucket] = max(highest[bucket], entries[draw])
        jumps[bucket] -= fallback[draw]
        if table.pays == AS_BID:
            as_bid[bucket] += 1
        elif table.pays == RUNNER_UP:
            # Each step that the bid passes becomes its runner-up, and lowers its pay.
            steps, step = table.steps[draw], 0
            while steps[step] * weight >= entries[draw] + 1:
                step += 1
            utility = _felt(value - steps[step] * weight, table.power)
            jumps[bucket] += utility
            while step > 0 and steps[step - 1] * weight <= high:
                step -= 1
                lower = _felt(value - steps[step] * weight, table.power)
                jumps[int((steps[step] * weight - low) * scale)] += lower - utility
                utility = lower
        else:
            jumps[bucket] += _felt(value - thresholds[draw], table.power)
    best, most, level, count = -np.inf, 0.0, 0.0, 0.0
    for bucket in range(BUCKETS):
        level, count = level + jumps[bucket], count + as_bid[bucket]
        if highest[bucket] >= 0:
            saving = highest[bucket] + 1
            added = level + count * _felt(value - saving, table.power) if count else level
            if added > most:
                best, most = saving, added
    return best


@kernel
def sweep(table: TermsTable, bidders: Bidders, report: Floats, limits: Floats) -> Floats:
    """The report after each row in turn has moved to its best saving, up to its limit."""
    types, draws = table.served.shape
    report = report.copy()
    most = np.diff(bidders.starts).max()
    scores, utilities = np.empty((most, draws)), np.empty((most, draws))
    earlier = Choice(np.empty(draws), np.empty(draws))
    entries, fallback, buckets = np.empty(draws), np.empty(draws), np.empty((4, BUCKETS))
    for own in range(types):
        _later(table, bidders, own, report, scores, utilities)
        _begin(table.served[own], earlier)
        for j, row in enumerate(range(bidders.starts[own], bidders.starts[own + 1])):
            bundle, value = bidders.bundles[row], bidders.values[row]
            _entries(table, bundle, earlier, Choice(scores[j], utilities[j]), entries, fallback)
            saving = _best_saving(table, bundle, value, limits[row], entries, fallback, buckets)
            now, _ = _added(table, bundle, value, report[row], entries, fallback)
            then, _ = _added(table, bundle, value, saving, entries, fallback)
            if then > now:
                report[row] = saving
            _offer(table, bundle, value, report[row], earlier)
    return report
