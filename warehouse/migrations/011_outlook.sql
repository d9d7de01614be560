CREATE TABLE alerts (
    cell_id VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    date DATE NOT NULL,
    value DOUBLE NOT NULL,
    value_std DOUBLE NOT NULL,
    threshold DOUBLE NOT NULL,
    unit VARCHAR NOT NULL,
    message VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE alerts IS 'The cells that need attention, as of the last refresh.';
COMMENT ON COLUMN alerts.cell_id IS 'The cell.';
COMMENT ON COLUMN alerts.kind IS
    'low_soh, fast_fade, knee, rising_resistance, pack_drift, current_offset, bms_disagrees or silent.';
COMMENT ON COLUMN alerts.date IS 'The last day of the evidence, UTC.';
COMMENT ON COLUMN alerts.value IS 'The evidence, in unit.';
COMMENT ON COLUMN alerts.value_std IS 'Standard deviation of value, in unit.';
COMMENT ON COLUMN alerts.threshold IS 'The limit that value is past, in unit.';
COMMENT ON COLUMN alerts.unit IS 'The unit of value, value_std and threshold.';
COMMENT ON COLUMN alerts.message IS 'The alert as a sentence.';
COMMENT ON COLUMN alerts.method IS 'The method that made the estimates.';
COMMENT ON COLUMN alerts.run_id IS 'The run that wrote this row; see runs.';

CREATE TABLE soh_forecast (
    cell_id VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    date DATE NOT NULL,
    end_of_life_soh DOUBLE NOT NULL,
    end_of_life_date DATE,
    earliest_date DATE,
    latest_date DATE,
    fade_per_month DOUBLE,
    reason VARCHAR,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE soh_forecast IS
    'When each cell is expected to reach the end of its life, as of the last refresh.';
COMMENT ON COLUMN soh_forecast.cell_id IS 'The cell.';
COMMENT ON COLUMN soh_forecast.method IS 'The method that made the estimates.';
COMMENT ON COLUMN soh_forecast.date IS 'The last day with an estimate, UTC.';
COMMENT ON COLUMN soh_forecast.end_of_life_soh IS
    'The share of the rated capacity that counts as the end of life, a fraction.';
COMMENT ON COLUMN soh_forecast.end_of_life_date IS
    'The likeliest day; null if reason says why not.';
COMMENT ON COLUMN soh_forecast.earliest_date IS 'The start of the 90 % interval.';
COMMENT ON COLUMN soh_forecast.latest_date IS 'The end of the 90 % interval, at most 30 years on.';
COMMENT ON COLUMN soh_forecast.fade_per_month IS
    'The pace that the forecast assumes, a fraction of the rated capacity per month.';
COMMENT ON COLUMN soh_forecast.reason IS 'Why there is no date; null if there is one.';
COMMENT ON COLUMN soh_forecast.run_id IS 'The run that wrote this row; see runs.';
