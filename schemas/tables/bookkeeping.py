"""What the lake holds, and what each run did."""

from fleetgauge.schemas import columns as c

TABLES = {
    "cells": c.table(
        "Every cell in the lake.",
        cell_id=c.TEXT.unique("The cell, as its telemetry names it."),
        cell_type=c.TEXT.or_null(
            "The first cell type of fleet.toml that matches; null if none does."
        ),
        pack_id=c.TEXT.or_null("The pack that holds the cell, from the cell_info file."),
        tags=c.TAGS("The other columns of the cell_info file, by name."),
        first_time=c.MOMENT("The earliest sample, UTC."),
        last_time=c.MOMENT("The latest sample, UTC."),
        row_count=c.COUNT("Samples in the lake."),
        chemistry=c.TEXT.or_null("The chemistry of the cell type."),
        rated_capacity_ah=c.SIZE.or_null("The rated capacity of the cell type, Ah."),
        series=c.ORDINAL.or_null("Cells in series behind the logged voltage."),
    ),
    "data_quality": c.table(
        "Rows that an ingest dropped, quarantined or repaired, by source file, cell and rule.",
        source=c.TEXT("The file; relative to the project if it lies inside."),
        cell_id=c.TEXT.or_null("The cell; null if the rows name none."),
        rule=c.TEXT("What was wrong."),
        action=c.TEXT("quarantined or dropped: left out. repaired or nulled: kept."),
        row_count=c.COUNT("Rows."),
        run_id=c.TEXT("The run that read the file; see runs."),
    ),
    "deliveries": c.table(
        "Every reading of every version of a source.",
        source_id=c.ORDINAL.unique("Its number, which its rows carry in the Delta table."),
        source=c.TEXT("The file or table; relative to the project if inside it."),
        given_cell=c.TEXT.or_null("The --cell that it was ingested with."),
        run_id=c.TEXT("The run that read it; see runs."),
        status=c.one_of("active", "replaced", "forgotten", "undone")(
            "active, replaced, forgotten or undone."
        ),
        row_count=c.COUNT("Rows that were read."),
        rows_kept=c.COUNT(
            "Those that telemetry shows. data_quality counts the others, if it is active."
        ),
        first_time=c.MOMENT.or_null("Its earliest time stamp, UTC; null once it has expired."),
        last_time=c.MOMENT.or_null("Its latest time stamp, UTC; null once it has expired."),
        quality_checksum=c.CHECKSUM.or_null(
            "Changes with its counts, so that a run knows which rows of data_quality to write "
            "again."
        ),
    ),
    "runs": c.table(
        "Every run that changed the project, or tried to.",
        run_id=c.TEXT("Its start time and a random suffix."),
        flow=c.TEXT("ingest, backfill-ocv, refresh, forget, undo or repair."),
        method=c.TEXT.or_null("The method of a refresh."),
        engine=c.TEXT("local, dask or inline."),
        started_at=c.MOMENT("When it began, UTC."),
        finished_at=c.MOMENT.or_null("When it ended, UTC; null if it was interrupted."),
        status=c.one_of("done", "partial", "failed", "interrupted")(
            "done, partial (see failures), failed or interrupted."
        ),
        message=c.TEXT.or_null("The error that stopped it."),
        files_read=c.COUNT("Source files that were read."),
        files_unchanged=c.COUNT("Source files that the lake already had."),
        files_skipped=c.COUNT("Files in a folder that hold no telemetry."),
        files_failed=c.COUNT("Source files that could not be read."),
        rows_ingested=c.COUNT("Rows of these files that the lake kept."),
        rows_duplicate=c.COUNT("Rows of these files whose cell and time stamp another row had."),
        rows_quarantined=c.COUNT("Rows of these files that went to the quarantine."),
        models_learnt=c.COUNT("Cell types that were learnt."),
        cells_estimated=c.COUNT("Cells that were estimated."),
        cells_unchanged=c.COUNT("Cells with nothing new."),
        cells_failed=c.COUNT("Cells that could not be estimated."),
        days_estimated=c.COUNT("Days that were estimated, summed over cells."),
        rows_estimated=c.COUNT("Samples that were estimated from."),
        version=c.TEXT("The release of fleetgauge."),
        settings_hash=c.TEXT("A hash of the settings in fleet.toml."),
        ingest_s=c.SIZE.or_null(
            "Seconds spent on finding, reading and checking sources, and committing them to the "
            "lake; null if none."
        ),
        learn_s=c.SIZE.or_null("Seconds spent on learning the models of cell types; null if none."),
        estimate_s=c.SIZE.or_null(
            "Seconds spent on planning the work and estimating cells; null if none."
        ),
        publish_s=c.SIZE.or_null(
            "Seconds spent on moving staged results into the warehouse; null if none."
        ),
        health_s=c.SIZE.or_null(
            "Seconds spent on working out health from the evidence; null if none."
        ),
        conclude_s=c.SIZE.or_null(
            "Seconds spent on forecasts, alerts and retention; null if none."
        ),
    ),
    "failures": c.table(
        "Files, cells and cell types that a run left out. The next run tries them again.",
        run_id=c.TEXT("The run; see runs."),
        source=c.TEXT.or_null("The file, if a file failed."),
        cell_id=c.TEXT.or_null("The cell, if a cell failed."),
        cell_type=c.TEXT.or_null("The cell type, where one is concerned."),
        method=c.TEXT.or_null("The method, if an estimate failed."),
        message=c.TEXT("The cause and the fix."),
    ),
    "progress": c.table(
        "How far each cell has been estimated with each method, and from what.",
        cell_id=c.TEXT,
        method=c.TEXT,
        first_date=c.DATE.or_null(
            "The first day that the latest run estimated, UTC; null if it began anew."
        ),
        last_date=c.DATE.or_null("The last day that has been estimated, UTC."),
        lake_version=c.COUNT("The version of the lake that was read."),
        fingerprint=c.TEXT(
            "A hash of the model, the settings and the method's version; a change redoes the cell."
        ),
        initial_soc=c.NUMBER.or_null("The guess that was given for the first sample, a fraction."),
        resumed_run_id=c.TEXT.or_null(
            "The run whose results the latest one went on from; null if it began anew."
        ),
        run_id=c.TEXT,
    ),
    "checkpoints": c.table(
        "A method's state at the end of each day, from which a refresh goes on.",
        "date",
        **c.DAY,
        state=c.BYTES("Little-endian doubles, whose meaning is the method's own."),
        run_id=c.TEXT,
    ),
    "step_inputs": c.table(
        "What the steps that cover the whole fleet last ran on, so that an idle refresh can skip "
        "them.",
        step=c.TEXT("The stage."),
        digest=c.TEXT("A hash of the tables, settings and release that it used."),
    ),
    "migrations": c.table(
        "The changes of schema that this warehouse has had.",
        name=c.TEXT("The file that holds the change."),
        applied_at=c.MOMENT("When it was applied, UTC."),
    ),
}
