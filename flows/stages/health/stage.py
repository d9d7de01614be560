"""Bring every cell's health up to date with its evidence."""

from datetime import date

import numpy as np
import polars as pl

from fleetgauge.estimation.health.explanation import disputes, explanations, level_note
from fleetgauge.estimation.health.figures import figures
from fleetgauge.estimation.health.members import APART, own_figures
from fleetgauge.estimation.health.state import STATE, new_cells
from fleetgauge.estimation.health.tracking import track
from fleetgauge.flows.run import Run, digest
from fleetgauge.flows.stages.health import rows as made
from fleetgauge.flows.stages.health.cell_type import METHOD, TypeEvidence, as_days, cell_types
from fleetgauge.flows.summary import counted
from fleetgauge.warehouse.database import Connection, statement
from fleetgauge.warehouse.outlook import append

DAYS_AT_ONCE = 25_000  # Cell-days in memory, at about 10 kB each.
SHOWN_DISPUTES = 3
# New cells hold up to about this much more than their rating.
MOST_OVER_RATING = 1.1


def update_health(run: Run, connection: Connection) -> list[str]:
    """Write `soh` and its companions for all new evidence. Gives sentences for the summary.

    A cell goes on from its stored state, or from its last test if it has a new one. Its whole
    history is worked out again only when its type has been learnt anew, or its reference tests or
    its date of service have changed. Call this within a transaction.
    """
    notes, strays, disputed, run_id = [], None, [], run.id
    for own in cell_types(connection, run.project):
        strays = own.given.filter(pl.col("date").is_null())["cell_id"]
        if not own.stored:
            notes.append(_store_ageing(own, run_id))
        pending = _pending(own)
        days = (pl.col("last_date") - pl.col("from_date")).dt.total_days() + 1
        for batch in pending.with_columns(batch=days.cum_sum() // DAYS_AT_ONCE).partition_by(
            "batch"
        ):
            disputed += _update(own, batch, run_id)
    connection.execute(statement("health_orphans"))
    notes += disputed[:SHOWN_DISPUTES]
    if more := len(disputed[SHOWN_DISPUTES:]):
        notes.append(f"So it is with {counted(more, 'more cell')}; `fleetgauge explain` tells.")
    if strays is not None and len(strays):
        notes.append(
            f"Left out {counted(len(strays), 'reference test')} of cells with no estimate, "
            f"such as {strays[0]!r}."
        )
    return notes


def publish(connection: Connection, table: str, rows: pl.DataFrame, run_id: str) -> None:
    """Check the rows and add them, as the default method's."""
    append(connection, table, rows.with_columns(method=pl.lit(METHOD)), run_id)


def _store_ageing(own: TypeEvidence, run_id: str) -> str:
    level, (ageing_json, modes_json) = own.ageing.level, own.learnt
    row = {"cell_type": own.name, "path_id": own.path_id, "level_ah": np.exp(level.value)}
    row |= {"level_std_ah": row["level_ah"] * level.std}
    row |= {"ageing_json": ageing_json, "modes_json": modes_json}
    own.connection.execute("DELETE FROM type_ageing WHERE cell_type = ?", [own.name])
    publish(own.connection, "type_ageing", pl.DataFrame(row), run_id)
    anchor = "+".join(dict.fromkeys([own.model.anchor.split("+")[0], level.anchor]))
    bound = {"anchor": anchor, "scale_std": level.std, "model_id": own.model_id}
    own.connection.execute(statement("health_anchor"), bound)
    note, share = level_note(own.name, own.ageing), row["level_ah"] / own.spec.rated_capacity_ah
    if share * np.exp(-level.std) > MOST_OVER_RATING:
        note += (
            f" That is {100 * share:.0f} % of the rating, so SOH will read too high: check "
            f"rated_capacity_ah, series and chemistry in [cell_types.{own.name}]."
        )
    return note


