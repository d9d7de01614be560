"""A warehouse of made-up daily results, for the steps that follow estimation."""

from datetime import date, timedelta
from itertools import count

import numpy as np
import polars as pl

from fleetgauge import flows
from fleetgauge.flows.night import LAST, conclude
from fleetgauge.warehouse.database import insert, statement, writing
from fleetgauge.warehouse.project import Project

FIRST_DAY = date(2024, 1, 1)
RATED_AH, MEAN_V, SERIES = 10.0, 3.6, 2
SETTINGS = f"""
[cell_types.t]
chemistry = "nmc"
rated_capacity_ah = {RATED_AH}
min_voltage_v = 3.0
max_voltage_v = 4.2
series = {SERIES}
"""
_RUNS = count()


def on_day(number):
    return FIRST_DAY + timedelta(number)


class MadeUp:
    """Each day a cell gives 5 Ah, which is half a cycle, and ends at the SOC where it began."""

    def __init__(self, folder, settings=""):
        self.folder, self.run_id = folder, f"{next(_RUNS):08}"
        folder.mkdir(exist_ok=True)
        self.configure(settings)

    def configure(self, settings):
        (self.folder / "fleet.toml").write_text(SETTINGS + settings)

    def put(self, cell_id, soh, first_day=0, *, pack_id=None, tags=None, std=0.003, **columns):
        """Replace the cell's days from `first_day` on. `columns` go to soh or usage_daily."""
        soh = np.asarray(soh, float)
        days = [on_day(first_day + day) for day in range(len(soh))]
        keys = pl.DataFrame({"date": days}).with_columns(
            cell_id=pl.lit(cell_id), method=pl.lit("smoother"), run_id=pl.lit(self.run_id)
        )
        health = {
            "soh": soh,
            "capacity_ah": RATED_AH * soh,
            "capacity_std_ah": RATED_AH * std,
            "usable_capacity_ah": 0.9 * RATED_AH * soh,
            "usable_capacity_std_ah": RATED_AH * std,
            "usable_energy_wh": 0.9 * RATED_AH * soh * MEAN_V,
            "usable_energy_std_wh": RATED_AH * std * MEAN_V,
            "power_w": 100.0,
            "power_std_w": 5.0,
            "round_trip_efficiency": 0.94,
            "round_trip_efficiency_std": 0.01,
            "resistance_ohm": 0.02,
            "resistance_std_ohm": 0.001,
            "basis": pl.lit("deep_cycle"),
            "status": pl.lit("measured"),
            "model_id": pl.lit("m"),
        }
        usage = dict.fromkeys(("charged_ah", "discharged_ah"), 5.0) | {"logged_h": 24.0}
        usage |= dict.fromkeys(("charged_kwh", "discharged_kwh"), 0.018) | {"full_cycles": 0.5}
        usage |= dict.fromkeys(("mean_soc", "first_soc", "last_soc"), 0.6) | {"soc_std": 0.005}
        for name, values in columns.items():
            (health if name in health else usage)[name] = values
        with writing(Project.open(self.folder)) as connection:
            for table, own in {"soh": health, "usage_daily": usage}.items():
                connection.execute(
                    f"DELETE FROM {table} WHERE cell_id = ? AND date >= ?", [cell_id, days[0]]
                )
                insert(connection, table, keys.with_columns(**own))
            connection.register("redone", keys.head(1).rename({"date": "first_date"}))
            connection.execute("SET VARIABLE earliest = ?", [days[0]])
            connection.execute(statement("outdate_history").format(redone="redone"))
            connection.execute("DELETE FROM cells WHERE cell_id = ?", [cell_id])
            connection.execute(
                "INSERT INTO cells BY NAME SELECT cell_id, 't' AS cell_type, ? AS pack_id, "
                "map(?::VARCHAR[], ?::VARCHAR[]) AS tags, min(date) AS first_time, "
                "max(date) AS last_time, 1 AS row_count, 'nmc' AS chemistry, "
                f"{RATED_AH} AS rated_capacity_ah, {SERIES} AS series "
                "FROM soh WHERE cell_id = ? GROUP BY cell_id",
                [pack_id, list(tags or {}), list((tags or {}).values()), cell_id],
            )
        return self

    def add(self, table, **row):
        with writing(Project.open(self.folder)) as connection:
            insert(connection, table, pl.DataFrame(row | {"run_id": self.run_id}))

    def conclude(self):
        project = Project.open(self.folder)
        with writing(project) as connection:
            notes = conclude(connection, project, self.run_id, also=LAST[:1])
        self.run_id = f"{next(_RUNS):08}"
        return notes

    def sql(self, query):
        return flows.sql(query, self.folder)

    def row(self, query):
        (row,) = self.sql(query).to_dicts()
        return row
