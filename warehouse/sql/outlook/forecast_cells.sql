-- What a forecast takes of each cell of one type: see Histories and Lives in estimation.forecast.
-- $usable picks usable_capacity_ah in place of capacity_ah.
WITH own AS (FROM latest WHERE method = $method AND cell_type = $cell_type),
periods AS (
    SELECT
        health_history.*,
        min(last_date) FILTER (last_odometer_km > 0) OVER (PARTITION BY cell_id) AS first_km_date
    FROM health_history SEMI JOIN own USING (cell_id, method)
),
logged AS (
    SELECT
        cell_id,
        coalesce(sum(full_cycles), 0) AS logged_cycles,
        arg_max(last_odometer_km, last_date) AS odometer_km,
        odometer_km - arg_min(last_odometer_km, last_date) AS logged_km,
        sum(full_cycles) FILTER (last_date > first_km_date) AS km_cycles,
        max(last_date) - min(first_km_date) AS km_days,
        arg_min(soh, last_date) AS first_soh,
        arg_max(own_std, last_date) AS own_std
    FROM periods GROUP BY cell_id
)
SELECT
    cell_id, method, cell_type, date, status != 'prior' AS informed,
    coalesce(if($usable, usable_capacity_ah / rated_capacity_ah, soh), metered_soh) AS level_now,
    coalesce(if($usable, usable_capacity_std_ah / rated_capacity_ah, NULL), soh_std) AS level_std,
    date - if(replaced, start_date, service_date) AS age_days,
    date - start_date + 1 AS logged_days,
    logged_cycles, odometer_km, logged_km, km_cycles, km_days, soh, soh_std,
    -ln(nullif(coalesce(retained, soh / first_soh), 0)) AS logged_loss,
    greatest(coalesce(retained_std, sqrt(2) * own_std), 0.003) AS logged_loss_std
FROM (SELECT *, CASE WHEN capacity_ah IS NULL THEN soh END AS metered_soh FROM own)
LEFT JOIN logged USING (cell_id)
ORDER BY cell_id
