"""The commands, and the exit code of each kind of failure."""

import atexit
import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from crowdbid.cli import audit, equilibrium, explain, markets, report, run, starter
from crowdbid.cli.terminal import SPELLED, Warnings, complain, counter
from crowdbid.effort import DISPLAY, setting
from crowdbid.errors import CrowdbidError, InputError
from crowdbid.wording import COMMAND_LINE

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (run, equilibrium, markets, explain, audit, report, starter):
    for name, command in module.COMMANDS.items():
        app.command(name)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"crowdbid {version('crowdbid')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    """A testbed for strategic bidding in crowdshipping auctions.

    \b
    Examples:
      crowdbid run                      run the demo and draw its figures
      crowdbid init my-study            write a study of your own
      crowdbid auction examples/market  clear one auction
      crowdbid audit greedy             look for broken properties
    """


def _spare_the_collector() -> None:
    """Imports and compilation make millions of lasting objects, which Python would scan often."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Exit 1 if a property or job failed, 2 on bad input, 130 on Ctrl-C.

    Args:
        arguments: The words after `crowdbid`. By default, those of this process.
    """
    if arguments is None:
        _spare_the_collector()
    logger, handler = logging.getLogger("crowdbid"), Warnings()
    logger.addHandler(handler)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELLED)
    try:
        with setting(COMMAND_LINE, True), setting(DISPLAY, counter):
            app(arguments, prog_name="crowdbid")
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        # Python flushes stdout again at exit, and would complain of the closed pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (CrowdbidError, OSError) as error:
        complain(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        logger.removeHandler(handler)
