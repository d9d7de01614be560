"""The `fleetgauge` command. Each module of `flows.cli.commands` is one subcommand."""

import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module, metadata
from typing import Annotated

import typer

from flows.cli import commands
from flows.cli.frame import FAILED, INTERRUPTED, WRONG_USAGE, say
from flows.engines.tuning import tune_this_process
from flows.explain import explain
from schemas.errors import UsageError

# The order of a first session. Other commands follow by name.
_FIRST = ("demo", "init", "ingest", "backfill_ocv", "refresh", "sql", "report")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command and exit with its status."""
    tune_this_process()
    debugging = os.environ.get("FLEETGAUGE_DEBUG")
    try:
        # Libraries' warnings speak to programmers. What a user must know is in the summary.
        with warnings.catch_warnings(action="default" if debugging else "ignore"):
            build_app()(args=arguments, prog_name="fleetgauge")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception as error:
        if debugging:
            raise
        say(f"Error: {explain(error)}", style="red")
        sys.exit(WRONG_USAGE if isinstance(error, UsageError) else FAILED)


def build_app() -> typer.Typer:
    """The command with all its subcommands."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    found = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in sorted(found, key=lambda n: (_FIRST.index(n) if n in _FIRST else len(_FIRST), n)):
        app.command(name.replace("_", "-"))(import_module(f"{commands.__name__}.{name}").command)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fleetgauge {metadata.version('fleetgauge')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """State of charge, state of health and OCV curves from stored battery telemetry.

    Exit status: 0 done, 1 failed, 2 wrong usage, 3 done but some files or cells failed.
    """
