-- Breaches of operating limits, and what the health model finds.
--
-- kind: over_voltage, deep_discharge, over_temperature, cold_charging, over_current or replaced.
-- start_time: When it began, UTC.
-- end_time: When it ended, UTC.
-- value: The worst reading: one cell's V, degrees Celsius, or A. For replaced, the step in SOH.
-- threshold: The limit that was breached, in the unit of value.
WITH marked AS (
    SELECT *, epoch(start_time) - epoch(lag(end_time) OVER own) <= 1800 AS continues
    FROM limit_events
    WINDOW own AS (PARTITION BY cell_id, kind ORDER BY start_time)
),
numbered AS (
    SELECT *, count(CASE WHEN continues THEN NULL ELSE 1 END) OVER own AS number
    FROM marked
    WINDOW own AS (PARTITION BY cell_id, kind ORDER BY start_time)
)
SELECT
    cell_id, kind,
    min(start_time) AS start_time,
    max(end_time) AS end_time,
    arg_max(value, abs(value - threshold)) AS value,
    arg_max(threshold, abs(value - threshold)) AS threshold,
    sum(samples)::BIGINT AS samples,
    max(run_id) AS run_id
FROM numbered
GROUP BY cell_id, kind, number
UNION ALL
SELECT cell_id, kind, start_time, end_time, value, NULL, NULL, run_id FROM health_events
