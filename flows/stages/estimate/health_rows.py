"""The rows that say how healthy a cell is: a method's own SOH, or evidence for the health model."""

import zlib

import numpy as np

from fleetgauge.estimation.chemistry import capacity_from_span
from fleetgauge.estimation.health.figures import LEAST_BMS_SWING
from fleetgauge.flows.cell_data import spec_of
from fleetgauge.flows.result_rows import EstimatedDays, ResultRows


def add_health_rows(rows: ResultRows, days: EstimatedDays) -> None:
    """Add to `soh` and `evidence`."""
    estimate = days.estimate
    for health in estimate.health:
        rows.add_row("soh", vars(health) | days.labels | {"date": health.day})
    if estimate.evidence is None:
        return
    stds = capacity_from_span(spec_of(days.cell_type), estimate.evidence["span"])[1]
    for day, record, std in zip(estimate.checkpoints, estimate.evidence, stds, strict=True):
        slow = estimate.slow_curves.get(day)
        row = {
            "date": day,
            "record": record.tobytes(),
            "slow_curve": None if slow is None else slow.astype("<f4").tobytes(),
            "has_test": bool(np.isfinite(record["test_s"])),
            "swing_std": float(std),
            "has_bms": bool(record["bms_swing"] > LEAST_BMS_SWING),
            "checksum": zlib.crc32(record.tobytes()),
        }
        rows.add_row("evidence", days.labels | row)
