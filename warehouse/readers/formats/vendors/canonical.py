"""Our own columns."""

from fleetgauge.warehouse.readers.formats.format import Format

CANONICAL = Format(
    name="canonical",
    title="fleetgauge's own columns",
    signatures=(
        ("timestamp", "current_a", "voltage_v"),
        ("timestamp", "power_w", "voltage_v"),
        ("timestamp", "power_w", "bms_soc"),
    ),
    columns={
        "cell_id": ("cell_id",),
        "timestamp": ("timestamp",),
        "current": ("current",),
        "power": ("power",),
        "voltage": ("voltage",),
        "temperature": ("temperature",),
        "bms_soc": ("bms_soc",),
        "state": ("state", "status", "mode", "step_type"),
    },
    strict=True,
)
