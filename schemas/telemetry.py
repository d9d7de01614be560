"""What a valid row of telemetry is."""

from collections.abc import Collection
from datetime import UTC, datetime
from functools import cache
from typing import Any

import pandera.polars as pa
import polars as pl

TIMESTAMP = pl.Datetime("us", "UTC")
DTYPES = pl.Schema(
    {
        "cell_id": pl.String(),
        "timestamp": TIMESTAMP,
        "current_a": pl.Float64(),
        "voltage_v": pl.Float64(),
        "temperature_c": pl.Float64(),
        "bms_soc": pl.Float64(),
    }
)
# These take no room where a log lacks them: a frame or a file has only those that it uses.
EXTRA_RANGES = {
    "power_w": (-1e8, 1e8),
    "min_cell_voltage_v": (0.5, 5.0),
    "max_cell_voltage_v": (0.5, 5.0),
    # Sensors in vehicles read -40 °C when they have no reading.
    "min_temperature_c": (-39.9, 150.0),
    "max_temperature_c": (-39.9, 150.0),
    "odometer_km": (1e-6, 5e6),
}
EXTRAS = tuple(EXTRA_RANGES)
OPTIONAL = ("temperature_c", "bms_soc", *EXTRAS)
ELECTRICAL = ("current_a", "voltage_v")  # A row with `power_w` may lack both.

# What no battery passes, be it a coin cell or a storage container. A cell type narrows the voltage.
RANGES: dict[str, tuple[Any, Any]] = {
    "timestamp": (datetime(1970, 1, 1, tzinfo=UTC), datetime(2100, 1, 1, tzinfo=UTC)),
    "current_a": (-5000.0, 5000.0),
    "voltage_v": (1e-6, 2000.0),
    "temperature_c": (-60.0, 150.0),
    "bms_soc": (0.0, 1.0),
    **EXTRA_RANGES,
}


def telemetry_schema(columns: Collection[str] = ()) -> pa.DataFrameSchema:
    """The pandera schema of telemetry, with those of the `EXTRAS` that are among `columns`."""
    return _schema(tuple(name for name in EXTRAS if name in columns))


@cache
def _schema(extras: tuple[str, ...]) -> pa.DataFrameSchema:
    nullable = OPTIONAL + ELECTRICAL * ("power_w" in extras)
    return pa.DataFrameSchema(
        {
            name: pa.Column(
                DTYPES.get(name, pl.Float64()),
                pa.Check.in_range(*RANGES[name]) if name in RANGES else None,
                nullable=name in nullable,
            )
            for name in (*DTYPES, *extras)
        },
        strict=True,
        name="telemetry",
    )
