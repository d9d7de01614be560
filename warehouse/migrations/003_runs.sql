CREATE TABLE runs (
    run_id VARCHAR NOT NULL,
    flow VARCHAR NOT NULL,
    method VARCHAR,
    engine VARCHAR NOT NULL,
    started_at TIMESTAMPTZ NOT NULL,
    finished_at TIMESTAMPTZ,
    status VARCHAR NOT NULL,
    message VARCHAR,
    files_read BIGINT NOT NULL,
    files_unchanged BIGINT NOT NULL,
    files_skipped BIGINT NOT NULL,
    files_failed BIGINT NOT NULL,
    rows_ingested BIGINT NOT NULL,
    rows_duplicate BIGINT NOT NULL,
    rows_quarantined BIGINT NOT NULL,
    models_learnt BIGINT NOT NULL,
    cells_estimated BIGINT NOT NULL,
    cells_unchanged BIGINT NOT NULL,
    cells_failed BIGINT NOT NULL,
    days_estimated BIGINT NOT NULL,
    rows_estimated BIGINT NOT NULL,
    version VARCHAR NOT NULL,
    settings_hash VARCHAR NOT NULL
);
COMMENT ON TABLE runs IS 'Every ingest, backfill and refresh.';
COMMENT ON COLUMN runs.run_id IS 'Its start time and a random suffix.';
COMMENT ON COLUMN runs.flow IS 'ingest, backfill-ocv or refresh.';
COMMENT ON COLUMN runs.method IS 'The method of a refresh.';
COMMENT ON COLUMN runs.engine IS 'local, dask or inline.';
COMMENT ON COLUMN runs.started_at IS 'When it began, UTC.';
COMMENT ON COLUMN runs.finished_at IS
    'When its results were ready to publish, UTC; null if it was interrupted.';
COMMENT ON COLUMN runs.status IS 'done, partial (see failures), failed or interrupted.';
COMMENT ON COLUMN runs.message IS 'The error that stopped it.';
COMMENT ON COLUMN runs.files_read IS 'Source files that were read.';
COMMENT ON COLUMN runs.files_unchanged IS 'Source files that the lake already had.';
COMMENT ON COLUMN runs.files_skipped IS 'Files in a folder that hold no telemetry.';
COMMENT ON COLUMN runs.files_failed IS 'Source files that could not be read.';
COMMENT ON COLUMN runs.rows_ingested IS 'Rows of these files that the lake kept.';
COMMENT ON COLUMN runs.rows_duplicate IS
    'Rows of these files whose cell and time stamp another row had.';
COMMENT ON COLUMN runs.rows_quarantined IS 'Rows of these files that went to the quarantine.';
COMMENT ON COLUMN runs.models_learnt IS 'Cell types that were learnt.';
COMMENT ON COLUMN runs.cells_estimated IS 'Cells that were estimated.';
COMMENT ON COLUMN runs.cells_unchanged IS 'Cells with nothing new.';
COMMENT ON COLUMN runs.cells_failed IS 'Cells that could not be estimated.';
COMMENT ON COLUMN runs.days_estimated IS 'Days that were estimated, summed over cells.';
COMMENT ON COLUMN runs.rows_estimated IS 'Samples that were estimated from.';
COMMENT ON COLUMN runs.version IS 'The release of fleetgauge.';
COMMENT ON COLUMN runs.settings_hash IS 'A hash of the settings in fleet.toml.';

CREATE TABLE failures (
    run_id VARCHAR NOT NULL,
    source VARCHAR,
    cell_id VARCHAR,
    cell_type VARCHAR,
    method VARCHAR,
    message VARCHAR NOT NULL
);
COMMENT ON TABLE failures IS
    'Files, cells and cell types that a run left out. The next run tries them again.';
COMMENT ON COLUMN failures.run_id IS 'The run; see runs.';
COMMENT ON COLUMN failures.source IS 'The file, if a file failed.';
COMMENT ON COLUMN failures.cell_id IS 'The cell, if a cell failed.';
COMMENT ON COLUMN failures.cell_type IS 'The cell type, where one is concerned.';
COMMENT ON COLUMN failures.method IS 'The method, if an estimate failed.';
COMMENT ON COLUMN failures.message IS 'The cause and the fix.';

CREATE TABLE progress (
    cell_id VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    first_date DATE,
    last_date DATE,
    lake_version BIGINT NOT NULL,
    fingerprint VARCHAR NOT NULL,
    initial_soc DOUBLE,
    resumed_run_id VARCHAR,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE progress IS
    'How far each cell has been estimated with each method, and from what.';
COMMENT ON COLUMN progress.cell_id IS 'The cell.';
COMMENT ON COLUMN progress.method IS 'The method that made the estimate.';
COMMENT ON COLUMN progress.first_date IS
    'The first day that the latest run estimated, UTC; null if it began anew.';
COMMENT ON COLUMN progress.last_date IS 'The last day that has been estimated, UTC.';
COMMENT ON COLUMN progress.lake_version IS 'The version of the lake that was read.';
COMMENT ON COLUMN progress.fingerprint IS
    'A hash of the model, settings and release; a change redoes the cell.';
COMMENT ON COLUMN progress.initial_soc IS
    'The guess that was given for the first sample, a fraction.';
COMMENT ON COLUMN progress.resumed_run_id IS
    'The run whose results the latest one went on from; null if it began anew.';
COMMENT ON COLUMN progress.run_id IS 'The run that wrote this row; see runs.';

CREATE TABLE checkpoints (
    cell_id VARCHAR NOT NULL,
    date DATE NOT NULL,
    method VARCHAR NOT NULL,
    state BLOB NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE checkpoints IS
    'A method''s state at the end of each day, from which a refresh goes on.';
COMMENT ON COLUMN checkpoints.cell_id IS 'The cell.';
COMMENT ON COLUMN checkpoints.date IS 'The day, UTC.';
COMMENT ON COLUMN checkpoints.method IS 'The method that made the estimate.';
COMMENT ON COLUMN checkpoints.state IS 'Little-endian doubles, whose meaning is the method''s own.';
COMMENT ON COLUMN checkpoints.run_id IS 'The run that wrote this row; see runs.';
