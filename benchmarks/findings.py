"""`make findings`: the studies, tables and figures of docs/findings.md.

The runs go to results/findings, and resume if interrupted.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from timing import table

from crowdbid import plots
from crowdbid.experiments import Results, read_experiment, run
from crowdbid.experiments.results.intervals import half_width
from crowdbid.plots.style import GREY, PAGE, StyledFigure, house_style, looks
from crowdbid.regret import run_auction
from crowdbid.scenarios.sources import open_scenario

ROOT = Path(__file__).resolve().parents[1]
STUDY = ROOT / "benchmarks" / "findings.toml"
IMAGES = ROOT / "docs" / "images"
ONCE = {"rounds": 1, "warm_up": 0}
PLAYS = "population.0.strategy"
BEHAVIOURS = {
    "truthful": ONCE,
    "overbid-markup": ONCE | {PLAYS: "overbid", "population.0.markup": 1},
    "overbid": ONCE | {PLAYS: "overbid", "population.0.saving_share": 0.3},
    "underbid": ONCE | {PLAYS: "underbid", "population.0.saving_share": 0.1},
    "hedge": {PLAYS: "hedge"},
    "best-response": {PLAYS: "best-response"},
    "best-response-slow": {
        PLAYS: "best-response",
        "population.0.inertia": 0.99,
        "mechanisms": ["greedy", "greedy-critical"],
        "rounds": 4000,
        "warm_up": 3000,
        "regret.every": 200,
    },
}


def interval(values: pd.Series, style: str = ",.0f") -> str:
    """The mean of independent values, and its 95% interval."""
    return f"{values.mean():{style}} ± {half_width(values.std(), len(values)):{style.lstrip('+')}}"


def by_market(results: Results) -> pd.DataFrame:
    """Each mechanism's means in each replication, after the warm-up."""
    keys = ["mechanism", "replication"]
    rounds, carriers = (
        rows[rows["round"] >= results.warm_up].groupby(keys)
        for rows in (results.rounds, results.carriers)
    )
    means = rounds[["spend", "compensation", "system_cost", "optimal_cost"]].mean()
    return means.assign(
        cost_ratio=means.system_cost / means.optimal_cost,
        open_gain=carriers.open_gain.mean(),
        settled=carriers.open_gain.max() == 0,
    )


def outcomes(means: dict[str, pd.DataFrame]) -> str:
    """Spend and system cost, and spend against truthful VCG in the same market."""
    rows = [
        [
            f"`{behaviour}`",
            mechanism,
            interval(own.compensation),
            interval(own.spend),
            interval(extra := (own.spend - means["truthful"].loc["vcg"].spend).round(6), "+,.0f"),
            int((extra > 0).sum()),
            interval(own.cost_ratio, ".3f"),
            interval(own.open_gain, ".2f"),
            int(own.settled.sum()),
        ]
        for behaviour, frame in means.items()
        for mechanism in ("vcg", "greedy", "greedy-critical")
        if mechanism in frame.index and len(own := frame.loc[mechanism])
    ]
    header = ["carriers", "mechanism", "compensation", "spend", "spend less truthful VCG's"]
    return table([*header, "markets above", "cost / optimum", "open gain", "markets settled"], rows)


def tightness(truthful: Results) -> str:
    """Regret over its bound among truthful carriers."""
    rows = []
    for mechanism, own in truthful.carriers.groupby("mechanism"):
        markets = own.assign(ratio=(own.regret / own.bound).where(own.regret > 0)).groupby(
            "replication"
        )
        if (ratio := (own.regret / own.bound)[own.regret > 0]).empty:
            continue
        rows.append(
            [
                mechanism,
                interval(markets.ratio.count() / markets.size(), ".1%"),
                interval(markets.regret.mean(), ".2f"),
                interval(markets.ratio.mean().dropna(), ".2f"),
                f"{(ratio > 0.9).sum()} of {len(ratio)}",
                f"{ratio.max():.4f}",
            ]
        )
    header = ["mechanism", "carriers with regret", "mean regret", "regret / bound", "above 0.9"]
    return table([*header, "largest"], rows)


