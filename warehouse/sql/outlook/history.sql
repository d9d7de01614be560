-- The new rows of health_history, for the cells in `stale`.
CREATE OR REPLACE TEMP MACRO period_of(date, start_date, newest, period_days) AS
    CASE WHEN date > newest - 8 THEN date
        ELSE date - (date - start_date)::INTEGER % period_days END;

WITH health_days AS (
    SELECT
        cell_id, method, date, status, soh, resistance_ohm, resistance_std_ohm, usable_energy_wh,
        period_of(date, start_date, newest, period_days) AS period,
        coalesce(capacity_std_ah / rated_capacity_ah, soh * window_energy_std_wh / window_energy_wh)
            AS soh_std,
        if(capacity_ah IS NULL, soh, usable_capacity_ah / rated_capacity_ah) AS usable_soh,
        if(capacity_ah IS NULL, soh_std, usable_capacity_std_ah / rated_capacity_ah)
            AS usable_soh_std,
        coalesce(
            retained_std * soh, sqrt(greatest(soh_std ** 2 - (coalesce(scale_std, 0) * soh) ** 2, 0))
        ) AS own_std,
        CASE WHEN status = 'measured' THEN 1 ELSE 1e-12 END::DOUBLE AS weight
    FROM soh
    JOIN stale USING (cell_id, method)
    LEFT JOIN (SELECT model_id, max(scale_std) AS scale_std FROM models GROUP BY ALL)
        USING (model_id)
    WHERE date >= getvariable('first_stale_day') AND date BETWEEN first_day AND newest
),
health AS (
    SELECT
        cell_id, method, period,
        min(date) AS first_date,
        max(date) AS last_date,
        count(*) AS days,
        count(*) FILTER (status = 'measured') AS measured_days,
        weighted_avg(date - DATE '1970-01-01', weight) AS mean_day,
        weighted_avg(soh, weight) AS soh,
        weighted_avg(soh_std, weight) AS soh_std,
        weighted_avg(own_std, weight) AS own_std,
        weighted_avg(usable_soh, weight) AS usable_soh,
        weighted_avg(usable_soh_std, weight) AS usable_soh_std,
        weighted_avg(resistance_ohm, weight) AS resistance_ohm,
        weighted_avg(resistance_std_ohm, weight) AS resistance_std_ohm,
        weighted_avg(usable_energy_wh, weight) AS usable_energy_wh
    FROM health_days GROUP BY cell_id, method, period
),
usage_days AS NOT MATERIALIZED (
    SELECT
        usage_daily.*, rated_capacity_ah,
        period_of(date, start_date, newest, period_days) AS period
    FROM usage_daily JOIN stale USING (cell_id, method)
    WHERE date >= getvariable('first_stale_day') AND date BETWEEN first_day AND newest
),
usage AS (
    SELECT
        cell_id, method, period,
        min(date) AS first_used,
        max(date) AS last_used,
        avg(mean_soc) AS mean_soc,
        avg(soc_std) AS soc_std,
        avg(bms_error) AS bms_error,
        arg_max(last_soc, date) AS last_soc,
        sum(logged_h) AS logged_h,
        sum(charged_ah) AS charged_ah,
        sum(discharged_ah) AS discharged_ah,
        sum(discharged_kwh) AS discharged_kwh,
        avg(rest_spread_v) AS mean_rest_spread_v,
        avg(load_spread_v) AS mean_load_spread_v,
        arg_max(odometer_km, date) AS last_odometer_km,
        -- The first release counted no rainflow.
        sum(coalesce(full_cycles, (charged_ah + discharged_ah) / 2 / rated_capacity_ah))
            AS cycles_within
    FROM usage_days GROUP BY cell_id, method, period
),
peaks AS (
    SELECT
        cell_id, method, period_of(date, start_date, newest, period_days) AS period,
        max(peak_c_rate) AS highest_c_rate
    FROM cycle_parts JOIN stale USING (cell_id, method)
    WHERE date >= getvariable('first_stale_day') AND date BETWEEN first_day AND newest
    GROUP BY ALL
),
-- A change of SOC from one day's end to the next day's start is half a cycle of that depth.
overnight AS (
    SELECT cell_id, method, period, sum(abs(step)) / 2 AS cycles_between
    FROM (
        SELECT
            cell_id, method, period,
            first_soc - lag(last_soc) OVER (PARTITION BY cell_id, method ORDER BY date) AS step
        FROM (
            SELECT cell_id, method, period, date, first_soc, last_soc FROM usage_days
            UNION ALL
            SELECT cell_id, method, NULL, max(last_date), NULL, arg_max(last_soc, last_date)
            FROM health_history GROUP BY cell_id, method
        )
    )
    GROUP BY ALL
)
SELECT
    cell_id, method, start_date, period_days, fingerprint,
    least(first_date, first_used) AS first_date,
    greatest(last_date, last_used) AS last_date,
    coalesce(days, 0) AS days,
    coalesce(measured_days, 0) AS measured_days,
    coalesce(mean_day, first_used - DATE '1970-01-01') AS mean_day,
    soh, soh_std, own_std, usable_soh, usable_soh_std, resistance_ohm, resistance_std_ohm,
    usable_energy_wh, mean_soc, soc_std, bms_error, last_soc,
    logged_h, charged_ah, discharged_ah, discharged_kwh,
    mean_rest_spread_v, mean_load_spread_v, last_odometer_km, highest_c_rate,
    cycles_within + coalesce(cycles_between, 0) AS full_cycles
FROM health
FULL JOIN usage USING (cell_id, method, period)
LEFT JOIN peaks USING (cell_id, method, period)
LEFT JOIN overnight USING (cell_id, method, period)
JOIN stale USING (cell_id, method)
