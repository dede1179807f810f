"""The two mechanisms, written as the model reads. Amounts are in ticks."""

from typing import NamedTuple


class Row(NamedTuple):
    index: int
    carrier: int
    orders: frozenset
    fees: int
    saving: int
    priority: int


def plain_rows(bids):
    fees = [round(fee * 1e6) for fee in bids.fees.tolist()]
    rows = []
    for index, (carrier, price) in enumerate(
        zip(bids.owners.tolist(), bids.prices.tolist(), strict=True)
    ):
        orders = frozenset(bids.bundles[index].tolist())
        total = sum(fees[order] for order in orders)
        saving = total - round(price * 1e6)
        rows.append(Row(index, carrier, orders, total, saving, int(bids.priority[carrier])))
    return rows


def literal_greedy(rows):
    """The winning rows in the order of the steps, each with its payment."""
    open_rows = [row for row in rows if row.saving > 0]
    steps = []
    while open_rows:
        best = max(open_rows, key=lambda row: (row.saving, row.priority))
        runner_up = max((row.saving for row in open_rows if row.carrier != best.carrier), default=0)
        steps.append((best, best.fees - runner_up))
        open_rows = [
            row
            for row in open_rows
            if row.carrier != best.carrier and row.orders.isdisjoint(best.orders)
        ]
    return steps


def allocations(rows):
    """Every set of rows with positive savings that shares no carrier and no order."""
    found = [()]
    for row in rows:
        if row.saving > 0:
            found += [
                (*chosen, row)
                for chosen in found
                if all(c.carrier != row.carrier and c.orders.isdisjoint(row.orders) for c in chosen)
            ]
    return found


def best_saving(rows, without=None):
    """W by brute force, optionally without one carrier."""
    kept = [row for row in rows if row.carrier != without]
    return max(sum(row.saving for row in chosen) for chosen in allocations(kept))