def lone_liars() -> pd.DataFrame:
    """The change in greedy's system cost when one carrier with regret plays its best response."""
    study = read_experiment(STUDY)
    scenario, changes = open_scenario(study.scenario), []
    for replication in range(study.replications):
        market = scenario.draws(study.seed, replication, study.bidding.max_bundle)(0).market
        honest = run_auction(market, "greedy")
        for carrier in honest.carriers.query("regret > 0").index:
            report, rows = honest.best_report(carrier), market.rows(market.index(carrier))
            asks = market.costs.copy()
            asks[rows] = [
                report.get(market.bundle(k), np.inf) for k in range(rows.start, rows.stop)
            ]
            lied = run_auction(replace(market, asks=asks), "greedy", regret="none")
            changes.append((replication, lied.system_cost - honest.system_cost))
    return pd.DataFrame(changes, columns=["replication", "change"])


def system_cost(means: dict[str, pd.DataFrame]) -> str:
    """Greedy's system cost against truthful bids in the same market."""

    def row(name: str, changes: pd.Series, of_markets: pd.Series) -> list[object]:
        counts = (changes < -1e-7).sum(), (changes.abs() <= 1e-7).sum(), (changes > 1e-7).sum()
        return [name, interval(of_markets, "+.1f"), *counts]

    lone = lone_liars()
    rows = [row("one best responder", lone.change, lone.groupby("replication").change.mean())]
    for behaviour in list(means)[1:]:
        changes = (means[behaviour] - means["truthful"][["system_cost"]]).loc["greedy"].system_cost
        rows.append(row(f"all `{behaviour}`", changes, changes))
    return table(["who misreports", "change in system cost", "lower", "same", "higher"], rows)


def draw(means: dict[str, pd.DataFrame]) -> StyledFigure:
    """Spend and system cost by behaviour."""
    with house_style():
        figure = StyledFigure(figsize=(PAGE, 2.9), layout="constrained")
        axes = figure.subplots(1, 2, sharey=True)
        labels = {"spend": "Platform spend (money a round)", "cost_ratio": "System cost / optimum"}
        for ax, (column, label) in zip(axes, labels.items(), strict=True):
            for shift, (name, look) in enumerate(
                looks(["vcg", "greedy", "greedy-critical"]).items()
            ):
                found = [
                    (y, each.loc[name][column])
                    for y, each in enumerate(means.values())
                    if name in each.index
                ]
                ax.errorbar(
                    [values.mean() for _, values in found],
                    [y + 0.22 * (shift - 1) for y, _ in found],
                    xerr=[half_width(values.std(), len(values)) for _, values in found],
                    label=name,
                    **look.marks() | {"linestyle": "none"},
                )
            ax.axvline(means["truthful"].loc["vcg"][column].mean(), color=GREY, lw=0.6, ls=":")
            ax.set_xlabel(label)
        axes[0].set_yticks(range(len(means)), means)
        axes[0].invert_yaxis()
        figure.suptitle("Do greedy's low payments survive misreporting?", x=0.01, ha="left")
        title = "Means and 95% intervals across markets. Dotted: truthful VCG."
        figure.legend(
            *axes[0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=3,
            title=title,
            frameon=False,
        )
    return figure


def main() -> None:
    """Run the studies, print the tables and draw the figures."""
    out = ROOT / "results" / "findings"
    studies = {
        name: run(STUDY, out / name, overrides=settings, jobs=-1, progress=True)
        for name, settings in BEHAVIOURS.items()
    }
    learning = run("learning", out / "learning", jobs=-1, progress=True)
    demo = run("demo", out / "demo", jobs=-1, progress=True)
    means = {name: by_market(results) for name, results in studies.items()}
    print(tightness(studies["truthful"]), outcomes(means), system_cost(means), sep="\n\n")
    for name, results in (studies | {"learning": learning}).items():
        measured = results.carriers.regret.count()
        print(f"\n{name}: {measured:,} regrets measured.", *results.flags())
    print(learning.compare("vcg")[["mechanism", "spend", "spend_ci"]])
    print(learning.summary()[["mechanism", "spend", "spend_ci", "cost_ratio", "cost_ratio_ci"]])
    IMAGES.mkdir(exist_ok=True)
    for name, figure in {
        "demo": plots.plot_gain(demo),
        "behaviours": draw(means),
        "tightness": plots.plot_regret_bound(studies["truthful"]),
        "best-response": plots.plot_learning(studies["best-response"]),
    }.items():
        figure.savefig(IMAGES / f"{name}.png", dpi=200)


if __name__ == "__main__":
    main()
