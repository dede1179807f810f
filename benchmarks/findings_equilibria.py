"""The findings on one auction: the rules at their equilibria, and what turns their ranking."""

import pandas as pd
from findings_common import Workplace, available, interval
from findings_searches import CITIES, Difference, at_truth, best_share, error, search
from timing import table

from crowdbid.plots.sheet import grid_lines, sheet
from crowdbid.plots.style import GREY, legend_key, looks
from crowdbid.scenarios import read_market

RULES = ["vcg", "greedy", "pay-as-bid"]
POSTED = "posted-price"
AVERSIONS = [0.25, 0.5, 0.75]


def with_reserve(place: Workplace, city: str, rule: str) -> pd.DataFrame:
    """A rule's searches at its own best reserve or posted price."""
    return search(place, city, rule, best_share(place, city, rule))


def verdicts(searches: list[pd.DataFrame]) -> str:
    """How many searches converged, and the range of their gain left."""
    rows = pd.concat(searches)
    left = f"{rows.gain_left.min():.1%} to {rows.gain_left.max():.1%}"
    return f"{rows.converged.sum()} of {len(rows)}, {left}"


def settings(place: Workplace) -> str:
    """What sets the cities apart."""
    lines = []
    for city in available(CITIES):
        vcg = search(place, city, "vcg")
        free = pd.Series([(read_market(market).costs == 0).mean() for market in vcg.market])
        money = (f"{vcg[column].mean():.0f}" for column in ("fees", "spend", "system_cost"))
        lines.append([city, *money, f"{free.mean():.0%}"])
    return table(["city", "all fees", "VCG's spend", "optimal cost", "bids that cost 0"], lines)


def one_auction(place: Workplace) -> None:
    """Each rule with and without its reserve, against VCG without one."""
    lines = []
    for city in available(CITIES):
        vcg = search(place, city, "vcg")
        cases = [(rule, 1) for rule in RULES]
        cases += [(rule, best_share(place, city, rule)) for rule in (*RULES, POSTED)]
        for rule, share in cases:
            rows = search(place, city, rule, share)
            lines.append(
                [
                    city,
                    rule,
                    "none" if share == 1 else share,
                    "0" if (rule, share) == ("vcg", 1) else Difference.of(rows, vcg),
                    f"{100 * (error(rows) / vcg.spend).mean():.1f}",
                    interval(rows.system_cost / vcg.system_cost, ".2f"),
                    verdicts([rows]),
                ]
            )
    header = ["city", "rule", "reserve", "spend", "error", "system cost", "converged, gain left"]
    print(settings(place), table(header, lines), sep="\n\n", end="\n\n", flush=True)


def turns(place: Workplace) -> None:
    """Greedy against VCG, whose carriers stay truthful in all of these games."""
    games = {"any prices, r = 0": {}}
    games |= {f"any prices, r = {each}": {"risk_aversion": each} for each in AVERSIONS}
    games["value of time only, r = 0"] = {"way": "markup"}
    cities, lines = available(CITIES), []
    for name, game in games.items():
        found = {city: search(place, city, "greedy", **game) for city in cities}
        spends = [Difference.of(found[city], search(place, city, "vcg")) for city in cities]
        checks = [f"{100 * each.error:.1f}" for each in spends]
        lines.append([name, *spends, ", ".join(checks), verdicts(list(found.values()))])
    header = ["carriers", *cities, "errors", "converged, gain left"]
    print(table(header, lines), end="\n\n", flush=True)


def comparisons(place: Workplace, city: str) -> dict[str, Difference]:
    """The differences in spend that decide which rule to run."""
    vcg, reserved = search(place, city, "vcg"), with_reserve(place, city, "vcg")
    found = {"a reserve: VCG with one, against VCG without": Difference.of(reserved, vcg)}
    for rule in *RULES[1:], POSTED:
        own = with_reserve(place, city, rule)
        found[f"both tuned: {rule} against VCG"] = Difference.of(own, reserved)
    greedy = {
        "are truthful": at_truth(search(place, city, "greedy")),
        "bid strategically": search(place, city, "greedy"),
        "fear risk, r = 0.5": search(place, city, "greedy", risk_aversion=0.5),
        "misstate only their value of time": search(place, city, "greedy", way="markup"),
    }
    for name, rows in greedy.items():
        found[f"no reserves, carriers {name}: greedy against VCG"] = Difference.of(rows, vcg)
    return found


def draw(place: Workplace):
    """Each rule's spend in each pool: at truthful bids, at equilibrium, and once tuned."""
    cities, rules = available(CITIES), looks([*RULES, POSTED])
    question = "Which rule spends least once carriers bid strategically?"
    with sheet(question, None, cities, height=2.1, wide=True) as plot:
        for axes, city in zip(plot.axes, cities, strict=True):
            vcg = search(place, city, "vcg").spend
            for at, (rule, look) in enumerate(rules.items()):
                stages = {2: with_reserve(place, city, rule)}
                if rule != POSTED:
                    plain = search(place, city, rule)
                    stages |= {0: at_truth(plain), 1: plain}
                for stage, rows in stages.items():
                    for converged in True, False:  # Hollow marks go on top, where they show.
                        own = rows[rows.converged == converged]
                        extra = 100 * (own.spend / vcg[own.index] - 1)
                        height = [stage + 0.18 * (at - 1.5)] * len(own)
                        axes.plot(extra, height, **look.marks(converged, linestyle="none"))
            axes.axvline(0, color=GREY, linewidth=0.8, zorder=0)
            labels = ["truthful bids,\nno reserve", "strategic bids,\nno reserve"]
            axes.set_yticks(range(3), [*labels, "strategic bids,\neach rule tuned"])
            axes.set_ylim(2.5, -0.5)
            grid_lines(axes, "x")
        for rule, look in rules.items():
            plot.keys.append(legend_key(rule, **look.marks(linestyle="none")))
        plot.xlabel = "Spend above that of VCG without a reserve (%)"
        plot.notes.append("Each mark is one pool. A hollow one is a search that did not converge.")
    return plot.figure


def answer(place: Workplace) -> None:
    """The table and the figure at the top of the page."""
    found = pd.DataFrame({city: comparisons(place, city) for city in available(CITIES)}).map(str)
    print(table(["spend, in percent", *found.columns], found.itertuples()), end="\n\n")
    draw(place).savefig(place.images / "equilibria.png", dpi=200)
