"""Neware BTS exports: flat records, or records nested under cycles and steps."""

from warehouse.readers.formats.format import Format

NEWARE = Format(
    name="neware",
    title="Neware",
    signatures=(
        ("DataPoint", "Total Time"),
        ("DataPoint", "Cumulative Time"),
        ("DataPoint", "Time", "Date"),
        ("Step Type", "Total Time"),
        ("Record", "Realtime"),
        ("Record", "Absolute Time"),
        ("Record", "Relative Time", "Date"),
    ),
    columns={
        "timestamp": ("Date", "Realtime", "Absolute Time", "Date Time"),
        # `Time` and `Relative Time` restart with each step.
        "elapsed": ("Total Time", "Cumulative Time"),
        "current": ("Current", "Cur"),
        "voltage": ("Voltage", "Vol"),
        "temperature": ("T1", "Temperature", "Temp", "Aux_CH TU1 T"),
        "state": ("Step Type", "Status", "State", "Step Name"),
    },
    units={"temperature": "C"},
    nested=True,
)
