"""The findings on equilibria: six mechanisms in each setting, truthful and strategic."""

from pathlib import Path

import pandas as pd
from findings_learners import interval
from timing import table

from crowdbid.experiments import Equilibria, Experiment, find_equilibria, read_experiment, run
from crowdbid.plots.sheet import grid_lines, sheet
from crowdbid.plots.style import GREY, legend_key, looks

ROADS = Path(__file__).resolve().parents[2] / "shared" / "data" / "tntp" / "SiouxFalls"
SMALL = {"scenario.carriers": 20, "scenario.orders": 20, "scenario.detour_tolerance": 12}
LARGE = {"scenario.carriers": 50, "scenario.orders": 50, "scenario.detour_tolerance": 9}
FITTED = {
    f"scenario.{key}": getattr(read_experiment("table-a3").scenario, key)
    for key in ("fee_base", "fee_per_minute", "value_of_time", "detour_tolerance")
}
NETWORK = {"scenario.source": str(ROADS), "scenario.detour_tolerance": 7}
SETTINGS = {
    "city": LARGE,
    "small": SMALL,
    "dear": SMALL | {"scenario.value_of_time": 2.0},
    "fitted": LARGE | FITTED,
    "roads": SMALL | NETWORK,
}
TYPES_PER_CARRIER = 60
"""Set, and not left to each search, since VCG runs apart and must face the same pools."""
POOLS = 5
COMMON = {"bidding.max_bundle": 3, "bidding.max_bids": 10}
STRATEGIC = ["greedy", "greedy-critical", "pay-as-bid"]
RESERVE, POSTED = "vcg with reserve", "posted-price"
ORDER = ["vcg", *STRATEGIC, POSTED, RESERVE]
SHARES = [0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]


def chosen_shares(name: str, out: Path, jobs: int) -> dict[str, float]:
    """The reserve and the posted share with the least truthful spend, on seed 1."""
    chosen = {}
    for mechanism, parameter in ("vcg", "reserve"), ("posted-price", "share"):
        swept = f"mechanisms.0.{parameter}"
        settings = SETTINGS[name] | COMMON | {"scenario.redraw": "all", "regret.method": "none"}
        study = Experiment(
            seed=1,
            rounds=20,
            replications=1,
            optimum="off",
            mechanisms=[mechanism],
            sweep={swept: SHARES},
        )
        results = run(study, out / f"{name}-{parameter}", overrides=settings, jobs=jobs)
        chosen[parameter] = float(results.summary().set_index(swept).spend.idxmin())
    return chosen


def searches(name: str, replications: int, out: Path, jobs: int) -> pd.DataFrame:
    """One setting's results on seed 2. Only VCG's jobs solve for the optimum, which all share."""
    shares = chosen_shares(name, out, jobs)
    others = [
        *STRATEGIC,
        {"name": "posted-price", "share": shares["share"], "label": POSTED},
        {"name": "vcg", "reserve": shares["reserve"], "label": RESERVE},
    ]
    settings = SETTINGS[name] | COMMON | {"seed": 2, "replications": replications}
    settings["equilibrium.types"] = TYPES_PER_CARRIER * settings["scenario.carriers"]
    parts = {"vcg": {"mechanisms": ["vcg"]}, "others": {"mechanisms": others, "optimum": "off"}}
    found = [
        find_equilibria(Experiment(), out / f"{name}-{part}", overrides=settings | own, jobs=jobs)
        for part, own in parts.items()
    ]
    return against_vcg(*found).assign(setting=name, **shares)


def sensitivity(out: Path, jobs: int) -> str:
    """Greedy's spend against VCG in the two quickest settings, with a finer search."""
    rows = []
    for size, value in ("types", 4800), ("draws", 16384):
        rows.append([f"four times the {size}"])
        for name in "small", "dear":
            own = {"mechanisms": ["vcg", "greedy"], "optimum": "off", f"equilibrium.{size}": value}
            usual = {"seed": 2, "replications": POOLS, "equilibrium.types": 20 * TYPES_PER_CARRIER}
            settings = SETTINGS[name] | COMMON | usual | own
            found = find_equilibria(
                Experiment(), out / f"{name}-{size}", overrides=settings, jobs=jobs
            )
            spend = found.results.pivot(index="replication", columns="mechanism", values="spend")
            star = "\\*" * (not found.results.converged.all())
            rows[-1].append(interval(spend.greedy / spend.vcg - 1, "+.1%") + star)
    return table(["greedy, found with", "small", "dear"], rows)


def against_vcg(vcg: Equilibria, others: Equilibria) -> pd.DataFrame:
    """Each search's figures as ratios to VCG's, on the same orders, pool and draws."""
    if len(failures := pd.concat([vcg.failures, others.failures])):
        raise SystemExit(failures.error.iloc[0])
    keys = ["mechanism", "replication"]
    starts = pd.concat([vcg.starts, others.starts]).groupby(keys)
    ends = {"apart": starts.apart.any(), "starts_gap": starts.spend.max() / starts.spend.min() - 1}
    rows = pd.concat([vcg.results, others.results], ignore_index=True).join(
        pd.DataFrame(ends), keys
    )
    base = vcg.results.set_index("replication").loc[rows.replication].reset_index()
    return rows.assign(
        truthful_extra=rows.truthful_spend / base.spend - 1,
        extra=rows.spend / base.spend - 1,
        truthful_ratio=rows.truthful_system_cost / base.optimal_cost,
        ratio=rows.system_cost / base.optimal_cost,
        left=rows.interim_gain / rows.utility,
        searched=rows.searched_gain / rows.utility,
    )


