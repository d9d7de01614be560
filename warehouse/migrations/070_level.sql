ALTER TABLE soh ALTER COLUMN capacity_ah DROP NOT NULL;
ALTER TABLE soh ALTER COLUMN capacity_std_ah DROP NOT NULL;
ALTER TABLE soh ALTER COLUMN soh DROP NOT NULL;
ALTER TABLE soh ADD COLUMN retained DOUBLE;
ALTER TABLE soh ADD COLUMN retained_std DOUBLE;
ALTER TABLE soh ADD COLUMN window_capacity_ah DOUBLE;
ALTER TABLE soh ADD COLUMN window_capacity_std_ah DOUBLE;
ALTER TABLE soh ADD COLUMN window_energy_wh DOUBLE;
ALTER TABLE soh ADD COLUMN window_energy_std_wh DOUBLE;
ALTER TABLE soh ADD COLUMN reason VARCHAR;
ALTER TABLE cell_energy ADD COLUMN window_energy_wh DOUBLE;
ALTER TABLE cell_energy ADD COLUMN window_energy_std_wh DOUBLE;
ALTER TABLE pack_energy ADD COLUMN window_energy_wh DOUBLE;
ALTER TABLE pack_energy ADD COLUMN window_energy_std_wh DOUBLE;
ALTER TABLE evidence ADD COLUMN swing_std DOUBLE;
ALTER TABLE evidence ADD COLUMN has_bms BOOLEAN;
ALTER TABLE degradation_modes ADD COLUMN basis VARCHAR;
ALTER TABLE health_states ADD COLUMN after_test BOOLEAN;
ALTER TABLE health_states ADD COLUMN explanation VARCHAR;

