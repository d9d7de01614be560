-- Each cell's newest health and its trend over the last year of measured days.
-- $usable picks usable_capacity_ah in place of capacity_ah.
WITH days AS (
    SELECT
        cell_id, method, date, status, resistance_ohm, resistance_std_ohm,
        date - DATE '1970-01-01' AS day,
        if($usable, usable_capacity_ah, capacity_ah) / rated_capacity_ah AS level,
        if($usable, usable_capacity_std_ah, capacity_std_ah) / rated_capacity_ah AS level_std,
        if($usable, 0, coalesce(scale_std, 0) * soh) AS shared_std,
        max(day) OVER (PARTITION BY cell_id, method) AS last_day
    FROM soh
    JOIN cells USING (cell_id)
    LEFT JOIN (SELECT model_id, max(scale_std) AS scale_std FROM models GROUP BY ALL) USING (model_id)
),
measured AS (
    SELECT
        *,
        min(day) OVER cell AS first_day,
        max(day) OVER cell AS newest_day,
        day >= newest_day - greatest(14, (newest_day - first_day) / 4) AS recent
    FROM days
    WHERE status = 'measured' AND day > last_day - 365
    WINDOW cell AS (PARTITION BY cell_id, method)
),
trends AS (
    SELECT
        cell_id, method,
        sqrt(greatest(median(level_std ** 2 - shared_std ** 2), 0.002 ** 2)) AS own_std,
        -regr_slope(level, day) AS pace,
        max(day) - min(day) AS history_days,
        -regr_slope(level, day) FILTER (recent) AS recent_pace,
        max(day) - min(day) FILTER (recent) AS recent_days,
        -regr_slope(level, day) FILTER (NOT recent) AS earlier_pace,
        median(resistance_ohm) FILTER (day < first_day + 7) AS first_resistance_ohm,
        median(resistance_ohm) FILTER (day > newest_day - 3) AS resistance_ohm,
        median(resistance_std_ohm) AS resistance_std_ohm
    FROM measured
    GROUP BY ALL
)
SELECT
    cell_id, method, days.date,
    if(status = 'prior', NULL, level) AS level,
    level_std,
    trends.* EXCLUDE (cell_id, method)
FROM days
LEFT JOIN trends USING (cell_id, method)
WHERE day = last_day
