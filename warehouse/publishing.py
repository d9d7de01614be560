"""Move staged batches into the warehouse. Publishing a batch twice is the same as once."""

from collections.abc import Collection, Sequence
from functools import partial
from itertools import groupby

import polars as pl
from duckdb import DuckDBPyConnection as Connection
from duckdb import DuckDBPyRelation as Relation

from fleetgauge.schemas.columns import TIME
from fleetgauge.schemas.results import TABLES, checked, dtypes
from fleetgauge.warehouse.database import insert, scan, statement
from fleetgauge.warehouse.lake import accounts
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.readers import read_cell_info
from fleetgauge.warehouse.staging import Batch

# Each of these tables says what its batch replaces.
_KEY_TABLES = ("runs", "models", "progress", "ocv_curves")


def apply_batches(
    connection: Connection, batches: Sequence[Batch], only: Collection[str] | None = None
) -> None:
    """Put the batches' rows in place of those that they replace, for all tables or `only` some.

    Estimates that go on from results which the warehouse lacks, as after it was restored from a
    backup, are left out. The next refresh sees that they are missing and makes them again.
    """
    for (_, key), together in groupby(batches, lambda batch: (batch.run_id, _key_table(batch))):
        group = list(together)
        files: dict[str, list[str]] = {}
        for batch in group:
            for table, own in batch.files.items():
                files.setdefault(table, []).extend(own)
        rows = {table: scan(connection, group[0].store, own) for table, own in files.items()}
        connection.register("staged", rows[key].to_arrow_table())
        if (
            key == "progress"
            and connection.execute(statement("unfounded_results")).fetchall()[0][0]
        ):
            continue
        connection.execute(statement(f"clear_{key}"))
        if key == "progress":
            _clear_redone_days(connection, rows.get("evidence"))
        for table, own_rows in rows.items():
            if only is None or table in only:
                insert(connection, table, own_rows)


def _clear_redone_days(connection: Connection, evidence: Relation | None) -> None:
    """A day with new `evidence` keeps its row of `soh` until the health model replaces that."""
    connection.execute(statement("outdate_history").format(redone="redone"))
    for table, schema in TABLES.items():
        if table == "soh" and evidence is not None:
            connection.register("renewed", evidence.select("cell_id", "method", "date"))
            connection.execute(statement("clear_redone_health"))
            connection.unregister("renewed")
        elif column := schema.dated_by:
            own_method = "own.method = redone.method" if "method" in schema.columns else "true"
            own_method = "redone.method = 'smoother'" if table == "cell_differences" else own_method
            kind = schema.columns[column].sql
            names = {"table": table, "column": column, "own_method": own_method, "kind": kind}
            connection.execute(statement("clear_redone_days").format(**names))


def _key_table(batch: Batch) -> str:
    return next(table for table in _KEY_TABLES if table in batch.files)


def describe_cells(project: Project, catalog: Catalog) -> pl.DataFrame:
    """The rows of `cells`."""
    settings = project.settings
    info = read_cell_info(settings, project.directory)
    columns = ["cell_id", "first_us", "last_us", "row_count"]
    expired = catalog.expired.with_columns(row_count=pl.lit(0, pl.Int64))
    extents = (
        pl.concat([catalog.cell_months().select(columns), expired.select(columns)])
        .group_by("cell_id")
        .agg(
            pl.col("row_count").sum(),
            first_time=pl.col("first_us").min().cast(TIME),
            last_time=pl.col("last_us").max().cast(TIME),
        )
        .sort("cell_id")
    )
    types = {
        name: {"series": own.series}
        | (own.model_dump(include={"chemistry", "rated_capacity_ah"}) if own.has_data_sheet else {})
        for name, own in settings.cell_types.items()
    }
    rows = extents.to_dicts()
    for row in rows:
        own, name = info.get(row["cell_id"]), settings.type_of(row["cell_id"])
        row["pack_id"] = (own and own.pack_id) or settings.string_of(row["cell_id"])
        row["cell_type"] = name
        row["tags"] = [{"key": k, "value": v} for k, v in (own.tags if own else {}).items()]
        if name is not None:
            row |= types[name]
    return checked("cells", pl.DataFrame(rows, dtypes("cells")))


def mirror_lake(connection: Connection, project: Project) -> None:
    """Make `cells`, `data_quality` and `deliveries` say what the lake holds now."""
    catalog = Catalog.load(project.lake, whole=False)
    if not catalog.lake_id:  # If it is lost, these tables tell a repair what it held.
        return
    cells = describe_cells(project, catalog)
    withdrawn = catalog.summary("changes").join(cells, on="cell_id", how="anti")
    _clear_withdrawn_cells(connection, withdrawn)
    connection.register("staged", cells)
    connection.execute(statement("replace_cells"))
    catalog.consistently(partial(_mirror_deliveries, connection))


def _mirror_deliveries(connection: Connection, catalog: Catalog) -> None:
    """Replace the rows of `deliveries` that differ from the lake's, with their `data_quality`."""
    deliveries = accounts.deliveries(catalog)
    connection.register("staged", deliveries)
    stale = connection.sql(statement("stale_deliveries")).pl()
    deliveries = deliveries.join(stale, on=stale.columns, how="semi")
    quality = accounts.quality(catalog, deliveries)
    connection.execute(statement("clear_deliveries"))
    insert(connection, "data_quality", checked("data_quality", quality))
    if catalog.commit_number is not None:  # Format 1 did not count each delivery's rows.
        insert(connection, "deliveries", checked("deliveries", deliveries))


def _clear_withdrawn_cells(connection: Connection, withdrawn: pl.DataFrame) -> None:
    """A cell with no row left in the lake loses its results, by every method."""
    connection.register("withdrawn", withdrawn.select("cell_id").unique())
    query = "SELECT DISTINCT cell_id FROM progress SEMI JOIN withdrawn USING (cell_id)"
    if cell_ids := [cell_id for (cell_id,) in connection.execute(query).fetchall()]:
        ours = TABLES.keys() - {"failures", "alert_log"}  # Those are history.
        for schema, table, column in connection.execute(statement("tables_of_cells")).fetchall():
            if schema == "main" and table in ours:
                connection.execute(f"DELETE FROM {table} WHERE {column} IN ?", [cell_ids])
