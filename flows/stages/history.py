"""Fill `health_history` and `self_discharge`, on which the later stages work."""

import polars as pl

from fleetgauge.estimation.usage.parked import self_discharge
from fleetgauge.flows import versions
from fleetgauge.flows.run import Run
from fleetgauge.warehouse.database import Connection
from fleetgauge.warehouse.outlook import append, run


def find_latest(_: Run, connection: Connection) -> list[str]:
    run(connection, "latest")
    return []


def update_history(night: Run, connection: Connection) -> list[str]:
    run(connection, "history_plan", version=versions.HISTORY)
    run(connection, "history_clear")
    append(connection, "health_history", run(connection, "history"), night.id)
    parked = run(connection, "self_discharge")
    means = parked.select("parked_days", "rests", "loss", "drain", "soc_std").cast(pl.Float64)
    rate, std, telling = self_discharge(*means.to_numpy().T)
    rates = parked.with_columns(per_month=rate, per_month_std=std).filter(telling)
    append(connection, "self_discharge", rates, night.id)
    return []
