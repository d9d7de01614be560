"""Run fleetgauge from Python. Each function does what the command of its name does.

import flows

flows.ingest("telemetry/", "my-fleet")
print(flows.refresh("my-fleet"))
flows.sql("SELECT cell_id, soh FROM soh_latest", "my-fleet")
"""

from flows.api import backfill_ocv, ingest, init, load_cell, refresh, sql
from flows.summary import Failure, RunSummary
from schemas.errors import FleetgaugeError

__all__ = [
    "Failure",
    "FleetgaugeError",
    "RunSummary",
    "backfill_ocv",
    "ingest",
    "init",
    "load_cell",
    "refresh",
    "sql",
]