def tables(rows: pd.DataFrame) -> str:
    """The settings, spend against VCG, system cost over the optimum, and the gain left."""
    rows = rows.reset_index(drop=True)
    names = list(rows.setting.unique())
    groups = dict(list(rows.groupby(["mechanism", "setting"])))

    def cell(own: pd.DataFrame, column: str, style: str) -> str:
        """The mean over pools, with a star if any is at bids that did not converge."""
        sound = own.converged.all() or column.startswith("truthful")
        return interval(own[column], style) + "\\*" * (not sound)

    def by_setting(lines: list[tuple[str, str, str]], style: str) -> str:
        body = [
            [rule, bids, *(cell(groups[rule, name], column, style) for name in names)]
            for rule, bids, column in lines
        ]
        return table(["mechanism", "bids", *names], body)

    def lines(column: str) -> list[tuple[str, str, str]]:
        both = (("truthful", f"truthful_{column}"), ("found", column))
        return [
            *((rule, *each) for rule in STRATEGIC for each in both),
            *((rule, "truthful", column) for rule in (POSTED, RESERVE)),
        ]

    def left(own: pd.DataFrame) -> str:
        gains = f"{own.left.mean():.1%} ({own.searched.mean():.1%})"
        return f"{gains}, {own.converged.sum()} of {len(own)}, {own.seconds.median():.0f} s"

    base = {name: groups["vcg", name] for name in names}
    settings = [
        [name, len(own), own.reserve.iloc[0], own.share.iloc[0]]
        + [f"{own[column].mean():,.0f}" for column in ("spend", "optimal_cost")]
        for name, own in base.items()
    ]
    header = ["setting", "pools", "reserve", "posted share", "VCG's spend", "optimal cost"]
    gains = [[rule, *(left(groups[rule, name]) for name in names)] for rule in STRATEGIC]
    signs = rows.groupby("mechanism", sort=False).agg(
        pools=("extra", "size"),
        truthful_below_vcg=("truthful_extra", lambda each: (each < 0).sum()),
        found_below_vcg=("extra", lambda each: (each < 0).sum()),
        least=("extra", "min"),
        most=("extra", "max"),
        truthful_least=("truthful_extra", "min"),
        truthful_most=("truthful_extra", "max"),
        dearest=("ratio", "max"),
        converged=("converged", "sum"),
        apart=("apart", "sum"),
        starts_gap=("starts_gap", "max"),
    )
    pools = rows.set_index(["mechanism", "setting", "replication"])
    reserve = (pools.spend[RESERVE] / pools.truthful_spend["greedy"] - 1).groupby("setting")
    cheapest = rows.loc[rows.groupby(["setting", "replication"]).spend.idxmin()].mechanism
    return "\n\n".join(
        [
            table(header, settings),
            by_setting(lines("extra"), "+.1%"),
            by_setting(lines("ratio"), ".2f"),
            table(["mechanism", *names], gains),
            signs.to_string(),
            f"The widest interval of a spend: {(rows.spend_ci / rows.spend).max():.1%}",
            rows.groupby("mechanism")[["truthful_interim_gain"]].max().to_string(),
            "VCG with a reserve against truthful greedy: "
            + ", ".join(f"{name} {interval(own, '+.1%')}" for name, own in reserve),
            f"The least spend at the bids found: {cheapest.value_counts().to_dict()}",
        ]
    )


def draw(rows: pd.DataFrame):
    """Spend against VCG in each pool, truthful and at the bids found."""
    names, rules = list(rows.setting.unique()), looks([*STRATEGIC, POSTED, "vcg"])
    question = "Does any mechanism spend less than VCG once carriers bid strategically?"
    with sheet(question, None, ORDER[1:], height=1.45, wide=True) as made:
        for axes, mechanism, look in zip(made.axes, ORDER[1:], rules.values(), strict=True):
            own = rows[rows.mechanism == mechanism]
            y = own.setting.map(names.index)
            for column, shift, found in ("truthful_extra", -0.15, False), ("extra", 0.15, True):
                axes.plot(100 * own[column], y + shift, **look.marks(found, linestyle="none"))
            axes.axvline(0, color=GREY, linewidth=0.8)
            axes.set_yticks(range(len(names)), names)
            axes.set_ylim(len(names) - 0.5, -0.5)
            grid_lines(axes, "x")
        made.keys += [
            legend_key("truthful bids", marker="o", markerfacecolor="white"),
            legend_key("bids found", marker="o"),
        ]
        made.xlabel = "Spend above VCG's (%)"
        short = (~rows.converged.astype(bool)).sum()
        made.notes.append(
            "Each mark is one pool of types on its own orders. "
            f"Of {len(rows)} searches, {short} ended short of convergence."
        )
    return made.figure
