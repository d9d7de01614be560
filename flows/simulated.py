"""Write a simulated fleet as a project, and compare its estimates with the truth."""

import time
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import numpy as np
import polars as pl

from fleetgauge.errors import FleetgaugeError, UsageError
from fleetgauge.estimation.simulation import SPEC, FleetPlan, SimulatedCell, simulate_fleet
from fleetgauge.estimation.smoother import SMOOTHER
from fleetgauge.estimation.telemetry import SECONDS_PER_DAY
from fleetgauge.flows.api import sql
from fleetgauge.flows.progress import tracked
from fleetgauge.warehouse.project import SETTINGS_FILE

TRUTH_FILE = "truth.csv"
BAD_ROWS_PER_CELL = 3

SETTINGS = f"""\
# A simulated fleet. {TRUTH_FILE} holds its true health, which no estimate reads.
sources = ["incoming"]
cell_info = "cells.csv"
reference_tests = "tests.csv"

[cell_types.simulated]
cells = ["*"]
chemistry = "{SPEC.chemistry}"
rated_capacity_ah = {SPEC.rated_capacity_ah}
min_voltage_v = {SPEC.min_voltage_v}
max_voltage_v = {SPEC.max_voltage_v}

[ratings.simulated]
category = "electric_vehicle"
certified_energy_wh = 175

[warranties.standard]  # Short, since these cells age many times as fast as real ones.
years = 0.5
throughput_kwh = 25
soh_floor = 0.8
"""


def write_fleet(directory: Path, plan: FleetPlan) -> int:
    """Make `directory` a project with the fleet in `incoming`. Returns the number of rows."""
    taken = [
        SETTINGS_FILE,
        TRUTH_FILE,
        "cells.csv",
        "tests.csv",
        "incoming",
        "lake",
        "fleet.duckdb",
    ]
    if clash := [name for name in taken if (directory / name).exists()]:
        raise FleetgaugeError(f"{directory} holds {clash[0]} already; name a new folder with --dir")
    if plan.faulty > -(-plan.cells // 4):
        raise UsageError("at most one cell in a pack of four can be faulty; lower --faulty")
    yesterday = int(time.time() // SECONDS_PER_DAY) - 1  # Ingest refuses the future.
    plan = replace(plan, first_day=min(plan.first_day, yesterday - plan.days))
    info, truths, tests, rows = [], [], [], 0
    random = np.random.default_rng(plan.seed)
    for cell in tracked(simulate_fleet(plan), plan.cells, "simulate"):
        folder = directory / "incoming" / f"cell_id={quote(cell.cell_id)}"
        folder.mkdir(parents=True)
        _telemetry(cell, random).write_parquet(folder / "telemetry.parquet")
        rows += len(cell.log)
        info.append({"cell_id": cell.cell_id, "pack_id": cell.pack_id, "site": cell.site})
        tests += [(cell.cell_id, day, round(ah, 3)) for day, ah in cell.tests_ah.items()]
        days = pl.Series("date", plan.first_day + np.arange(plan.days), pl.Int32).cast(pl.Date)
        truths.append(
            days.to_frame().select(
                pl.lit(cell.cell_id).alias("cell_id"),
                "date",
                true_soh=cell.soh.round(5),
                fault=pl.lit(cell.fault, pl.String),
            )
        )
    first_day = pl.lit(plan.first_day, pl.Int32)
    pl.DataFrame(info).with_columns(
        manufacture_date=(first_day - 30).cast(pl.Date), in_service_date=first_day.cast(pl.Date)
    ).write_csv(directory / "cells.csv")
    columns = {"cell_id": pl.String, "timestamp": pl.Date, "capacity_ah": pl.Float64}
    pl.DataFrame(tests, columns, orient="row").write_csv(directory / "tests.csv")
    pl.concat(truths).write_csv(directory / TRUTH_FILE)
    (directory / SETTINGS_FILE).write_text(SETTINGS)
    return rows


def holds_simulation(directory: Path) -> bool:
    """Whether `write_fleet` made this project."""
    settings = directory / SETTINGS_FILE
    first_line = SETTINGS.splitlines()[0].encode()
    return settings.is_file() and settings.read_bytes().startswith(first_line)


def against_truth(directory: Path) -> pl.DataFrame:
    """Each cell's newest SOH and its alerts, beside its true SOH and its fault."""
    truth = pl.read_csv(
        directory / TRUTH_FILE, schema_overrides={"date": pl.Date, "fault": pl.String}
    )
    health = sql("FROM cell_health WHERE method = ?", directory, [SMOOTHER.name])
    return health.join(truth, on=["cell_id", "date"]).sort("cell_id")


def _telemetry(cell: SimulatedCell, random: np.random.Generator) -> pl.DataFrame:
    """The log as a table, with the odd reading lost or absurd, as in any real one."""
    channels = dict(vars(cell.log))
    timestamp = pl.Series("timestamp", np.round(channels.pop("time_s") * 1e6).astype(np.int64))
    channels["voltage_v"] = voltage_v = cell.log.voltage_v.copy()
    voltage_v[random.integers(len(voltage_v), size=BAD_ROWS_PER_CELL)] = np.nan, 0.0, 65.535
    return pl.DataFrame({"timestamp": timestamp.cast(pl.Datetime("us", "UTC")), **channels})
