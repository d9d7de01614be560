-- `trend`: lines through each cell's measured periods. They go back a year, or eight periods.
CREATE OR REPLACE TEMP MACRO fall(level, day, weight) AS
    (weighted_avg(level, weight) * weighted_avg(day, weight) - weighted_avg(level * day, weight))
    / nullif(round(weighted_avg(day * day, weight) - weighted_avg(day, weight) ** 2, 6), 0);

CREATE OR REPLACE TEMP TABLE trend AS
WITH measured AS NOT MATERIALIZED (
    SELECT own.*, mean_day - (date - DATE '1970-01-01') AS day
    FROM health_history AS own JOIN latest USING (cell_id, method)
    WHERE method = $method AND measured_days > 0
        AND last_date > date - greatest(365, 8 * period_days)::INTEGER
),
extents AS (SELECT cell_id, min(day) AS first, max(day) AS newest FROM measured GROUP BY cell_id)
SELECT
    cell_id,
    max(last_date) AS date,
    max(last_date) - min(first_date) AS history_days,
    greatest(weighted_avg(own_std, measured_days), 0.002) AS own_std,
    -- A knee widens the error bar, which must not hide the knee.
    greatest(min(own_std), 0.002) AS least_std,
    fall(soh, day, measured_days) AS pace,
    fall(soh, day, recent_weight) AS recent_pace,
    max(day) - min(day) FILTER (recent_weight > 0) AS recent_days,
    fall(soh, day, measured_days - recent_weight) AS earlier_pace,
    max(day) FILTER (recent_weight = 0) - min(day) AS earlier_days,
    weighted_avg(resistance_ohm, measured_days * (day < first + 7)::INTEGER)
        AS first_resistance_ohm,
    avg(resistance_ohm) FILTER (day > newest - 3) AS resistance_ohm,
    weighted_avg(resistance_std_ohm, measured_days) AS resistance_std_ohm
FROM (
    SELECT
        *,
        measured_days * (day >= newest - greatest(14, (newest - first) / 4))::INTEGER
            AS recent_weight
    FROM measured JOIN extents USING (cell_id)
)
GROUP BY cell_id;
