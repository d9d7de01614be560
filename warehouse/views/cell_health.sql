-- The newest health of each cell and method, with its forecast and alerts.
--
-- pack_id: The pack that the cell is in.
-- tags: The user's tags.
-- date: The day of the estimate, UTC.
-- soh: State of health, a fraction.
-- soh_std: Standard deviation of soh, a fraction.
-- usable_capacity_ah: What a capacity test would read, Ah.
-- status: measured, carried or prior; see soh.
-- alerts: The kinds of the cell's open alerts.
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
) USING (cell_id)
