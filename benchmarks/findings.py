"""`make findings`: the studies, tables and figure of docs/findings.md.

The runs go to results/findings, and resume if interrupted.
"""

import argparse

import findings_bound
import findings_collusion
import findings_day
import findings_equilibria
from findings_common import ROADS, ROOT, Workplace

PARTS = {
    "equilibria": findings_equilibria.one_auction,
    "turns": findings_equilibria.turns,
    "answer": findings_equilibria.answer,
    "day": findings_day.report,
    "collusion": findings_collusion.report,
    "bound": findings_bound.report,
}
"""Each takes a `Workplace`, and prints its tables. `answer` uses the searches of the two before."""


def main(arguments: list[str] | None = None) -> None:
    """Run the parts that are named, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(PARTS)}")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    asked = parser.parse_args(arguments)
    if unknown := [name for name in asked.parts if name not in PARTS]:
        parser.error(f"There is no part {unknown[0]!r}. Choose from: {', '.join(PARTS)}.")
    if not ROADS.is_dir():
        print(f"The city `roads` is left out, as {ROADS} is absent.\n")
    place = Workplace(ROOT / "results" / "findings", ROOT / "docs" / "images", asked.jobs)
    for name in asked.parts or PARTS:
        print(f"## {name}\n", flush=True)
        PARTS[name](place)


if __name__ == "__main__":
    main()
