SELECT
    count(*) AS cells,
    count(soh) AS measured,
    max(shown.date) AS date,
    median(soh) AS median_soh,
    coalesce(bool_or(series > 1 OR (soh > 0 AND usable_energy_wh IS NULL AND window_energy_wh > 0)), false)
        AS are_batteries,
    sum(coalesce(usable_energy_wh, window_energy_wh)) AS energy_wh,
    (SELECT count(*) FROM alert_log WHERE cleared_at IS NULL AND acknowledged_at IS NOT NULL)
        AS acknowledged,
    (SELECT count(*) FROM pack_energy WHERE method = $method) AS packs
FROM shown LEFT JOIN (FROM cell_energy WHERE method = $method) USING (cell_id)
