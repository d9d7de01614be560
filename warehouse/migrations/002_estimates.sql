CREATE TABLE soc (
    cell_id VARCHAR NOT NULL,
    timestamp TIMESTAMPTZ NOT NULL,
    method VARCHAR NOT NULL,
    soc DOUBLE NOT NULL,
    soc_std DOUBLE,
    bms_soc DOUBLE,
    model_id VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE soc IS 'State of charge, every soc_interval_s.';
COMMENT ON COLUMN soc.cell_id IS 'The cell.';
COMMENT ON COLUMN soc.timestamp IS 'The time of the sample, UTC.';
COMMENT ON COLUMN soc.method IS 'The method that made the estimate.';
COMMENT ON COLUMN soc.soc IS
    'State of charge, a fraction: 1 is full, and 0 is the cell''s capacity drawn.';
COMMENT ON COLUMN soc.soc_std IS
    'Standard deviation of soc, a fraction; null for a method with no variance.';
COMMENT ON COLUMN soc.bms_soc IS
    'The BMS''s own state of charge at this sample, a fraction, if logged.';
COMMENT ON COLUMN soc.model_id IS 'The cell-type model that was used; see models.';
COMMENT ON COLUMN soc.run_id IS 'The run that wrote this row; see runs.';

CREATE TABLE soh (
    cell_id VARCHAR NOT NULL,
    date DATE NOT NULL,
    method VARCHAR NOT NULL,
    capacity_ah DOUBLE NOT NULL,
    capacity_std_ah DOUBLE NOT NULL,
    usable_capacity_ah DOUBLE,
    usable_capacity_std_ah DOUBLE,
    soh DOUBLE NOT NULL,
    resistance_ohm DOUBLE,
    resistance_std_ohm DOUBLE,
    current_offset_a DOUBLE,
    current_offset_std_a DOUBLE,
    status VARCHAR NOT NULL,
    model_id VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE soh IS 'Health at the end of each day that has telemetry.';
COMMENT ON COLUMN soh.cell_id IS 'The cell.';
COMMENT ON COLUMN soh.date IS 'The day, UTC.';
COMMENT ON COLUMN soh.method IS 'The method that made the estimate.';
COMMENT ON COLUMN soh.capacity_ah IS 'Low-rate capacity, Ah.';
COMMENT ON COLUMN soh.capacity_std_ah IS 'Standard deviation of capacity_ah, Ah.';
COMMENT ON COLUMN soh.usable_capacity_ah IS
    'What a test at reference_c_rate down to min_voltage_v would read, Ah.';
COMMENT ON COLUMN soh.usable_capacity_std_ah IS 'Standard deviation of usable_capacity_ah, Ah.';
COMMENT ON COLUMN soh.soh IS 'State of health: capacity_ah over the rated capacity, a fraction.';
COMMENT ON COLUMN soh.resistance_ohm IS 'Resistance of one cell, ohm.';
COMMENT ON COLUMN soh.resistance_std_ohm IS 'Standard deviation of resistance_ohm, ohm.';
COMMENT ON COLUMN soh.current_offset_a IS 'Offset of the current sensor, A.';
COMMENT ON COLUMN soh.current_offset_std_a IS 'Standard deviation of current_offset_a, A.';
COMMENT ON COLUMN soh.status IS
    'measured: this day''s data informed the capacity. carried: earlier data did. prior: none has.';
COMMENT ON COLUMN soh.model_id IS 'The cell-type model that was used; see models.';
COMMENT ON COLUMN soh.run_id IS 'The run that wrote this row; see runs.';

CREATE TABLE ocv_curves (
    cell_type VARCHAR NOT NULL,
    cell_id VARCHAR,
    method VARCHAR,
    date DATE,
    model_id VARCHAR NOT NULL,
    temperature_c DOUBLE,
    soc DOUBLE NOT NULL,
    ocv_v DOUBLE NOT NULL,
    ocv_std_v DOUBLE NOT NULL,
    observed BOOLEAN NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE ocv_curves IS
    'Open-circuit voltage over SOC: each model''s curve, and each cell''s current one.';
COMMENT ON COLUMN ocv_curves.cell_type IS 'The cell type.';
COMMENT ON COLUMN ocv_curves.cell_id IS 'The cell; null for the type''s own curve.';
COMMENT ON COLUMN ocv_curves.method IS
    'The method that fitted a cell''s curve; null for the type''s.';
COMMENT ON COLUMN ocv_curves.date IS
    'The day that a cell''s curve holds for, UTC; null for the type''s.';
COMMENT ON COLUMN ocv_curves.model_id IS 'The cell-type model that was used; see models.';
COMMENT ON COLUMN ocv_curves.temperature_c IS
    'The temperature that the curve holds for, degrees Celsius; null if none was logged.';
COMMENT ON COLUMN ocv_curves.soc IS 'State of charge, a fraction.';
COMMENT ON COLUMN ocv_curves.ocv_v IS 'Open-circuit voltage of one cell, V.';
COMMENT ON COLUMN ocv_curves.ocv_std_v IS 'Standard deviation of ocv_v, V.';
COMMENT ON COLUMN ocv_curves.observed IS 'Whether the data visited this SOC.';
COMMENT ON COLUMN ocv_curves.run_id IS 'The run that wrote this row; see runs.';

CREATE TABLE ecm_windows (
    cell_id VARCHAR NOT NULL,
    start_time TIMESTAMPTZ NOT NULL,
    end_time TIMESTAMPTZ NOT NULL,
    r0_ohm DOUBLE,
    r1_ohm DOUBLE,
    c1_f DOUBLE,
    ocv_v DOUBLE,
    ocv_slope_v DOUBLE,
    rmse_v DOUBLE,
    observability DOUBLE,
    valid BOOLEAN NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE ecm_windows IS
    'A one-RC equivalent circuit, fitted to each excited stretch of a log.';
COMMENT ON COLUMN ecm_windows.cell_id IS 'The cell.';
COMMENT ON COLUMN ecm_windows.start_time IS 'The first sample, UTC.';
COMMENT ON COLUMN ecm_windows.end_time IS 'The last sample, UTC.';
COMMENT ON COLUMN ecm_windows.r0_ohm IS 'Series resistance, ohm.';
COMMENT ON COLUMN ecm_windows.r1_ohm IS 'Resistance of the RC pair, ohm.';
COMMENT ON COLUMN ecm_windows.c1_f IS 'Capacitance of the RC pair, F.';
COMMENT ON COLUMN ecm_windows.ocv_v IS 'Open-circuit voltage at start_time, V.';
COMMENT ON COLUMN ecm_windows.ocv_slope_v IS
    'Slope of the open-circuit voltage, V per unit of SOC.';
COMMENT ON COLUMN ecm_windows.rmse_v IS 'RMS error of the circuit over the window, V.';
COMMENT ON COLUMN ecm_windows.observability IS
    'How much the window says of capacity: slope^2 x mean current / capacity^2, V^2 A / Ah^2.';
COMMENT ON COLUMN ecm_windows.valid IS 'False where the fit is singular or unphysical.';
COMMENT ON COLUMN ecm_windows.run_id IS 'The run that wrote this row; see runs.';
