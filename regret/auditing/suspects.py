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
from crowdbid.regret.auditing.case import Case, Row, halves
from crowdbid.regret.auditing.trial import SLACK, Probes, Trial


def gainful(trial: Trial) -> Iterator[Case]:
    """Misreports that gain."""
    for probes in trial.probes:
        yield from _worst_pair(trial, probes, _gains(probes))


def beyond_bound(trial: Trial) -> Iterator[Case]:
    """Misreports that gain more than Table A2 allows."""
    for probes in trial.probes:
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
    candidates = [sorted(trial.subjects[at : at + 2]) for at in range(0, len(trial.subjects), 2)]
    if not trial.case.focus:
        candidates.append(np.flatnonzero(trial.truthful.won >= 0)[:2].tolist())
    for pair in dict.fromkeys(map(tuple, candidates)):
        if len(pair) == 2:
            yield from _joint_offers(trial.case, [_favourite(trial, carrier) for carrier in pair])


def _joint_offers(case: Case, chosen: list[Row]) -> Iterator[Case]:
    fees = dict(case.fees)
    focus = tuple(row.carrier for row in chosen)
    moves = [(0, (row.cost + sum(fees[order] for order in row.bundle)) // 2) for row in chosen]
    for prices in product(*moves):
        bids = {row[:2]: price for row, price in zip(chosen, prices, strict=True)}
        rows = [r._replace(bid=bids.get(r[:2])) if r.carrier in focus else r for r in case.rows]
        yield replace(case, rows=tuple(rows), focus=focus)


def false_names(trial: Trial) -> Iterator[Case]:
    """A carrier that offers a bundle in two parts, or twice, under two names."""
    for carrier in trial.subjects:
        name, bundle, cost, _ = _favourite(trial, carrier)
        fees = sum(fee for order, fee in trial.case.fees if order in bundle)
        splits = [((bundle, cost), (bundle, max(cost, (cost + fees) // 2)))]
        splits += [((bundle, cost), (bundle, cost))]
        if len(bundle) > 1:
            splits += [((bundle[:1], x), (bundle[1:], y)) for x, y in (halves(cost), (0, 0))]
        for split in splits:
            yield replace(trial.case, focus=(name,), split=split)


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
    # The earliest truth is the plainest: the market's own, then single bundles.
    for truth in np.flatnonzero((excess > SLACK).any(axis=1))[:1]:
        lie = excess[truth].argmax()
        yield _retyped(trial, probes.carrier, probes.reports[truth], probes.reports[lie])


def _first_truth(trial: Trial, probes: Probes, suspect: Mask) -> Iterator[Case]:
    for report in probes.reports[suspect & np.isfinite(probes.reports).any(axis=1)][:1]:
        yield _retyped(trial, probes.carrier, report, report)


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
