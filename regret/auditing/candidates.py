"""Cases near a market that may break a property. Only `properties.py` decides whether they do.

A mechanism never sees true costs, so any replayed report may stand as the truth and any other as
the misreport. K replays thus test K * K pairs, among them carriers that only just win or lose.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from crowdbid.arrays import Floats, Mask
from crowdbid.regret.auditing.case import Case, Row, Split, halves
from crowdbid.regret.auditing.probes import SLACK, Probes
from crowdbid.regret.auditing.trial import Trial


def gainful(trial: Trial) -> Iterator[Case]:
    """Misreports that gain."""
    for probes in trial.probes:
        yield from _worst_pair(trial, probes, _gains(probes))


def beyond_bound(trial: Trial) -> Iterator[Case]:
    """Misreports that gain more than Table A2 allows."""
    for probes in trial.probes:
        # [a, b]: with the costs a, the bound is the surplus on the bundle that b wins, if the
        # truth wins too, and otherwise 0.
        surplus = np.maximum(probes.at_won(probes.fees - probes.reports), 0)
        bounds = np.where(probes.won[:, None] >= 0, surplus, 0)
        yield from _worst_pair(trial, probes, _gains(probes) - bounds)


def underpaid(trial: Trial) -> Iterator[Case]:
    """Reports that are paid less than they ask."""
    for probes in trial.probes:
        asked = probes.at_won(probes.reports).diagonal()
        yield from _first_truth(trial, probes, probes.payments < asked - SLACK)


def charged(trial: Trial) -> Iterator[Case]:
    """Reports that are paid less than 0."""
    for probes in trial.probes:
        yield from _first_truth(trial, probes, probes.payments < -SLACK)


def overpaid(trial: Trial) -> Iterator[Case]:
    """Reports that are paid more than the fees that they save."""
    for probes in trial.probes:
        yield from _first_truth(trial, probes, probes.payments > probes.at_won(probes.fees) + SLACK)


def pairs(trial: Trial) -> Iterator[Case]:
    """Two carriers that each offer one bundle alone, for nothing or halfway to its fees."""
    subjects = trial.subjects
    groups = [sorted(subjects[at : at + 2]) for at in range(0, len(subjects), 2)]
    if not trial.case.focus:
        first_two_winners = np.flatnonzero(trial.truthful.won >= 0)[:2].tolist()
        groups.append(first_two_winners)
    for group in dict.fromkeys(map(tuple, groups)):
        if len(group) == 2:
            yield from _joint_offers(trial.case, [_favourite(trial, carrier) for carrier in group])


def _joint_offers(case: Case, chosen: list[Row]) -> Iterator[Case]:
    focus = tuple(row.carrier for row in chosen)
    options = [(0, _halfway(case, row)) for row in chosen]
    for prices in product(*options):
        bids = {(row.carrier, row.bundle): bid for row, bid in zip(chosen, prices, strict=True)}
        rows = tuple(
            row._replace(bid=bids.get((row.carrier, row.bundle))) if row.carrier in focus else row
            for row in case.rows
        )
        yield replace(case, rows=rows, focus=focus)


def false_names(trial: Trial) -> Iterator[Case]:
    """A carrier that offers a bundle twice, or in two parts, under two names."""
    for carrier in trial.subjects:
        row = _favourite(trial, carrier)
        bundle, cost = row.bundle, row.cost
        # A second bid on the bundle can pose as the rival that sets the price.
        higher = max(cost, _halfway(trial.case, row))
        splits = [(Split(bundle, cost), Split(bundle, bid)) for bid in (higher, cost)]
        # Each of two parts can be paid as if the other were a rival's, as under VCG.
        if len(bundle) > 1:
            for first, rest in (halves(cost), (0, 0)):
                splits.append((Split(bundle[:1], first), Split(bundle[1:], rest)))
        for split in splits:
            yield replace(trial.case, focus=(row.carrier,), split=split)


def _halfway(case: Case, row: Row) -> int:
    """The bid midway between a row's cost and its fees."""
    fees = sum(fee for order, fee in case.fees if order in row.bundle)
    return (row.cost + fees) // 2


def _favourite(trial: Trial, carrier: int) -> Row:
    """The row that the carrier wins when truthful, or else the one that saves the most."""
    market, row = trial.case.truthful, int(trial.truthful.won[carrier])
    if row < 0:
        rows = market.rows(carrier)
        row = rows.start + int((market.fee_ticks - market.cost_ticks)[rows].argmax())
    cost = int(market.cost_ticks[row])
    return Row(market.carriers[carrier], tuple(sorted(market.bundle(row))), cost, cost)


def _gains(probes: Probes) -> Floats:
    """[a, b] is the gain from report b to a carrier whose costs are report a, or -infinity if b
    offers a bundle that such a carrier cannot serve.
    """
    offered = np.isfinite(probes.reports)
    utilities = probes.payments - probes.at_won(probes.reports)
    possible = (offered[:, None] >= offered[None]).all(axis=2)
    return np.where(possible, utilities - utilities.diagonal()[:, None], -np.inf)


def _worst_pair(trial: Trial, probes: Probes, excess: Floats) -> Iterator[Case]:
    """The first truth a with some `excess[a, b]` above 0, if any, and its most gainful lie b."""
    # The earliest truth is the plainest: the market's own, then single bundles.
    truths = np.flatnonzero((excess > SLACK).any(axis=1))
    if len(truths):
        truth, lie = truths[0], excess[truths[0]].argmax()
        yield _retyped(trial, probes.carrier, probes.reports[truth], probes.reports[lie])


def _first_truth(trial: Trial, probes: Probes, marked: Mask) -> Iterator[Case]:
    """The first marked report that offers anything, if any, as the carrier's true costs."""
    reports = probes.reports[marked & np.isfinite(probes.reports).any(axis=1)]
    if len(reports):
        yield _retyped(trial, probes.carrier, reports[0], reports[0])


def _retyped(trial: Trial, carrier: int, costs: Floats, bids: Floats) -> Case:
    """The case in which the carrier has these costs, and sends these bids."""
    market = trial.case.truthful
    name, begin = market.carriers[carrier], int(market.starts[carrier])
    own = [
        Row(name, tuple(sorted(market.bundle(row))), int(cost), int(bid) if bid < np.inf else None)
        for row, (cost, bid) in enumerate(zip(costs, bids, strict=True), begin)
        if cost < np.inf
    ]
    rivals = [row for row in trial.case.rows if row.carrier != name]
    return replace(trial.case, rows=(*own, *rivals), focus=(name,))
