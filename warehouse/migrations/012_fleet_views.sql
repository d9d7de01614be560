CREATE VIEW cell_health AS
SELECT
    cell_id, cell_type, pack_id, tags, method, soh_latest.date, soh,
    capacity_std_ah / rated_capacity_ah AS soh_std,
    capacity_ah, usable_capacity_ah, resistance_ohm, status, end_of_life_date,
    coalesce(kinds, []) AS alerts
FROM soh_latest
JOIN cells USING (cell_id)
LEFT JOIN soh_forecast USING (cell_id, method)
LEFT JOIN (SELECT cell_id, list(kind ORDER BY kind) AS kinds FROM alerts GROUP BY ALL)
    USING (cell_id);
COMMENT ON VIEW cell_health IS
    'The newest health of each cell and method, with its forecast and alerts.';
COMMENT ON COLUMN cell_health.cell_id IS 'The cell.';
COMMENT ON COLUMN cell_health.cell_type IS 'The cell type.';
COMMENT ON COLUMN cell_health.pack_id IS 'The pack that the cell is in.';
COMMENT ON COLUMN cell_health.tags IS 'The user''s tags.';
COMMENT ON COLUMN cell_health.method IS 'The method that made the estimates.';
COMMENT ON COLUMN cell_health.date IS 'The day of the estimate, UTC.';
COMMENT ON COLUMN cell_health.soh IS 'State of health, a fraction.';
COMMENT ON COLUMN cell_health.soh_std IS 'Standard deviation of soh, a fraction.';
COMMENT ON COLUMN cell_health.capacity_ah IS 'Low-rate capacity, Ah.';
COMMENT ON COLUMN cell_health.usable_capacity_ah IS 'What a capacity test would read, Ah.';
COMMENT ON COLUMN cell_health.resistance_ohm IS 'Resistance of one cell, ohm.';
COMMENT ON COLUMN cell_health.status IS 'measured, carried or prior; see soh.';
COMMENT ON COLUMN cell_health.end_of_life_date IS 'See soh_forecast.';
COMMENT ON COLUMN cell_health.alerts IS 'The kinds of the cell''s open alerts.';

CREATE VIEW soh_spread AS
WITH grouped AS (
    SELECT cell_type, method, soh, status, NULL AS tag, NULL AS tag_value FROM cell_health
    UNION ALL
    SELECT cell_type, method, soh, status, unnest(map_keys(tags)), unnest(map_values(tags))
    FROM cell_health
)
SELECT
    cell_type, tag, tag_value, method,
    count(*) AS cells,
    count(*) FILTER (status = 'prior') AS unmeasured_cells,
    min(soh) FILTER (status != 'prior') AS min_soh,
    quantile_cont(soh, 0.1) FILTER (status != 'prior') AS p10_soh,
    median(soh) FILTER (status != 'prior') AS median_soh,
    quantile_cont(soh, 0.9) FILTER (status != 'prior') AS p90_soh,
    max(soh) FILTER (status != 'prior') AS max_soh
FROM grouped
GROUP BY ALL;
COMMENT ON VIEW soh_spread IS 'The spread of SOH in each cell type, whole and by tag.';
COMMENT ON COLUMN soh_spread.cell_type IS 'The cell type.';
COMMENT ON COLUMN soh_spread.tag IS 'The tag''s name; null for the whole type.';
COMMENT ON COLUMN soh_spread.tag_value IS 'The tag''s value; null for the whole type.';
COMMENT ON COLUMN soh_spread.method IS 'The method that made the estimates.';
COMMENT ON COLUMN soh_spread.cells IS 'Cells in the group.';
COMMENT ON COLUMN soh_spread.unmeasured_cells IS
    'Those whose status is prior, which the figures leave out.';
COMMENT ON COLUMN soh_spread.min_soh IS 'Lowest SOH, a fraction.';
COMMENT ON COLUMN soh_spread.p10_soh IS '10th percentile of SOH, a fraction.';
COMMENT ON COLUMN soh_spread.median_soh IS 'Median SOH, a fraction.';
COMMENT ON COLUMN soh_spread.p90_soh IS '90th percentile of SOH, a fraction.';
COMMENT ON COLUMN soh_spread.max_soh IS 'Highest SOH, a fraction.';

