"""Every column of the result tables, declared once.

The records, the summaries, the figures' measures and the tables of docs/results.md all read this.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Column:
    """One column. `meaning` is its line in the manual.

    With a `label` it is a measure, which figures can show in its `unit`; a sweep of it asks the
    `question`, and draws a line at `reference`. `mean` names its mean in `Results.summary()`.
    `by_strategy` averages it over a strategy's rows, or over its carriers' last values. If it
    `rests_on_regret`, it is exact or a lower bound as `regret_kind` says. If it `holds_state`, it
    comes from replays of one round, which take the state of a rule that adapts as given.
    """

    name: str
    meaning: str
    dtype: str = "float64"
    label: str = ""
    unit: str = "money"
    question: str = ""
    reference: float | None = None
    mean: str = ""
    by_strategy: Literal["", "mean", "last"] = ""
    rests_on_regret: bool = False
    holds_state: bool = False

    @property
    def nullable(self) -> str:
        """Its type in a table where some rows lack it."""
        return {"int64": "Int64", "bool": "boolean"}.get(self.dtype, self.dtype)


def _table(*columns: Column) -> dict[str, Column]:
    return {column.name: column for column in columns}


_ROUND = Column("round", "the round, from 0", "int64")

ROUNDS = _table(
    _ROUND,
    Column(
        "system_cost",
        "the winners' true costs plus outsourcing fees",
        label="system cost",
        question="What does a round cost the system?",
        mean="system_cost",
    ),
    Column(
        "optimal_cost",
        "the least system cost that the truthful bids allow",
        mean="optimal_cost",
    ),
    Column(
        "compensation",
        "all payments to carriers",
        label="compensation",
        question="What are carriers paid?",
        mean="compensation",
    ),
    Column(
        "spend",
        "compensation plus outsourcing fees",
        label="spend",
        question="What does the platform spend?",
        mean="spend",
    ),
    Column(
        "profit",
        "the orders' fares less spend",
        label="profit",
        question="What does the platform earn?",
        mean="profit",
    ),
    Column(
        "outsourced",
        "the number of orders that nobody won",
        "int64",
        label="orders outsourced",
        unit="",
        question="How many orders are outsourced?",
        mean="outsourced",
    ),
    Column("exact", "false if a solver limit cut in", "bool"),
    Column("gap", "the most saving that one of the clearing's solves may then have missed"),
    Column("optimal_cost_bound", 'a lower bound on `optimal_cost`, with `optimum = "lp_bound"`'),
    Column(
        "mean_wait",
        "in a day, the mean minutes from an order's arrival until it is won, of those that are",
        label="wait of an order",
        unit="minutes",
        question="How long do orders wait?",
        mean="mean_wait",
    ),
)

CARRIERS = _table(
    _ROUND,
    Column("carrier", "the carrier's id", "string"),
    Column("strategy", "its group's label", "string"),
    Column(
        "action",
        "the amount by which it [misreported](strategies.md#ways-to-misreport)",
        label="action",
        unit="0 is the truth",
        reference=0,
    ),
    Column("bundle", "the orders that it won; empty for a loser", "string"),
    Column("cost", "its true cost of that bundle; missing for a loser"),
    Column("bid", "its bid on that bundle; missing for a loser"),
    Column("payment", "what it was paid"),
    Column(
        "utility",
        "its payment less its true cost",
        label="utility",
        reference=0,
        by_strategy="mean",
    ),
    Column(
        "gain",
        "its utility as played, less its utility had it alone told the truth",
        label="gain over the truth",
        question="Where does lying pay?",
        reference=0,
        mean="mean_gain",
        by_strategy="mean",
        holds_state=True,
    ),
    Column("case", "1 to 4 of the paper's Table A2", "Int64"),
    Column("gain_bound", "that table's limit on `gain`"),
    Column(
        "regret",
        "the utility of its best report, less that of the truthful one",
        label="ex post regret",
        question="Where is regret largest?",
        reference=0,
        mean="mean_regret",
        by_strategy="mean",
        rests_on_regret=True,
        holds_state=True,
    ),
    Column("bound", "Proposition 5's limit on `regret`"),
    Column("regret_kind", "`exact`, `lower_bound` or `inexact`", "string"),
    Column(
        "open_gain",
        "the utility of its best report, less that of the played one",
        label="gain still open",
        reference=0,
        mean="mean_open_gain",
        by_strategy="mean",
        rests_on_regret=True,
        holds_state=True,
    ),
    Column(
        "learning_regret",
        "for a learner, the lead of its best fixed action so far, per round",
        label="learning regret",
        reference=0,
        by_strategy="last",
        holds_state=True,
    ),
    Column("joint_gain", "for a coalition's member, the whole ring's gain over the truth"),
    Column("arrives", "in a day, the minute at which it came"),
    Column("leaves", "the minute until which it would have stayed without a win"),
    Column("time", "the minute at which it won; missing for a loser"),
    Column("best_time", "the minute at which its best report wins; missing if that wins nothing"),
    Column(
        "price_regret",
        "in a day, the part of `regret` that it can get without waiting past the truth's win",
        label="regret from prices",
        question="Where do other prices pay?",
        reference=0,
        mean="mean_price_regret",
        by_strategy="mean",
        rests_on_regret=True,
        holds_state=True,
    ),
    Column(
        "timing_regret",
        "the rest of `regret`, which it gets only by waiting; missing unless `regret` is exact",
        label="regret from timing",
        question="Where does waiting pay?",
        reference=0,
        mean="mean_timing_regret",
        by_strategy="mean",
        holds_state=True,
    ),
    Column(
        "run_gain",
        "its utility, less that in the same round of a rerun in which it alone is always truthful",
        label="gain over a truthful run",
        reference=0,
        by_strategy="mean",
    ),
)

PLACES = _table(
    _ROUND,
    Column("kind", "what the segment is: `order`, `carrier` or `road`", "string"),
    Column("name", "the order's or carrier's id", "string"),
    Column("winner", "the carrier that won the order", "string"),
    Column("from_x", "where the segment starts, across"),
    Column("from_y", "where it starts, up"),
    Column("to_x", "where it ends, across"),
    Column("to_y", "where it ends, up"),
    Column("x_label", "the name of the horizontal axis", "string"),
    Column("y_label", "the name of the vertical axis", "string"),
    Column(
        "pickup_stop", "for an order won, its pickup's turn in the winner's tour, from 1", "Int64"
    ),
    Column("dropoff_stop", "its drop-off's turn in that tour", "Int64"),
    Column("tour_from_x", "for a winner, where the route that it takes starts, across"),
    Column("tour_from_y", "where that route starts, up"),
    Column("tour_to_x", "where that route ends, across; missing if at the last drop-off"),
    Column("tour_to_y", "where that route ends, up"),
)

AUCTIONS = _table(
    _ROUND,
    Column("time", "the minute of the auction"),
    Column("clock", "that time as in `10:25`, where the source has clock times", "string"),
    Column("orders", "the number of orders that were open", "int64"),
    Column("carriers", "the number of carriers that were open", "int64"),
    Column("won", "the number of orders that were won", "int64"),
    Column("compensation", "all payments to carriers in this auction"),
)

TABLES = {"rounds": ROUNDS, "carriers": CARRIERS, "auctions": AUCTIONS, "places": PLACES}

COST_RATIO = Column(
    "cost_ratio",
    "a replication's total system cost over its total optimal cost",
    label="system cost / optimal cost",
    unit="",
    question="How far is system cost from the optimum?",
    reference=1,
    mean="cost_ratio",
)
"""A measure that only the summary has."""
