-- Every cell, also those with no estimate.
SELECT
    cell_id, cells.cell_type, cells.pack_id, cells.tags, status,
    round(soh, 4) AS soh,
    round(soh_std, 4) AS soh_std,
    round(capacity_ah, 4) AS capacity_ah,
    round(usable_capacity_ah, 4) AS usable_capacity_ah,
    round(resistance_ohm, 7) AS resistance_ohm,
    last_time::DATE AS last_date,
    forecast.end_of_life_date, earliest_date, latest_date, reason
FROM cells
LEFT JOIN (FROM cell_health WHERE method = $method) USING (cell_id)
LEFT JOIN (FROM soh_forecast WHERE method = $method) AS forecast USING (cell_id)
ORDER BY cell_id
