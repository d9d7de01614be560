"""A 10 Ah cell that is only a curve and a resistance, so that its truth is plain."""

import numpy as np
import polars as pl

from fleetgauge.estimation import CellSpec, Telemetry

SPEC = CellSpec("nmc", 10.0, 3.0, 4.2, reference_c_rate=0.2)
SETTINGS = """
sources = ["incoming"]
[cell_types.t]
chemistry = "nmc"
rated_capacity_ah = 10
min_voltage_v = 3.0
max_voltage_v = 4.2
reference_c_rate = 0.2
"""
FIRST_DAY, STEP_S = 20089, 60  # 2025-01-01
CURVE = (0, 0.03, 0.1, 0.3, 0.55, 0.8, 1), (3.0, 3.3, 3.48, 3.6, 3.75, 3.97, 4.19)


def measured(time_s, current_a, soc, random, window=None, ohm=0.012):
    """`window` is the SOCs that the BMS shows as 0 and 100 %."""
    volts = np.interp(soc, *CURVE) + ohm * current_a + random.normal(0, 0.001, len(soc))
    bms_soc = None if window is None else np.interp(soc, window, [0, 1]).round(2)
    amperes = current_a + random.normal(0, 0.005, len(soc))
    return Telemetry(time_s, amperes.round(3), volts.round(3), None, bms_soc)


def day(number, capacity_ah=10.0, high=0.8, low=0.3, seed=0, **options):
    """It rests, is driven from `high` to `low` in four hours, rests, and is charged back."""
    random, time_s = np.random.default_rng([number, seed]), np.arange(0.0, 86400, STEP_S)
    driving, charging = (abs(time_s / 3600 - hour) < 2 for hour in (8, 19))
    load = driving * np.repeat(random.uniform(0.2, 1.8, len(time_s) // 6), 6)
    steps = (high - low) * (charging / charging.sum() - load / load.sum())
    time_s += 86400 * (FIRST_DAY + number)
    current_a = steps * capacity_ah * 3600 / STEP_S
    return measured(time_s, current_a, high + steps.cumsum(), random, **options)


def days(numbers, **options):
    return Telemetry.joined([day(number, **options) for number in numbers])


def deliver(project, cell_id, log, name=None):
    rows = pl.DataFrame({key: values for key, values in vars(log).items() if values is not None})
    stamp = (1e6 * pl.col("time_s")).cast(pl.Int64).cast(pl.Datetime("us", "UTC"))
    rows = rows.with_columns(cell_id=pl.lit(cell_id), timestamp=stamp).drop("time_s")
    rows.write_parquet(project / "incoming" / f"{name or cell_id}.parquet", mkdir=True)
