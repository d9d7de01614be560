-- The fleet's SOH on at most 120 days, evenly spread. Every day has the same cells, each with its
-- nearest estimate, so that the line does not move when some of them join or fall silent.
WITH periods AS (
    SELECT cell_id, mean_day, soh FROM health_history SEMI JOIN (FROM shown WHERE soh > 0) USING (cell_id)
    WHERE method = $method AND soh IS NOT NULL
),
spans AS (
    SELECT
        soh, mean_day,
        lead(soh, 1, soh) OVER own AS next_soh,
        lead(mean_day, 1, 'infinity') OVER own AS next_day,
        if(row_number() OVER own = 1, '-infinity'::DOUBLE, mean_day) AS from_day
    FROM periods WINDOW own AS (PARTITION BY cell_id ORDER BY mean_day)
),
days AS (
    SELECT DISTINCT round(first + (newest - first) * step / 119)::INTEGER AS day
    FROM (SELECT min(mean_day) AS first, max(mean_day) AS newest FROM periods), range(120) AS r(step)
)
SELECT
    DATE '1970-01-01' + day AS date,
    quantile_cont(
        (soh + (next_soh - soh) * greatest(day - mean_day, 0) / (next_day - mean_day))::FLOAT,
        [0.1, 0.5, 0.9]
    ) AS soh
FROM days JOIN spans ON day >= from_day AND day < next_day
GROUP BY day
ORDER BY day
