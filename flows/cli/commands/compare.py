"""`fleetgauge compare`"""

from pathlib import Path
from typing import Annotated

import typer
from rich.progress import track

from fleetgauge.flows import comparison
from fleetgauge.flows.api import load_cell
from fleetgauge.flows.cli.frame import HERE, PARTLY_FAILED, DirOption, console, say, show
from fleetgauge.flows.recommendation import recommend
from fleetgauge.warehouse.export import comparison_page


def command(
    cell: Annotated[str, typer.Option(metavar="ID", help="The cell to run them on.")],
    method: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            "--methods",
            metavar="NAME",
            show_default="all",
            help="Repeat it, or separate names with commas. The first is the reference.",
        ),
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="DATE", help="From this date or time on (UTC).")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="Before this date or time (UTC) only.")
    ] = None,
    initial_soc: Annotated[
        float | None, typer.Option(min=0, max=1, help="A guess of the SOC at the first sample.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", show_default="report/compare-ID.html", help="The plot."),
    ] = None,
    directory: DirOption = HERE,
) -> None:
    """Run several methods on one cell, plot them and recommend one. The warehouse is unchanged."""

    names = comparison.check_methods([name for text in method or [] for name in text.split(",")])
    data = load_cell(cell, directory, since=since, until=until)
    errors = console(stderr=True)
    progress = track(
        names, "Methods", console=errors, transient=True, disable=not errors.is_terminal
    )
    results, failures = comparison.run_methods(data, progress, initial_soc)
    for name, message in failures.items():
        say(f"{name} failed: {message}")
    if not results:
        raise typer.Exit(1)

    checks = comparison.soc_checks(data, results)
    rows = comparison.table(results, data.log, checks)
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *texts in rows:
        show("  ".join([name.ljust(first), *map(str.rjust, texts, widths)]).rstrip())
    show(f"Differences are RMS, in points of SOC; {next(iter(results))} is not the truth.")
    page = output or comparison_page(directory, cell)
    comparison.write_plot(results, data.log, checks, cell, page)
    show(f"Wrote {page}")
    show("\n".join(["", *recommend(results, checks)]))
    if failures:
        raise typer.Exit(PARTLY_FAILED)
