CREATE TABLE usage_daily (
    cell_id VARCHAR NOT NULL,
    date DATE NOT NULL,
    method VARCHAR NOT NULL,
    logged_h DOUBLE NOT NULL,
    charged_ah DOUBLE NOT NULL,
    discharged_ah DOUBLE NOT NULL,
    charged_kwh DOUBLE NOT NULL,
    discharged_kwh DOUBLE NOT NULL,
    min_soc DOUBLE,
    mean_soc DOUBLE,
    max_soc DOUBLE,
    soc_std DOUBLE,
    bms_error DOUBLE,
    min_temperature_c DOUBLE,
    mean_temperature_c DOUBLE,
    max_temperature_c DOUBLE,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE usage_daily IS 'How each cell was used on each day. Gaps in the log count for nothing.';
COMMENT ON COLUMN usage_daily.cell_id IS 'The cell.';
COMMENT ON COLUMN usage_daily.date IS 'The day, UTC.';
COMMENT ON COLUMN usage_daily.method IS 'The method that gave the SOC.';
COMMENT ON COLUMN usage_daily.logged_h IS 'Time covered by the log, hours.';
COMMENT ON COLUMN usage_daily.charged_ah IS 'Charge put in, Ah.';
COMMENT ON COLUMN usage_daily.discharged_ah IS 'Charge taken out, Ah.';
COMMENT ON COLUMN usage_daily.charged_kwh IS 'Energy put into one cell, kWh; times cells.series for a pack.';
COMMENT ON COLUMN usage_daily.discharged_kwh IS 'Energy taken from one cell, kWh; times cells.series for a pack.';
COMMENT ON COLUMN usage_daily.min_soc IS 'Lowest SOC, a fraction.';
COMMENT ON COLUMN usage_daily.mean_soc IS 'Mean SOC, a fraction.';
COMMENT ON COLUMN usage_daily.max_soc IS 'Highest SOC, a fraction. Less min_soc, it is the depth of discharge.';
COMMENT ON COLUMN usage_daily.soc_std IS 'Mean standard deviation of the SOC, a fraction.';
COMMENT ON COLUMN usage_daily.bms_error IS 'Mean of the BMS''s SOC less ours, a fraction.';
COMMENT ON COLUMN usage_daily.min_temperature_c IS 'Lowest temperature, degrees Celsius.';
COMMENT ON COLUMN usage_daily.mean_temperature_c IS 'Mean temperature, degrees Celsius.';
COMMENT ON COLUMN usage_daily.max_temperature_c IS 'Highest temperature, degrees Celsius.';
COMMENT ON COLUMN usage_daily.run_id IS 'The run that wrote this row; see runs.';