def _pending(own: TypeEvidence) -> pl.DataFrame:
    """The cells with work to do. `state_date` is null for those that start from the beginning."""
    tests = own.referenced.cast({"date": pl.Int32}).rows_by_key("cell_id")
    tests_id = pl.col("cell_id").replace_strict(
        {cell_id: digest(rows) for cell_id, rows in tests.items()},
        default="",
        return_dtype=pl.String,
    ) + pl.col("service_date").cast(pl.String).fill_null("")
    valid = (pl.col("path_id") == own.path_id) & (pl.col("tests_id") == tests_id)
    cells = own.members.with_columns(
        pl.when(valid).then(pl.col("state_date", "test_state_date")), tests_id=tests_id
    ).filter(pl.col("state_date").ne_missing(pl.col("last_date")))
    # A test corrects the days since the one before.
    own.connection.register("wanted", cells["cell_id", "state_date"])
    tested = own.query("health_new_tests", earliest=cells["state_date"].min())["cell_id"]
    state_date = (
        pl.when(pl.col("cell_id").is_in(tested.implode()))
        .then("test_state_date")
        .otherwise("state_date")
    )
    return cells.with_columns(state_date=state_date).with_columns(
        from_date=pl.coalesce(pl.col("state_date") + pl.duration(days=1), "first_date")
    )


def _update(own: TypeEvidence, wanted: pl.DataFrame, run_id: str) -> list[str]:
    """Track a batch of cells. Gives a sentence for each reference test that disputes its log."""
    connection = own.connection
    first_date = pl.when(pl.col("state_date").is_null()).then(date.min).otherwise("from_date")
    wanted = wanted.with_columns(first_date=first_date)
    rows = own.evidence(wanted)
    if rows.is_empty():
        return []
    spans = rows.group_by("cell_id").agg(evidence_date=pl.min("date"), days=pl.len())
    wanted = wanted.join(spans, on="cell_id", maintain_order="left")
    connection.register("wanted", wanted)
    stored = connection.sql(statement("health_states")).pl()
    stored = wanted.join(stored, on="cell_id", how="left", maintain_order="left")["state"]
    cells = new_cells(len(wanted))
    cells[stored.is_not_null().to_numpy()] = np.frombuffer(b"".join(stored.drop_nulls()), STATE)
    leap_day = pl.Series(np.where(cells["jump"] != 0, cells["jump_day"], np.nan), nan_to_null=True)

    days = as_days(rows)
    done = track(own.ageing, cells, days)
    apart = {name: rows[name].to_numpy() for name in APART}
    columns = own_figures(own.ageing, figures(own.ageing, days, done), apart, own.limit_a)
    last = np.flatnonzero(np.diff(days.cell, append=-1))
    texts = explanations(own.ageing, days, done, columns, last)
    states = made.state_rows(
        own,
        rows.join(wanted["cell_id", "tests_id"], "cell_id", maintain_order="left"),
        days,
        done,
        texts,
    )

    # Of the earlier states, that of the last test stays, and that of the day before the last.
    has_tests = states.filter("after_test", pl.col("explanation").is_null())["cell_id"].implode()
    cleared = wanted.with_columns(
        method=pl.lit(METHOD),
        kept_state_dates=pl.concat_list(
            pl.when(pl.col("days") == 1).then("state_date"),
            pl.when(~pl.col("cell_id").is_in(has_tests)).then("test_state_date"),
        ),
        first_event_date=pl.coalesce(leap_day.cast(pl.Int32).cast(pl.Date), "first_date"),
    )
    connection.register("wanted", cleared)
    connection.execute(statement("health_clear"))
    connection.execute(statement("outdate_history").format(redone="wanted"))
    for table, new in {
        "soh": made.soh_rows(rows, columns),
        "capacity_tests": made.capacity_test_rows(own, rows, days),
        "degradation_modes": made.mode_rows(own, rows, days, done, cells["day"]),
        "health_events": made.event_rows(rows, done.seen),
        "sensor_faults": made.sensor_rows(wanted["cell_id"], done.history[last]),
        "health_states": states,
    }.items():
        publish(connection, table, new, run_id)
    return disputes(rows["cell_id"].to_list(), days, done)
