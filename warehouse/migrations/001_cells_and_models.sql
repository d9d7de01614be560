CREATE TABLE cells (
    cell_id VARCHAR NOT NULL,
    cell_type VARCHAR,
    pack_id VARCHAR,
    tags MAP(VARCHAR, VARCHAR) NOT NULL,
    first_time TIMESTAMPTZ NOT NULL,
    last_time TIMESTAMPTZ NOT NULL,
    row_count BIGINT NOT NULL,
    chemistry VARCHAR,
    rated_capacity_ah DOUBLE,
    series INTEGER
);
COMMENT ON TABLE cells IS 'Every cell in the lake.';
COMMENT ON COLUMN cells.cell_id IS 'The cell, as its telemetry names it.';
COMMENT ON COLUMN cells.cell_type IS
    'The first cell type of fleet.toml that matches; null if none does.';
COMMENT ON COLUMN cells.pack_id IS 'The pack that holds the cell, from the cell_info file.';
COMMENT ON COLUMN cells.tags IS 'The other columns of the cell_info file, by name.';
COMMENT ON COLUMN cells.first_time IS 'The earliest sample, UTC.';
COMMENT ON COLUMN cells.last_time IS 'The latest sample, UTC.';
COMMENT ON COLUMN cells.row_count IS 'Samples in the lake.';
COMMENT ON COLUMN cells.chemistry IS 'The chemistry of the cell type.';
COMMENT ON COLUMN cells.rated_capacity_ah IS 'The rated capacity of the cell type, Ah.';
COMMENT ON COLUMN cells.series IS 'Cells in series behind the logged voltage.';

CREATE TABLE models (
    model_id VARCHAR NOT NULL,
    cell_type VARCHAR NOT NULL,
    version INTEGER NOT NULL,
    learnt_at TIMESTAMPTZ NOT NULL,
    anchor VARCHAR NOT NULL,
    capacity_ah DOUBLE NOT NULL,
    scale_std DOUBLE NOT NULL,
    notes VARCHAR[] NOT NULL,
    cell_count INTEGER NOT NULL,
    row_count BIGINT NOT NULL,
    cells VARCHAR NOT NULL,
    since TIMESTAMPTZ,
    until TIMESTAMPTZ,
    starts_full BOOLEAN NOT NULL,
    settings_hash VARCHAR NOT NULL,
    model_json VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE models IS 'Every model that was learnt of a cell type.';
COMMENT ON COLUMN models.model_id IS
    'A hash of the model; the same data and settings give the same id.';
COMMENT ON COLUMN models.cell_type IS 'The cell type.';
COMMENT ON COLUMN models.version IS 'Counts from 1 within a cell type; the highest is in use.';
COMMENT ON COLUMN models.learnt_at IS 'When it was learnt, UTC.';
COMMENT ON COLUMN models.anchor IS 'What set the SOC scale, and with it every capacity.';
COMMENT ON COLUMN models.capacity_ah IS
    'Low-rate capacity of the young cells that it was learnt from, Ah.';
COMMENT ON COLUMN models.scale_std IS
    'The error that the anchor gives to every capacity, as a fraction.';
COMMENT ON COLUMN models.notes IS 'Caveats, and the families of methods that could learn nothing.';
COMMENT ON COLUMN models.cell_count IS 'Cells that it was learnt from.';
COMMENT ON COLUMN models.row_count IS 'Samples that it was learnt from.';
COMMENT ON COLUMN models.cells IS 'The glob that chose the cells.';
COMMENT ON COLUMN models.since IS 'No earlier sample was used, UTC; null for no limit.';
COMMENT ON COLUMN models.until IS 'Only earlier samples were used, UTC; null for no limit.';
COMMENT ON COLUMN models.starts_full IS 'Whether each log was said to begin at full charge.';
COMMENT ON COLUMN models.settings_hash IS 'A hash of the cell type''s settings and OCV table.';
COMMENT ON COLUMN models.model_json IS 'The model, for estimation.TypeModel.from_json.';
COMMENT ON COLUMN models.run_id IS 'The run that wrote this row; see runs.';

CREATE TABLE data_quality (
    source VARCHAR NOT NULL,
    cell_id VARCHAR,
    rule VARCHAR NOT NULL,
    action VARCHAR NOT NULL,
    row_count BIGINT NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE data_quality IS
    'Rows that an ingest dropped, quarantined or repaired, by source file, cell and rule.';
COMMENT ON COLUMN data_quality.source IS 'The file; relative to the project if it lies inside.';
COMMENT ON COLUMN data_quality.cell_id IS 'The cell; null if the rows name none.';
COMMENT ON COLUMN data_quality.rule IS 'What was wrong.';
COMMENT ON COLUMN data_quality.action IS
    'quarantined or dropped: left out. repaired or nulled: kept.';
COMMENT ON COLUMN data_quality.row_count IS 'Rows.';
COMMENT ON COLUMN data_quality.run_id IS 'The run that read the file; see runs.';