CREATE TABLE type_ageing (
    cell_type VARCHAR NOT NULL,
    path_id VARCHAR NOT NULL,
    level_ah DOUBLE NOT NULL,
    level_std_ah DOUBLE NOT NULL,
    ageing_json VARCHAR NOT NULL,
    modes_json VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE type_ageing IS 'What the health model has learnt of each cell type.';
COMMENT ON COLUMN type_ageing.cell_type IS 'The cell type.';
COMMENT ON COLUMN type_ageing.path_id IS 'A hash of all that it was learnt from.';
COMMENT ON COLUMN type_ageing.level_ah IS
    'The usable capacity that its youngest cells began with, Ah.';
COMMENT ON COLUMN type_ageing.level_std_ah IS 'Standard deviation of level_ah, Ah.';
COMMENT ON COLUMN type_ageing.ageing_json IS 'See fleetgauge.estimation.health.ageing.';
COMMENT ON COLUMN type_ageing.modes_json IS 'How its fade divides among the degradation modes.';
COMMENT ON COLUMN type_ageing.run_id IS 'The run that wrote this row; see runs.';
COMMENT ON COLUMN soh.retained IS
    'The usable capacity over that of the battery''s first logged days, a fraction.';
COMMENT ON COLUMN soh.retained_std IS 'Standard deviation of retained.';
COMMENT ON COLUMN soh.window_capacity_ah IS
    'The charge between the BMS''s 0 and 100 %, Ah; null with no bms_soc.';
COMMENT ON COLUMN soh.window_capacity_std_ah IS 'Standard deviation of window_capacity_ah, Ah.';
COMMENT ON COLUMN soh.window_energy_wh IS
    'The energy between the BMS''s 0 and 100 %, of one cell, Wh.';
COMMENT ON COLUMN soh.window_energy_std_wh IS 'Standard deviation of window_energy_wh, Wh.';
COMMENT ON COLUMN soh.reason IS 'Why the capacities are null: they would be impossible.';
COMMENT ON COLUMN soh.basis IS
    'What the figures rest on: test, deep_cycle, fleet, bms or typical; null for other methods.';
COMMENT ON COLUMN cell_energy.window_energy_wh IS
    'The energy between the BMS''s 0 and 100 %, Wh. Where it is known, soce rests on it.';
COMMENT ON COLUMN cell_energy.window_energy_std_wh IS 'Standard deviation of window_energy_wh, Wh.';
COMMENT ON COLUMN cell_energy.soce IS
    'State of certified energy: window_energy_wh, or else usable_energy_wh, over the certified.';
COMMENT ON COLUMN pack_energy.window_energy_wh IS
    'The energy between the BMS''s 0 and 100 %, Wh. Where it is known, soce rests on it.';
COMMENT ON COLUMN pack_energy.window_energy_std_wh IS 'Standard deviation of window_energy_wh, Wh.';
COMMENT ON COLUMN pack_energy.soce IS
    'State of certified energy: window_energy_wh, or else usable_energy_wh, over the certified.';
COMMENT ON COLUMN evidence.swing_std IS
    'The relative error of the capacity that the day''s widest swing of charge gives.';
COMMENT ON COLUMN evidence.has_bms IS 'Whether the day shows the BMS''s scale.';
COMMENT ON COLUMN degradation_modes.basis IS
    'slow_curve, or for partial cycles whether the cell''s or its type''s curve told: cell or type.';
COMMENT ON COLUMN health_states.after_test IS 'Whether the day had a test.';
COMMENT ON COLUMN health_states.explanation IS
    'What the figures rest on, in words; only on the last day.';
COMMENT ON TABLE health_states IS
    'Where the health model stands on each cell''s last days, and after its last test.';
COMMENT ON COLUMN models.anchor IS
    'What set SOC 1, and after a plus what weighed most in the level of the capacities.';
COMMENT ON COLUMN models.scale_std IS
    'The error of that level, which all capacities of the type share, as a fraction.';
COMMENT ON COLUMN models.capacity_ah IS
    'The charge from SOC 1 to SOC 0 of the young cells that it was learnt from, Ah.';
COMMENT ON COLUMN models_latest.anchor IS
    'What set SOC 1, and after a plus what weighed most in the level of the capacities.';
COMMENT ON COLUMN models_latest.scale_std IS
    'The error of that level, which all capacities of the type share, as a fraction.';
COMMENT ON COLUMN models_latest.capacity_ah IS
    'The charge from SOC 1 to SOC 0 of the young cells that it was learnt from, Ah.';

CREATE OR REPLACE VIEW soh_latest AS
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
COMMENT ON COLUMN soh_latest.usable_energy_wh IS
    'The energy of the discharge that gives usable_capacity_ah, of one cell, Wh.';
COMMENT ON COLUMN soh_latest.usable_energy_std_wh IS 'Standard deviation of usable_energy_wh, Wh.';
COMMENT ON COLUMN soh_latest.power_w IS
    'The discharge power that one cell holds for 10 s at half charge above min_voltage_v, W.';
COMMENT ON COLUMN soh_latest.power_std_w IS 'Standard deviation of power_w, W.';
COMMENT ON COLUMN soh_latest.round_trip_efficiency IS
    'Energy out over energy in, in a cycle at reference_c_rate, a fraction.';
COMMENT ON COLUMN soh_latest.round_trip_efficiency_std IS
    'Standard deviation of round_trip_efficiency.';
COMMENT ON COLUMN soh_latest.retained IS
    'The usable capacity over that of the battery''s first logged days, a fraction.';
COMMENT ON COLUMN soh_latest.retained_std IS 'Standard deviation of retained.';
COMMENT ON COLUMN soh_latest.window_capacity_ah IS
    'The charge between the BMS''s 0 and 100 %, Ah; null with no bms_soc.';
COMMENT ON COLUMN soh_latest.window_capacity_std_ah IS
    'Standard deviation of window_capacity_ah, Ah.';
COMMENT ON COLUMN soh_latest.window_energy_wh IS
    'The energy between the BMS''s 0 and 100 %, of one cell, Wh.';
COMMENT ON COLUMN soh_latest.window_energy_std_wh IS 'Standard deviation of window_energy_wh, Wh.';
COMMENT ON COLUMN soh_latest.reason IS 'Why the capacities are null: they would be impossible.';
COMMENT ON COLUMN soh_latest.basis IS
    'What the figures rest on: test, deep_cycle, fleet, bms or typical; null for other methods.';
