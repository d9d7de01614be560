"""`fleetgauge demo`"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from rich import box
from rich.table import Table

from fleetgauge.estimation.simulation import FleetPlan
from fleetgauge.flows import api
from fleetgauge.flows.cli.commands import validate
from fleetgauge.flows.cli.frame import Engine, EngineOption, console, finish, say, show
from fleetgauge.flows.compiling import compile_ahead
from fleetgauge.flows.model_export import export_models
from fleetgauge.flows.passport import write_passports
from fleetgauge.flows.simulated import against_truth, holds_simulation, write_fleet
from fleetgauge.flows.summary import counted
from fleetgauge.schemas.alert_settings import SAFETY_KINDS
from fleetgauge.warehouse.database import statement
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.report import write_report


def command(
    directory: Annotated[
        Path, typer.Option("--dir", metavar="DIR", help="The folder for the demo's project.")
    ] = Path("fleetgauge-demo"),
    engine: EngineOption = Engine.inline,
) -> None:
    """Simulate a small ageing fleet, run everything on it, and show the result."""
    say("A first run compiles the estimator, which takes about half a minute.")
    compile_ahead()
    plan = FleetPlan(cells=24, days=45, step_s=15, faulty=6, deep=False)
    if not holds_simulation(directory):
        say(f"Simulating {plan.cells} cells for {plan.days} days in {directory}.")
        write_fleet(directory, plan)
    say("Ingesting and estimating.")
    finish(api.refresh(directory, engine=engine))

    cells = against_truth(directory)
    table = Table(box=box.SIMPLE_HEAD, title="SOH in %. The data is simulated.")
    for name in ("cell", "estimated", "± 2σ", "true", "planted fault", "alerts"):
        table.add_column(name)
    for cell in cells.iter_rows(named=True):
        figures = (f"{100 * v:.1f}" for v in (cell["soh"], 2 * cell["soh_std"], cell["true_soh"]))
        table.add_row(cell["cell_id"], *figures, cell["fault"], ", ".join(cell["alerts"]))
    error = 100 * (cells["soh"] - cells["true_soh"])
    inside = (error.abs() <= 200 * cells["soh_std"]).sum()
    console().print(table)
    show(
        f"The error is {np.sqrt(np.mean(error.to_numpy() ** 2)):.1f} points RMS and "
        f"{np.abs(error).max():.1f} at worst, "
        f"and the truth is within ± 2σ for {inside} of {len(cells)} cells.\n"
        "Real cells are harder: see the manual's page on accuracy.\n\n"
        "A real fleet has no truth, but `fleetgauge validate` checks it against its own tests:"
    )
    validate.command(directory)
    _show_decisions(directory)


def _show_decisions(directory: Path) -> None:
    project = Project.open(directory)
    kwh, kw, unsafe, due, replaced = api.sql(
        statement("demo_answers"), directory, [SAFETY_KINDS]
    ).row(0)
    write_passports(project, [], directory / "passport")
    export_models(project, [], directory / "export")
    show(
        f"\nThe packs have {kwh:.1f} kWh and {kw:.0f} kW left. "
        f"{counted(unsafe, 'cell')} may be unsafe, "
        f"{counted(due, 'warranty claim')} fell due, "
        f"and about {replaced:.0f} will need replacing within a year.\n"
        f"Report: {write_report(project)}\n"
        f"Passports: {directory / 'passport'}\n"
        f"Parameters for PyBaMM: {directory / 'export'}\n"
        f'Try: fleetgauge sql "FROM alerts" --dir {directory}'
    )
