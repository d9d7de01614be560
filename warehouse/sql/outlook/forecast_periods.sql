-- The periods of the cells of forecast_cells.sql, each under its cell's place in that list. A log
-- may hold only charges or only discharges, so the greater of the two is the throughput.
SELECT
    place, mean_day AS day, measured_days, first_date, last_date,
    if($usable, usable_soh, health_history.soh) AS level,
    if($usable, usable_soh_std, own_std) AS own_std,
    coalesce(greatest(charged_ah, discharged_ah) / rated_capacity_ah, full_cycles, 0) AS cycles
FROM health_history
JOIN (
    SELECT cell_id, method, rated_capacity_ah, row_number() OVER (ORDER BY cell_id) - 1 AS place
    FROM latest WHERE method = $method AND cell_type = $cell_type
) USING (cell_id, method)
ORDER BY place, last_date
