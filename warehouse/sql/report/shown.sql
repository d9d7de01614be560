-- `concerns`: each open alert once for each cell that it concerns.
CREATE TEMP TABLE concerns AS
SELECT * REPLACE (unnest(cell_ids) AS cell_id) FROM (
    SELECT cell_id, kind, message, first_date, note, acknowledged_at, cell_ids
    FROM alert_log WHERE cleared_at IS NULL
);

-- `shown`: every cell in the report's order, also those with no estimate.
CREATE TEMP TABLE shown AS
SELECT
    row_number() OVER (ORDER BY cell_id) - 1 AS place,
    cell_id, cell_type, pack_id, tags, last_time, date, status, basis,
    CASE WHEN status != 'prior' THEN soh END AS soh,
    coalesce(capacity_std_ah / rated_capacity_ah, soh_latest.soh * window_energy_std_wh / window_energy_wh)
        AS soh_std,
    CASE WHEN status != 'prior' THEN series * resistance_ohm END AS resistance_ohm,
    series * resistance_std_ohm AS resistance_std_ohm,
    series
FROM cells LEFT JOIN (FROM soh_latest WHERE method = $method) AS soh_latest USING (cell_id)
