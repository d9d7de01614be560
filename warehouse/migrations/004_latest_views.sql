CREATE VIEW models_latest AS
SELECT * FROM models
QUALIFY version = max(version) OVER (PARTITION BY cell_type);
COMMENT ON VIEW models_latest IS 'The model in use for each cell type.';
COMMENT ON COLUMN models_latest.model_id IS
    'A hash of the model; the same data and settings give the same id.';
COMMENT ON COLUMN models_latest.cell_type IS 'The cell type.';
COMMENT ON COLUMN models_latest.version IS
    'Counts from 1 within a cell type; the highest is in use.';
COMMENT ON COLUMN models_latest.learnt_at IS 'When it was learnt, UTC.';
COMMENT ON COLUMN models_latest.anchor IS 'What set the SOC scale, and with it every capacity.';
COMMENT ON COLUMN models_latest.capacity_ah IS
    'Low-rate capacity of the young cells that it was learnt from, Ah.';
COMMENT ON COLUMN models_latest.scale_std IS
    'The error that the anchor gives to every capacity, as a fraction.';
COMMENT ON COLUMN models_latest.notes IS
    'Caveats, and the families of methods that could learn nothing.';
COMMENT ON COLUMN models_latest.cell_count IS 'Cells that it was learnt from.';
COMMENT ON COLUMN models_latest.row_count IS 'Samples that it was learnt from.';
COMMENT ON COLUMN models_latest.cells IS 'The glob that chose the cells.';
COMMENT ON COLUMN models_latest.since IS 'No earlier sample was used, UTC; null for no limit.';
COMMENT ON COLUMN models_latest.until IS 'Only earlier samples were used, UTC; null for no limit.';
COMMENT ON COLUMN models_latest.starts_full IS 'Whether each log was said to begin at full charge.';
COMMENT ON COLUMN models_latest.settings_hash IS
    'A hash of the cell type''s settings and OCV table.';
COMMENT ON COLUMN models_latest.model_json IS 'The model, for estimation.TypeModel.from_json.';
COMMENT ON COLUMN models_latest.run_id IS 'The run that wrote this row; see runs.';

CREATE VIEW soh_latest AS
SELECT soh.* FROM soh
SEMI JOIN (SELECT cell_id, method, max(date) AS date FROM soh GROUP BY ALL)
    USING (cell_id, method, date);
COMMENT ON VIEW soh_latest IS 'The newest soh row of each cell and method.';
COMMENT ON COLUMN soh_latest.cell_id IS 'The cell.';
COMMENT ON COLUMN soh_latest.date IS 'The day, UTC.';
COMMENT ON COLUMN soh_latest.method IS 'The method that made the estimate.';
COMMENT ON COLUMN soh_latest.capacity_ah IS 'Low-rate capacity, Ah.';
COMMENT ON COLUMN soh_latest.capacity_std_ah IS 'Standard deviation of capacity_ah, Ah.';
COMMENT ON COLUMN soh_latest.usable_capacity_ah IS
    'What a test at reference_c_rate down to min_voltage_v would read, Ah.';
COMMENT ON COLUMN soh_latest.usable_capacity_std_ah IS
    'Standard deviation of usable_capacity_ah, Ah.';
COMMENT ON COLUMN soh_latest.soh IS
    'State of health: capacity_ah over the rated capacity, a fraction.';
COMMENT ON COLUMN soh_latest.resistance_ohm IS 'Resistance of one cell, ohm.';
COMMENT ON COLUMN soh_latest.resistance_std_ohm IS 'Standard deviation of resistance_ohm, ohm.';
COMMENT ON COLUMN soh_latest.current_offset_a IS 'Offset of the current sensor, A.';
COMMENT ON COLUMN soh_latest.current_offset_std_a IS 'Standard deviation of current_offset_a, A.';
COMMENT ON COLUMN soh_latest.status IS
    'measured: this day''s data informed the capacity. carried: earlier data did. prior: none has.';
COMMENT ON COLUMN soh_latest.model_id IS 'The cell-type model that was used; see models.';
COMMENT ON COLUMN soh_latest.run_id IS 'The run that wrote this row; see runs.';

CREATE VIEW ocv_latest AS
SELECT * FROM ocv_curves
WHERE cell_id IS NOT NULL OR model_id IN (SELECT model_id FROM models_latest);
COMMENT ON VIEW ocv_latest IS
    'The newest OCV curve of each cell type, and of each cell that has its own.';
COMMENT ON COLUMN ocv_latest.cell_type IS 'The cell type.';
COMMENT ON COLUMN ocv_latest.cell_id IS 'The cell; null for the type''s own curve.';
COMMENT ON COLUMN ocv_latest.method IS
    'The method that fitted a cell''s curve; null for the type''s.';
COMMENT ON COLUMN ocv_latest.date IS
    'The day that a cell''s curve holds for, UTC; null for the type''s.';
COMMENT ON COLUMN ocv_latest.model_id IS 'The cell-type model that was used; see models.';
COMMENT ON COLUMN ocv_latest.temperature_c IS
    'The temperature that the curve holds for, degrees Celsius; null if none was logged.';
COMMENT ON COLUMN ocv_latest.soc IS 'State of charge, a fraction.';
COMMENT ON COLUMN ocv_latest.ocv_v IS 'Open-circuit voltage of one cell, V.';
COMMENT ON COLUMN ocv_latest.ocv_std_v IS 'Standard deviation of ocv_v, V.';
COMMENT ON COLUMN ocv_latest.observed IS 'Whether the data visited this SOC.';
COMMENT ON COLUMN ocv_latest.run_id IS 'The run that wrote this row; see runs.';
