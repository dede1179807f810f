"""Which figures a report tries, in order, with their file names and captions."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from crowdbid.experiments import Results
from crowdbid.experiments.results.display import period
from crowdbid.experiments.results.population import learners, misreporters
from crowdbid.plots import ending
from crowdbid.plots.drawn import figure_data
from crowdbid.plots.figures.bounds import plot_cases, plot_regret_bound, plot_tightness
from crowdbid.plots.figures.comparisons import plot_costs, plot_gain
from crowdbid.plots.figures.game import plot_payoffs, plot_replicator
from crowdbid.plots.figures.prices import plot_prices
from crowdbid.plots.figures.round_map import plot_map
from crowdbid.plots.figures.rounds import plot_actions, plot_learning, plot_rounds
from crowdbid.plots.figures.sweeps import plot_sweep
from crowdbid.plots.figures.timeline import plot_day
from crowdbid.plots.figures.tradeoff import plot_tradeoff, swept_parameters
from crowdbid.plots.selection import NothingToDraw, Stored, select

CAPTIONS = {
    "payoffs": "A carrier's mean utility in a round, for each strategy in each mix played.",
    "replicator": "From each starting mix, a strategy's share grows with its lead over the mean "
    "payoff. A strategy leads clearly where its payoff's interval lies above all others'.",
    "sweep-gain": "The mean, over all carriers whose strategy is not truthful, of the utility as "
    "played less the utility had that carrier alone told the truth.",
    "sweep-regret": "The mean over carriers of the most that one could gain over the truth.",
    "sweep-cost-ratio": "System cost over its least possible value, under the same caps on bids.",
    "sweep-system-cost": "The winners' true costs plus outsourcing fees, in a round.",
    "sweep-compensation": "The sum of payments to carriers in a round.",
    "sweep-spend": "Payments to carriers plus outsourcing fees, in a round.",
    "sweep-timing-regret": "The mean over carriers of what one could gain only by waiting for a "
    "later auction than the one that the truth wins.",
    "sweep-mean-wait": "The mean minutes from an order's arrival until it is won. Outsourced "
    "orders are left out.",
    "day": "Each line is one carrier's stay. A diamond marks the auction in which a better report "
    "than the truth would have won, its rivals keeping their strategies.",
    "prices": "What the platform spends in a round once the carriers have learnt, in each "
    "replication. Marks that would cover each other are piled up.",
    "gain": "A carrier's utility as played, less its utility had it alone told the truth. The "
    "column on the right is the share of measurements in which that gain was positive.",
    "costs": "System cost is the winners' true costs plus outsourcing fees. Spend is what the "
    "platform pays: compensation plus outsourcing fees.",
    "regret-bound": "Regret is the most that a carrier could gain over the truth, its rivals' bids "
    "fixed. The bound is the fees less the true cost of the bundle that its best report wins.",
    "tightness": "The distribution of regret over bound. A curve that stays high until 1 means "
    "that the bound is tight.",
    "regret-rounds": "Mean regret in the rounds in which it was measured. A lower bound is the "
    "most that a search found, so the true regret may be higher.",
    "cases": "Table A2 compares the truthful report with the report played. Its limit on the gain "
    "is 0, unless the carrier wins either way. Truthful carriers fall in cases 1 and 4, at 0.",
    "tradeoff": "Each mechanism's mean regret against what it costs. Lower left is better.",
    "tradeoff-system-cost": "What the platform pays, against what the deliveries truly cost. Lower "
    "left is better.",
    "learning": "The gain still open is what the best report would add to the report played. "
    "Learning regret is the lead of the best fixed action so far, per round.",
    "actions": "How often each action was played. An action is the amount of a misreport.",
    "map": "A carrier stands at the start of its trip. Its shade is its regret in this round.",
}
_LEARNER_SUFFIXES = ("", "-2", "-3", "-4")
"""The first four learning strategies get figures, whose file names end in these."""

NAMES = (
    *CAPTIONS,
    *(name + suffix for name in ("learning", "actions") for suffix in _LEARNER_SUFFIXES[1:]),
)
"""Every file name that a report may write, and so may remove."""


class ReportFigure(NamedTuple):
    """A figure of the report. `draw` takes the results, and may raise `NothingToDraw`."""

    name: str
    caption: str
    draw: Callable[[Any], Figure]


def entries(results: Results) -> Iterator[ReportFigure]:
    """The figures worth trying for these results."""

    def entry(name: str, draw: Callable[[Results], Figure], suffix: str = "") -> ReportFigure:
        caption = _of_a_day(name) if period(results) == "day" else CAPTIONS[name]
        return ReportFigure(name + suffix, caption, draw)

    if select(results, None, None).open_keys:
        yield entry("payoffs", plot_payoffs)
        yield entry("replicator", plot_replicator)
        for name in (each.removeprefix("sweep-") for each in CAPTIONS if "sweep-" in each):
            yield entry(f"sweep-{name}", partial(plot_sweep, measure=name.replace("-", "_")))
    yield entry("day", plot_day)
    if ending.applies(results):
        yield entry("prices", plot_prices)
    yield entry("gain", plot_gain)
    yield entry("costs", plot_costs)
    yield from tradeoffs(results, CAPTIONS)
    yield entry("regret-bound", plot_regret_bound)
    yield entry("tightness", plot_tightness)
    yield entry("regret-rounds", _regret_over_rounds)
    if misreporters(results):
        yield entry("cases", plot_cases)
    yield entry("map", plot_map)
    several_rounds = any(piece["round"].any() for piece in results.pieces("rounds", ["round"]))
    adapting = learners(results) if several_rounds else []
    for suffix, strategy in zip(_LEARNER_SUFFIXES, adapting, strict=False):
        yield entry("actions", partial(plot_actions, strategy=strategy), suffix)
        yield entry("learning", partial(plot_learning, strategy=strategy), suffix)


def tradeoffs(results: Stored, captions: Mapping[str, str]) -> Iterator[ReportFigure]:
    """A trade-off needs a swept parameter or, against regret, at least three mechanisms."""
    has_curve = bool(swept_parameters(results))
    if has_curve or len(results.mechanisms) > 2:
        yield ReportFigure("tradeoff", captions["tradeoff"], plot_tradeoff)
    if has_curve:
        name = "tradeoff-system-cost"
        yield ReportFigure(name, captions[name], partial(plot_tradeoff, against="system_cost"))


def _of_a_day(name: str) -> str:
    """A figure's caption where rounds are days."""
    if name == "sweep-cost-ratio":
        return (
            "System cost over the optimum of hindsight. That optimum depends on who can meet, and "
            "so on the interval: to compare intervals, read system cost itself."
        )
    caption = CAPTIONS[name].replace("its rivals' bids fixed", "its rivals' strategies fixed")
    return re.sub(r"\bround(?=s?\b)", "day", caption)


def _regret_over_rounds(results: Results) -> Figure:
    figure = plot_rounds(results)
    if figure_data(figure)["round"].nunique() < 2:
        raise NothingToDraw("Regret was measured in one round only.")
    return figure
