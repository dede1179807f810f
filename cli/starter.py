"""`crowdbid init` and `crowdbid list`."""

import shutil
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from crowdbid.cli.terminal import say
from crowdbid.wording import command_text


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write the study.")] = Path(),
) -> None:
    """Write a study with a rule and a strategy of your own.

    \b
    Example:
      crowdbid init my-study
      crowdbid run my-study/study.toml
    """
    from crowdbid.experiments import write_starter

    paths = write_starter(folder)
    for path in paths:
        say(f"Wrote {path}")
    say(f"Next: {command_text('crowdbid', 'run', paths[0])}")


def list_choices() -> None:
    """List mechanisms, strategies and presets, with their parameters.

    \b
    Example:
      crowdbid list
    """
    from crowdbid.experiments import catalog

    width, margin = min(max(shutil.get_terminal_size().columns, 60), 100), " " * 21
    for group, entries in catalog().items():
        say(group.capitalize())
        for name, description, details in entries:
            first = f"  {name} ".ljust(len(margin))
            for line in [description, *(f"{key}: {text}" for key, text in details.items())]:
                say(textwrap.TextWrapper(width, first, margin, break_on_hyphens=False).fill(line))
                first = margin
        say("")


COMMANDS = {"init": init, "list": list_choices}
