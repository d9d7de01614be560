"""The rows that follow a cell through its day: SOC, and the parameters of its circuit."""

import numpy as np

from fleetgauge.estimation.methods.readout import COLUMNS
from fleetgauge.estimation.windows import identify_windows
from fleetgauge.flows.result_rows import EstimatedDays, ResultRows


def add_track_rows(rows: ResultRows, days: EstimatedDays) -> None:
    """Add to `soc`, `parameter_tracks` and `ecm_windows`."""
    track, log, time_us = days.estimate.soc, days.log, days.time_us
    unknown = np.full(len(track.rows), np.nan)
    soc = {
        "timestamp": time_us[track.rows],
        "soc": track.soc,
        "soc_std": unknown if track.soc_std is None else track.soc_std,
        "bms_soc": unknown if log.bms_soc is None else log.bms_soc[track.rows],
    }
    rows.add_arrays("soc", days.labels, soc)
    if track.parameters:
        parameters = {name: track.parameters.get(name, unknown) for name in COLUMNS}
        rows.add_arrays(
            "parameter_tracks", days.labels, {"timestamp": soc["timestamp"]} | parameters
        )
    windows = identify_windows(log, days.model.cell.capacity_ah)
    times = {"start_time": time_us[windows.start_row], "end_time": time_us[windows.end_row]}
    rows.add_arrays("ecm_windows", days.labels, vars(windows) | times)
