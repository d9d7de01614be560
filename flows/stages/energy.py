"""Fill `cell_energy` and `pack_energy`."""

from collections.abc import Iterator
from dataclasses import fields

import numpy as np
import polars as pl

from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.packs import Members, pack_figures
from fleetgauge.estimation.pipeline import TypeModel
from fleetgauge.estimation.power import Pulses
from fleetgauge.flows.run import Run
from fleetgauge.flows.stages.trends import compare_packs
from fleetgauge.schemas.cell_type import CellType
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.bookkeeping import latest_models
from fleetgauge.warehouse.database import Connection
from fleetgauge.warehouse.outlook import replace, run

_PACK = ("pack_id", "method")
_POWER_SOCS = {"power_w": 0.5, "power_at_80_w": 0.8, "power_at_20_w": 0.2}
_NO_LIMIT = "power: it is far beyond any logged load, so set the type's limits.max_discharge_c_rate"


def update_energy(night: Run, connection: Connection) -> list[str]:
    settings, run_id = night.project.settings, night.id
    compare_packs(connection)
    declared = {name: own.rated_energy_wh for name, own in settings.cell_types.items()}
    declared |= {k: own.certified_energy_wh or declared[k] for k, own in settings.ratings.items()}
    columns = {"cell_type": pl.String, "declared_wh": pl.Float64}
    certified = pl.DataFrame(list(declared.items()), columns, orient="row")
    pulses = {
        name: _pulses(TypeModel.from_json(row["model_json"]).cell, settings.cell_types[name])
        for name, row in latest_models(connection).items()
        if name in settings.cell_types
    }
    rows = run(connection, "cell_energy", certified=certified)
    cells = (_with_powers(own, settings, pulses) for own in rows.partition_by("cell_type"))
    replace(connection, "cell_energy", cells, run_id)
    replace(connection, "pack_energy", _packs(connection, settings, pulses), run_id)
    return []


def _pulses(model: CellModel, cell_type: CellType) -> dict[str, Pulses]:
    limits = Pulses(0.0, cell_type.min_voltage_v, cell_type.max_discharge_a)
    return {column: limits.at(model, soc) for column, soc in _POWER_SOCS.items()}


def _with_powers(
    cells: pl.DataFrame, settings: Settings, pulses: dict[str, dict[str, Pulses]]
) -> pl.DataFrame:
    """One type's cells with their power at each SOC, unless that is far beyond their logs."""
    if (name := cells["cell_type"][0]) not in pulses:
        return cells
    cell_type, half, series = settings.cell_types[name], pulses[name]["power_w"], cells["series"][0]
    ohms = half.ohms(cells["power_w"].to_numpy() / series)
    powers = {column: series * own.power_w(ohms) for column, own in pulses[name].items()}
    is_stated = "max_discharge_c_rate" in cell_type.limits.model_fields_set
    highest_a = cells["highest_c_rate"].cast(float).to_numpy() * cell_type.rated_capacity_ah
    is_far = pl.lit(pl.Series(half.is_far_beyond(ohms, highest_a) & (not is_stated)))
    return cells.with_columns(**powers).with_columns(
        pl.when(~is_far).then(pl.col(*powers, "power_std_w")),
        reason=pl.concat_str(
            pl.when(is_far).then(pl.lit(_NO_LIMIT)), "reason", separator="; ", ignore_nulls=True
        ).replace("", None),
    )


def _packs(
    connection: Connection, settings: Settings, pulses: dict[str, dict[str, Pulses]]
) -> Iterator[pl.DataFrame]:
    if (members := run(connection, "pack_members")).is_empty():
        return
    curves, certified = run(connection, "type_curves"), pl.col("certified_energy_wh")
    members = members.with_columns(
        reason=pl.when(pl.col("cell_type").n_unique().over(_PACK) > 1)
        .then(pl.lit("energy: its cells are of several types"))
        .when((pl.col("energy_wh") > 0).sum().over(_PACK) < pl.col("pack_size"))
        .then(pl.lit("energy: some of its cells have no estimate of it"))
        .when(~pl.col("cell_type").is_in(curves["cell_type"].to_list()))
        .then(pl.lit("energy: its cell type has no OCV curve"))
    )
    yield _summaries(members.filter(pl.col("reason").is_not_null())).drop("^round_trip.*$")
    for cell_type, soc, ocv_v in curves.rows():
        own = members.filter(pl.col("reason").is_null(), cell_type=cell_type)
        if own.is_empty():
            continue
        starts = np.flatnonzero(own.select(pl.struct(_PACK).is_first_distinct()).to_series())
        arrays = {f.name: own[f.name].cast(float).to_numpy() for f in fields(Members)[1:]}
        half = Pulses(
            float(np.interp(0.5, soc, ocv_v)), settings.cell_types[cell_type].min_voltage_v
        )
        figures = pack_figures(
            Members(starts, **arrays),
            np.array(soc),
            np.array(ocv_v),
            pulses.get(cell_type, {"power_w": half}),
        )
        yield (
            _summaries(own)
            .hstack(pl.DataFrame(figures))
            .with_columns(
                soce=pl.coalesce("window_energy_wh", "usable_energy_wh") / certified,
                soce_std=pl.coalesce("window_energy_std_wh", "usable_energy_std_wh") / certified,
            )
        )


def _summaries(members: pl.DataFrame) -> pl.DataFrame:
    """The columns of each pack that need no model of its wiring."""
    resting = pl.col("self_discharge_per_month")
    room_ah = ((1 - pl.col("soc")) * pl.col("capacity_ah")).fill_null(0)
    reasons = [
        pl.col("reason").first(),
        pl.when(pl.col("lacks_limit").any()).then(pl.lit(_NO_LIMIT)),
        pl.when(pl.col("soc").is_null().any()).then(
            pl.lit("balancing: the cells logged no recent day alike, and are taken as balanced")
        ),
        pl.when(resting.is_null().all()).then(
            pl.lit("self-discharge: the log has too few days of unbroken rest")
        ),
    ]
    return members.group_by(_PACK, maintain_order=True).agg(
        pl.col("date").max(),
        pl.col("round_trip_efficiency", "round_trip_efficiency_std").mean(),
        pl.col("certified_by").first(),
        pl.when(pl.col("window_energy_wh").count() == pl.first("pack_size")).then(
            pl.col("window_energy_wh", "window_energy_std_wh").sum()
        ),
        resting.max(),
        pl.col("self_discharge_std").get(resting.arg_max()),
        cells=pl.col("pack_size").first(),
        certified_energy_wh=pl.when(pl.col("certified_by").count() == pl.first("pack_size")).then(
            pl.col("certified_energy_wh").sum()
        ),
        weakest_cell_id=pl.col("cell_id").get((pl.col("usable_ah") - room_ah).arg_min()),
        reason=pl.concat_str(reasons, separator="; ", ignore_nulls=True).replace("", None),
    )
