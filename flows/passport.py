"""Write each battery's passport fields as JSON, and its health certificate."""

import json
from collections.abc import Iterator, Sequence
from datetime import date
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fleetgauge.errors import FleetgaugeError, UsageError
from fleetgauge.estimation.usage.cycles import rainflow
from fleetgauge.flows.cell_data import is_match
from fleetgauge.schemas import passport as fields
from fleetgauge.schemas.passport import Figure, Passport
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.database import Connection, reading, statement
from fleetgauge.warehouse.export import file_stems, write_text
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.report.certificate import certificate

SCHEMA_FILE = "passport.schema.json"
BATTERIES_AT_ONCE = 2000
WRITTEN_BY = f"fleetgauge {metadata.version('fleetgauge')}"

Facts = dict[str, Any]


def schema_text() -> str:
    """The JSON Schema of a passport."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(dialect | Passport.model_json_schema(), indent=1, ensure_ascii=False) + "\n"


def write_passports(project: Project, patterns: Sequence[str], folder: Path) -> list[Path]:
    """Write the schema, and two files for each battery. Gives the paths of the JSON passports.

    `patterns` name packs or cells. With none, each pack and each cell outside a pack is a battery.
    """
    paths = []
    with reading(project, with_lake=False) as connection:
        chosen = _chosen(connection, project.settings.alerts.method, patterns)
        stems = {(battery, kind): stem for battery, kind, _, stem in chosen.rows()}
        write_text(folder / SCHEMA_FILE, schema_text())
        for facts in _facts(connection, project.settings.alerts.method, chosen):
            own, stem = (
                _passport(facts, project.settings),
                stems[facts["battery_id"], facts["kind"]],
            )
            paths.append(write_text(folder / f"{stem}.json", own.model_dump_json(indent=1)))
            write_text(folder / f"{stem}.html", certificate(own, facts["curve"] or []))
    return paths


def _chosen(connection: Connection, method: str, patterns: Sequence[str]) -> pl.DataFrame:
    every = connection.sql(statement("passport/batteries"), params={"method": method}).pl()
    if every.is_empty():
        raise FleetgaugeError(f"there is no SOH by {method} yet; run `fleetgauge refresh` first")
    names = every["battery_id"].to_list()
    every = every.with_columns(stem=pl.Series(file_stems(names)))
    wanted = np.zeros(len(names), bool)
    for pattern in patterns:
        found = np.array([is_match(name, pattern) for name in names])
        if not found.any():
            raise UsageError(
                f"no pack or cell with an estimate matches {pattern!r}; ids look like {names[0]!r}"
            )
        wanted |= found
    return every.filter(wanted if patterns else "alone")


def _facts(connection: Connection, method: str, chosen: pl.DataFrame) -> Iterator[Facts]:
    for part in chosen.iter_slices(BATTERIES_AT_ONCE):
        connection.register("chosen", part)
        rows = connection.sql(statement("passport/facts"), params={"method": method})
        yield from rows.pl().iter_rows(named=True)


def _passport(facts: Facts, settings: Settings) -> Passport:
    def taken(model: type[fields.StrictModel]) -> Facts:
        return {name: facts[name] for name in model.model_fields if name in facts}

    rating = settings.ratings.get(facts["cell_type"])
    return Passport(
        format=1,
        notice=fields.NOTICE,
        written_by=WRITTEN_BY,
        as_of=facts["date"],
        battery=fields.Battery(
            id=facts["battery_id"],
            category=rating.category if rating else None,
            **taken(fields.Battery),
        ),
        state_of_health=_state_of_health(facts),
        expected_lifetime=_expected_lifetime(facts),
        end_of_life=facts["end_of_life"],
        evidence=fields.Evidence(**taken(fields.Evidence)),
    )


def _figure(value: float | None, std: float | None, unit: str, reason: str) -> Figure:
    if value is None:
        return Figure(value=None, std=None, unit=unit, reason=reason)
    rounded = None if std is None else float(f"{std:.3g}")
    return Figure(value=float(f"{value:.6g}"), std=rounded, unit=unit, reason=None)


def _state_of_health(facts: Facts) -> fields.StateOfHealth:
    def figure(value: str, std: str, unit: str, subject: str = "energy") -> Figure:
        # `reason` in cell_energy and pack_energy is a list of "subject: cause".
        causes = [part.partition(": ") for part in (facts["reason"] or "").split("; ")]
        cause = next((text for own, _, text in causes if own == subject), "the method gives none")
        return _figure(facts[value], facts.get(std), unit, cause)

    for soc in (80, 20):
        watts = facts[f"power_at_{soc}_w"]
        facts[f"std_at_{soc}"] = watts and watts * facts["power_std_w"] / facts["power_w"]
    now, first = facts["resistance_ohm"], facts["first_ohm"]
    facts["rise"] = now / first - 1 if now and first else None
    if facts["rise"] is not None and facts["first_std_ohm"] is not None:
        facts["rise_std"] = np.hypot(facts["resistance_std_ohm"], facts["first_std_ohm"]) / first
    power = "power" if "power: " in (facts["reason"] or "") else "energy"
    return fields.StateOfHealth(
        remaining_power_at_80=figure("power_at_80_w", "std_at_80", "W", power),
        remaining_power_at_20=figure("power_at_20_w", "std_at_20", "W", power),
        capacity_fade=figure("capacity_fade", "capacity_fade_std", "1"),
        resistance_increase=figure("rise", "rise_std", "1"),
        state_of_charge=figure("soc", "soc_std", "1"),
        state_of_certified_energy=figure("soce", "soce_std", "1"),
        remaining_capacity=figure("usable_capacity_ah", "usable_capacity_std_ah", "Ah"),
        remaining_power_capability=figure("power_w", "power_std_w", "W", power),
        remaining_round_trip_efficiency=figure(
            "round_trip_efficiency", "round_trip_efficiency_std", "1"
        ),
        self_discharge_rate=figure(
            "self_discharge_per_month", "self_discharge_std", "1/month", "self-discharge"
        ),
        self_discharge_evolution=facts["self_discharge_evolution"],
        ohmic_resistance=figure("resistance_ohm", "resistance_std_ohm", "ohm"),
        usable_energy=figure("usable_energy_wh", "usable_energy_std_wh", "Wh"),
        window_energy=_figure(
            facts["window_energy_wh"], facts["window_energy_std_wh"], "Wh", "no bms_soc shows it"
        ),
        certified_energy=figure("certified_energy_wh", "", "Wh"),
        certified_by=facts["certified_by"],
    )


def _expected_lifetime(facts: Facts) -> fields.ExpectedLifetime:
    def harm(name: str, unit: str = "h") -> Figure:
        if facts["predates_events"]:
            cause = "an earlier release estimated some days; run `fleetgauge refresh --full`"
            return _figure(None, None, unit, cause)
        return _figure(facts[name], None, unit, "no temperature was logged")

    def total(name: str, unit: str) -> Figure:
        return _figure(facts[name], None, unit, "no use was logged")

    depths, counts = rainflow(np.array(facts["socs"] or [], float))
    bands = np.bincount(np.minimum(10 * depths, 9).astype(int), counts, 10)
    return fields.ExpectedLifetime(
        date_of_manufacture=_day(facts["manufactured"], "manufacture_date"),
        date_of_putting_into_service=_day(facts["in_service"], "in_service_date"),
        energy_throughput=total("kwh", "kWh"),
        capacity_throughput=total("ah", "Ah"),
        harmful_events=fields.HarmfulEvents(
            deep_discharges=harm("deep_discharges", "1"),
            over_voltages=harm("over_voltages", "1"),
            over_currents=harm("over_currents", "1"),
            time_too_cold=harm("cold_h"),
            time_too_hot=harm("hot_h"),
            time_charging_too_cold=harm("cold_charging_h"),
            time_charging_too_hot=harm("hot_charging_h"),
        ),
        full_equivalent_cycles=total("full_cycles", "1"),
        cycles_by_depth=[
            fields.DepthBand(depth_from=band / 10, cycles=count) for band, count in enumerate(bands)
        ],
    )


def _day(text: str | None, column: str) -> fields.Day:
    if text is None:
        return fields.Day(value=None, reason=f"the cell_info file gives no {column}")
    try:
        return fields.Day(value=date.fromisoformat(text[:10]), reason=None)
    except ValueError:
        return fields.Day(value=None, reason=f"{column} in the cell_info file is not YYYY-MM-DD")