CREATE VIEW fade_rates AS
WITH days AS (
    SELECT
        cell_id, method, date, soh, status,
        sum(discharged_ah / rated_capacity_ah)
            OVER (PARTITION BY cell_id, method ORDER BY date) AS cycles
    FROM soh
    JOIN usage_daily USING (cell_id, method, date)
    JOIN cells USING (cell_id)
)
SELECT
    cell_id, method,
    min(date) AS first_date,
    max(date) AS last_date,
    max(cycles) AS full_cycles,
    if(count(*) > 2, -30.44 * regr_slope(soh, date - DATE '1970-01-01'), NULL) AS fade_per_month,
    if(count(*) > 2, -regr_slope(soh, cycles), NULL) AS fade_per_cycle
FROM days
WHERE status = 'measured'
GROUP BY ALL;
COMMENT ON VIEW fade_rates IS
    'A straight line through each cell''s measured SOH. It is noise until the cell has lost a point or two.';
COMMENT ON COLUMN fade_rates.cell_id IS 'The cell.';
COMMENT ON COLUMN fade_rates.method IS 'The method that made the estimates.';
COMMENT ON COLUMN fade_rates.first_date IS 'The first measured day, UTC.';
COMMENT ON COLUMN fade_rates.last_date IS 'The last measured day, UTC.';
COMMENT ON COLUMN fade_rates.full_cycles IS
    'Equivalent full cycles: logged discharge over the rated capacity.';
COMMENT ON COLUMN fade_rates.fade_per_month IS 'SOH lost per month, a fraction.';
COMMENT ON COLUMN fade_rates.fade_per_cycle IS 'SOH lost per equivalent full cycle, a fraction.';

CREATE VIEW pack_health AS
SELECT
    pack_id, method,
    count(*) AS cells,
    arg_min(cell_id, soh) FILTER (status != 'prior') AS weakest_cell_id,
    min(soh) FILTER (status != 'prior') AS min_soh,
    max(soh) FILTER (status != 'prior') - min_soh AS soh_imbalance,
    max(mean_soc) FILTER (current) - min(mean_soc) FILTER (current) AS soc_imbalance
FROM (SELECT *, date = max(date) OVER (PARTITION BY pack_id, method) AS current FROM cell_health)
LEFT JOIN usage_daily USING (cell_id, method, date)
WHERE pack_id IS NOT NULL
GROUP BY pack_id, method;
COMMENT ON VIEW pack_health IS 'Each pack''s weakest cell and imbalance.';
COMMENT ON COLUMN pack_health.pack_id IS 'The pack.';
COMMENT ON COLUMN pack_health.method IS 'The method that made the estimates.';
COMMENT ON COLUMN pack_health.cells IS 'Cells with an estimate.';
COMMENT ON COLUMN pack_health.weakest_cell_id IS 'The measured cell with the lowest SOH.';
COMMENT ON COLUMN pack_health.min_soh IS 'Its SOH, a fraction.';
COMMENT ON COLUMN pack_health.soh_imbalance IS 'Highest less lowest SOH, a fraction.';
COMMENT ON COLUMN pack_health.soc_imbalance IS
    'Highest less lowest mean SOC on the pack''s last day, a fraction.';

CREATE VIEW ocv_dqdv AS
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
    capacity_ah * soc_step / nullif(ocv_step_v, 0) AS dqdv_ah_per_v,
    observed
FROM steps
WHERE soc_step IS NOT NULL;
COMMENT ON VIEW ocv_dqdv IS 'Incremental capacity along each curve of ocv_latest.';
COMMENT ON COLUMN ocv_dqdv.cell_type IS 'The cell type.';
COMMENT ON COLUMN ocv_dqdv.cell_id IS 'The cell; null for the type''s own curve.';
COMMENT ON COLUMN ocv_dqdv.method IS
    'The method that fitted a cell''s curve; null for the type''s.';
COMMENT ON COLUMN ocv_dqdv.soc IS 'State of charge, a fraction.';
COMMENT ON COLUMN ocv_dqdv.ocv_v IS 'Open-circuit voltage, V.';
COMMENT ON COLUMN ocv_dqdv.dqdv_ah_per_v IS 'dQ/dV, Ah per V.';
COMMENT ON COLUMN ocv_dqdv.observed IS 'Whether the data visited this SOC.';
