"""Two public ageing tests, each as a log and its reference capacities.

B0005: B. Saha and K. Goebel, NASA Ames, 2007. CS2_35: CALCE, University of Maryland.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from fleetgauge.estimation.telemetry import CellSpec, Floats, Telemetry


@dataclass(frozen=True)
class AgeingSet:
    """A cell's life. `step` names what the cycler was doing in each row of `log`."""

    name: str
    spec: CellSpec
    log: Telemetry
    step: np.ndarray
    reference_time_s: Floats
    reference_capacity_ah: Floats


def b0005(data: Path) -> AgeingSet:
    rows = pl.read_parquet(data / "nasa-b0005" / "telemetry.parquet")
    tests = pl.read_csv(data / "nasa-b0005" / "reference_capacity.csv", try_parse_dates=True)
    rows = rows.with_columns(time_s=_seconds(pl.col("timestamp")), step=pl.col("step_type"))
    spec = CellSpec("lco", 2.0, 2.7, 4.2, reference_c_rate=1.0)
    tests = tests.with_columns(time_s=_seconds(pl.col("timestamp")))
    return _assemble("B0005", spec, rows, tests)


def cs2_35(data: Path) -> AgeingSet:
    rows = pl.read_parquet(data / "calce-cs2-35" / "telemetry.parquet")
    tests = pl.read_csv(data / "calce-cs2-35" / "reference_capacity.csv", try_parse_dates=True)
    current = pl.col("current_a")
    step = pl.when(current < -0.5).then(pl.lit("discharge")).otherwise(pl.lit("other"))
    rows = rows.with_columns(time_s=_seconds(pl.col("timestamp")), step=step)
    spec = CellSpec("lco", 1.1, 2.7, 4.2, reference_c_rate=1.0)
    tests = tests.with_columns(time_s=_seconds(pl.col("timestamp")))
    return _assemble("CS2_35", spec, rows, tests.unique("time_s"))


def _seconds(timestamp: pl.Expr) -> pl.Expr:
    return timestamp.dt.epoch("ms") / 1e3


def _assemble(name: str, spec: CellSpec, rows: pl.DataFrame, tests: pl.DataFrame) -> AgeingSet:
    rows = rows.drop_nulls(["current_a", "voltage_v"]).drop_nans(["current_a", "voltage_v"])
    rows = rows.unique("time_s", keep="first").sort("time_s")
    tests = tests.sort("time_s")
    channels = ("time_s", "current_a", "voltage_v", "temperature_c")
    log = Telemetry(*(rows[c].cast(float).to_numpy(writable=True) for c in channels if c in rows))
    return AgeingSet(
        name,
        spec,
        log,
        rows["step"].to_numpy(),
        tests["time_s"].to_numpy(),
        tests["capacity_ah"].to_numpy(),
    )
