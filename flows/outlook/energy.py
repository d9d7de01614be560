"""Fill `cell_energy` and `pack_energy`."""

from collections.abc import Iterator
from dataclasses import fields

import numpy as np
import polars as pl

from fleetgauge.estimation.packs import Members, pack_figures
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.database import Connection
from fleetgauge.warehouse.outlook import replace, run

_PACK = ("pack_id", "method")


def update_energy(connection: Connection, settings: Settings, run_id: str) -> None:
    declared = [(name, own.certified_energy_wh) for name, own in settings.ratings.items()]
    columns = {"cell_type": pl.String, "declared_wh": pl.Float64}
    cells = run(connection, "cell_energy", certified=pl.DataFrame(declared, columns, orient="row"))
    replace(connection, "cell_energy", [cells], run_id)
    replace(connection, "pack_energy", _packs(connection, settings), run_id)


def _packs(connection: Connection, settings: Settings) -> Iterator[pl.DataFrame]:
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
        figures = pack_figures(
            Members(starts, **arrays),
            np.array(soc),
            np.array(ocv_v),
            settings.cell_types[cell_type].min_voltage_v,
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
    reasons = [
        pl.col("reason").first(),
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
        weakest_cell_id=pl.col("cell_id").get(pl.col("usable_ah").arg_min()),
        reason=pl.concat_str(reasons, separator="; ", ignore_nulls=True).replace("", None),
    )
