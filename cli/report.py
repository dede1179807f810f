"""`crowdbid report` and `crowdbid dashboard`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from crowdbid.cli.terminal import say


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    style: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="Labels, colours, currency, fonts and size."),
    ] = None,
) -> None:
    """Redraw DIR/figures and DIR/report.html from stored results, without simulating.

    \b
    Examples:
      crowdbid report results/demo
      crowdbid report results/demo --style paper.toml

    \b
    A style file has the arguments of crowdbid.plots.Style, such as:
      currency = "$"
      font = "serif"
      titles = false
      labels = { vcg = "VCG" }
    """
    from crowdbid.experiments import Equilibria, load
    from crowdbid.experiments.results.storage import read_manifest
    from crowdbid.plots import Style, write_report

    chosen = None if style is None else Style.read(style)
    searched = read_manifest(folder.expanduser()).get("task") == "equilibrium"
    results = Equilibria(folder) if searched else load(folder)
    say(f"Wrote {write_report(results, style=chosen)}")


def dashboard(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8765,
    browser: Annotated[bool, typer.Option(help="Open the page in your browser.")] = True,
) -> None:
    """Serve a live view of the auction on 127.0.0.1, until Ctrl-C.

    \b
    Example:
      crowdbid dashboard --port 8000 --no-browser
    """
    from crowdbid.plots import serve_dashboard

    def announce(address: str) -> None:
        say(f"The dashboard is at {address} (Ctrl-C stops it)")
        say("Its first load needs the internet, to fetch the page's scripts.")
        sys.stdout.flush()

    serve_dashboard(port, browser=browser, on_ready=announce)


COMMANDS = {"report": report, "dashboard": dashboard}
