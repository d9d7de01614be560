"""`fleetgauge validate`"""

from rich.table import Column, Table

from fleetgauge.flows.cli.frame import HERE, DirOption, console, printable, show
from fleetgauge.flows.stages.health.validation import validate


def command(directory: DirOption = HERE) -> None:
    """Check the estimates against the fleet's own capacity tests, hiding each test in turn."""
    names = ("tests", "cells", "error", "bias", "coverage", "± 2σ")
    table = Table(
        "cell type", "basis", *(Column(name, justify="right") for name in names), box=None
    )
    for cell_type, basis, tests, cells, error, bias, coverage, bar in validate(directory).rows():
        figures = (f"{error:.2f}", f"{bias:+.2f}", f"{coverage:.0f} %", f"{bar:.2f}")
        table.add_row(printable(cell_type), basis, f"{tests:,}", f"{cells:,}", *figures)
    console().print(table)
    show(
        "Errors are RMS, in points of the rated capacity, and a positive bias is too healthy.\n"
        "Coverage is the share of tests within ± 2σ, and should be near 95 %.\n"
        "The table `validation` has each test, and `fleetgauge report` plots them."
    )
