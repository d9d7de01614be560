CREATE TABLE cell_differences (
    cell_id VARCHAR NOT NULL,
    date DATE NOT NULL,
    soc DOUBLE NOT NULL,
    soc_std DOUBLE NOT NULL,
    capacity DOUBLE NOT NULL,
    capacity_std DOUBLE NOT NULL,
    resistance_ohm DOUBLE NOT NULL,
    resistance_std_ohm DOUBLE NOT NULL,
    rest_voltage_v DOUBLE,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE cell_differences IS
    'Each cell of a wide table less the median cell of its series string, by day.';
COMMENT ON COLUMN cell_differences.cell_id IS 'The cell.';
COMMENT ON COLUMN cell_differences.date IS 'The day, UTC.';
COMMENT ON COLUMN cell_differences.soc IS 'How much fuller it is at half charge, a fraction.';
COMMENT ON COLUMN cell_differences.soc_std IS 'Standard deviation of soc, a fraction.';
COMMENT ON COLUMN cell_differences.capacity IS 'How much more it holds, a fraction.';
COMMENT ON COLUMN cell_differences.capacity_std IS 'Standard deviation of capacity, a fraction.';
COMMENT ON COLUMN cell_differences.resistance_ohm IS 'How much more resistance it has, ohm.';
COMMENT ON COLUMN cell_differences.resistance_std_ohm IS 'Standard deviation of that, ohm.';
COMMENT ON COLUMN cell_differences.rest_voltage_v IS 'How much higher it read at rest, V.';
COMMENT ON COLUMN cell_differences.run_id IS 'The run that wrote this row; see runs.';

ALTER TABLE usage_daily ALTER COLUMN charged_ah DROP NOT NULL;
ALTER TABLE usage_daily ALTER COLUMN discharged_ah DROP NOT NULL;
ALTER TABLE usage_daily ADD COLUMN rest_spread_v DOUBLE;
ALTER TABLE usage_daily ADD COLUMN load_spread_v DOUBLE;
ALTER TABLE usage_daily ADD COLUMN temperature_spread_k DOUBLE;
ALTER TABLE usage_daily ADD COLUMN odometer_km DOUBLE;
COMMENT ON COLUMN usage_daily.rest_spread_v IS
    'The median of the highest less the lowest cell voltage under C/25, V.';
COMMENT ON COLUMN usage_daily.load_spread_v IS 'The same over C/10, V.';
COMMENT ON COLUMN usage_daily.temperature_spread_k IS
    'The median of the highest less the lowest temperature, K.';
COMMENT ON COLUMN usage_daily.odometer_km IS 'The odometer at the end of the day, km.';

ALTER TABLE health_history ADD COLUMN mean_rest_spread_v DOUBLE;
ALTER TABLE health_history ADD COLUMN mean_load_spread_v DOUBLE;
ALTER TABLE health_history ADD COLUMN last_odometer_km DOUBLE;
ALTER TABLE health_history ADD COLUMN highest_c_rate DOUBLE;
COMMENT ON COLUMN health_history.mean_rest_spread_v IS 'The mean of usage_daily.rest_spread_v, V.';
COMMENT ON COLUMN health_history.mean_load_spread_v IS 'The mean of usage_daily.load_spread_v, V.';
COMMENT ON COLUMN health_history.last_odometer_km IS 'The odometer at the end of the period, km.';
COMMENT ON COLUMN health_history.highest_c_rate IS 'The highest current of its cycles, a C-rate.';

ALTER TABLE cell_energy ADD COLUMN power_at_80_w DOUBLE;
ALTER TABLE cell_energy ADD COLUMN power_at_20_w DOUBLE;
ALTER TABLE pack_energy ADD COLUMN power_at_80_w DOUBLE;
ALTER TABLE pack_energy ADD COLUMN power_at_20_w DOUBLE;
COMMENT ON COLUMN cell_energy.power_at_80_w IS 'As power_w at 80 % SOC, with its relative error, W.';
COMMENT ON COLUMN cell_energy.power_at_20_w IS 'The same at 20 % SOC, W.';
COMMENT ON COLUMN pack_energy.power_at_80_w IS 'As power_w at 80 % SOC, with its relative error, W.';
COMMENT ON COLUMN pack_energy.power_at_20_w IS 'The same at 20 % SOC, W.';
COMMENT ON COLUMN pack_energy.weakest_cell_id IS 'The cell that is empty first.';

ALTER TABLE alerts ALTER COLUMN cell_id DROP NOT NULL;
ALTER TABLE alerts ADD COLUMN scope VARCHAR;
ALTER TABLE alerts ADD COLUMN subject VARCHAR;
ALTER TABLE alerts ADD COLUMN cell_ids VARCHAR[];
ALTER TABLE alert_log ALTER COLUMN cell_id DROP NOT NULL;
ALTER TABLE alert_log ADD COLUMN scope VARCHAR;
ALTER TABLE alert_log ADD COLUMN subject VARCHAR;
ALTER TABLE alert_log ADD COLUMN cell_ids VARCHAR[];
COMMENT ON TABLE alerts IS 'The cells, packs and types that need attention, as of the last refresh.';
COMMENT ON COLUMN alerts.cell_id IS
    'The cell. Null for a pack or type, but a sign of danger names its worst cell.';
COMMENT ON COLUMN alerts.scope IS 'What the alert is about: a cell, a pack or a type.';
COMMENT ON COLUMN alerts.subject IS 'The id of that cell or pack, or the name of that type.';
COMMENT ON COLUMN alerts.cell_ids IS 'The cells that it concerns.';
COMMENT ON COLUMN alert_log.cell_id IS 'See alerts.';
COMMENT ON COLUMN alert_log.scope IS 'See alerts.';
COMMENT ON COLUMN alert_log.subject IS 'See alerts.';
COMMENT ON COLUMN alert_log.cell_ids IS 'See alerts.';

CREATE OR REPLACE VIEW cell_health AS
SELECT
    cell_id, cell_type, pack_id, tags, method, soh_latest.date, soh,
    coalesce(capacity_std_ah / rated_capacity_ah, soh * window_energy_std_wh / window_energy_wh)
        AS soh_std,
    capacity_ah, usable_capacity_ah, resistance_ohm, status, end_of_life_date,
    coalesce(kinds, []) AS alerts
FROM soh_latest
JOIN cells USING (cell_id)
LEFT JOIN soh_forecast USING (cell_id, method)
LEFT JOIN (
    SELECT cell_id, list(kind ORDER BY kind) AS kinds
    FROM (SELECT unnest(cell_ids) AS cell_id, kind FROM alerts) GROUP BY ALL
) USING (cell_id);

CREATE OR REPLACE VIEW pack_health AS
SELECT
    pack_id, method,
    count(*) AS cells,
    coalesce(any_value(first_empty), arg_min(cell_id, soh) FILTER (status != 'prior'))
        AS weakest_cell_id,
    min(soh) FILTER (status != 'prior') AS min_soh,
    max(soh) FILTER (status != 'prior') - min_soh AS soh_imbalance,
    max(mean_soc) FILTER (current) - min(mean_soc) FILTER (current) AS soc_imbalance
FROM (SELECT *, date = max(date) OVER (PARTITION BY pack_id, method) AS current FROM cell_health)
LEFT JOIN usage_daily USING (cell_id, method, date)
LEFT JOIN (SELECT pack_id, method, weakest_cell_id AS first_empty FROM pack_energy)
    USING (pack_id, method)
WHERE pack_id IS NOT NULL
GROUP BY pack_id, method;
COMMENT ON COLUMN pack_health.weakest_cell_id IS 'The cell that is empty first.';
COMMENT ON COLUMN pack_health.min_soh IS 'The lowest SOH of a measured cell, a fraction.';

-- Successive estimates share their errors, so a slope is only as good as its two ends.
CREATE OR REPLACE VIEW fade_rates AS
WITH days AS (
    SELECT
        cell_id, method, date, soh, status,
        coalesce(retained_std * soh, capacity_std_ah / rated_capacity_ah) AS std,
        sum(coalesce(discharged_ah / rated_capacity_ah, full_cycles))
            OVER (PARTITION BY cell_id, method ORDER BY date) AS cycles
    FROM soh
    JOIN usage_daily USING (cell_id, method, date)
    JOIN cells USING (cell_id)
),
lines AS (
    SELECT
        cell_id, method,
        min(date) AS first_date,
        max(date) AS last_date,
        max(cycles) AS full_cycles,
        -30.44 * regr_slope(soh, date - DATE '1970-01-01') AS per_month,
        -regr_slope(soh, cycles) AS per_cycle,
        sqrt(2 * avg(std ** 2) + var_pop(soh) * (1 - coalesce(regr_r2(soh, cycles), 0))) AS ends,
        30.44 * ends / nullif(last_date - first_date, 0) AS per_month_std,
        ends / nullif(full_cycles - min(cycles), 0) AS per_cycle_std,
        count(*) > 2 AND NOT coalesce(per_month < -0.02 OR per_month_std > 0.05 + per_month, false)
            AS is_telling
    FROM days
    WHERE status = 'measured'
    GROUP BY cell_id, method
)
SELECT
    cell_id, method, first_date, last_date, full_cycles,
    CASE WHEN is_telling THEN per_month END AS fade_per_month,
    CASE WHEN is_telling THEN per_cycle END AS fade_per_cycle,
    CASE WHEN is_telling THEN per_month_std END AS fade_per_month_std,
    CASE WHEN is_telling THEN per_cycle_std END AS fade_per_cycle_std
FROM lines;
COMMENT ON VIEW fade_rates IS
    'A straight line through each cell''s measured SOH; null where it is far too vague, or rises as no cell does.';
COMMENT ON COLUMN fade_rates.fade_per_month_std IS 'Standard deviation of fade_per_month.';
COMMENT ON COLUMN fade_rates.fade_per_cycle_std IS 'Standard deviation of fade_per_cycle.';

CREATE OR REPLACE VIEW ocv_dqdv AS
WITH steps AS (
    SELECT
        cell_type, cell_id, ocv_latest.method, soc, ocv_v, observed,
        coalesce(soh_latest.capacity_ah, models_latest.capacity_ah) AS capacity_ah,
        lead(soc) OVER curve - lag(soc) OVER curve AS soc_step,
        lead(ocv_v) OVER curve - lag(ocv_v) OVER curve AS ocv_step_v
    FROM ocv_latest
    LEFT JOIN soh_latest USING (cell_id, method)
    LEFT JOIN models_latest USING (cell_type)
    WINDOW curve AS (PARTITION BY cell_type, cell_id, ocv_latest.method ORDER BY soc)
)
SELECT
    cell_type, cell_id, method, soc, ocv_v,
    CASE WHEN ocv_step_v > 0.05 * soc_step THEN capacity_ah * soc_step / ocv_step_v END
        AS dqdv_ah_per_v,
    observed
FROM steps
WHERE soc_step IS NOT NULL;
COMMENT ON COLUMN ocv_dqdv.dqdv_ah_per_v IS
    'dQ/dV, Ah per V; null where the curve rises under 0.5 mV for each per cent, which no log resolves.';
