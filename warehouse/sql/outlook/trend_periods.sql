-- Each cell's measured periods, for `fade_trends`. They go back a year, or eight periods.
SELECT
    cell_id, mean_day AS day, first_date AS first_day, last_date AS last_day, measured_days,
    own.soh, own_std, own.resistance_ohm, own.resistance_std_ohm
FROM health_history AS own JOIN latest USING (cell_id, method)
WHERE method = $method AND measured_days > 0
    AND last_date > date - greatest(365, 8 * period_days)::INTEGER
ORDER BY cell_id, day
