-- `stale`: the cells whose periods with a current fingerprint do not reach their newest day, and
-- the day from which to sum them again.
CREATE OR REPLACE TEMP TABLE stale AS
WITH wanted AS (
    SELECT
        cell_id, method, start_date, date AS newest, rated_capacity_ah,
        (2 ** ceil(log2(greatest((date - start_date + 1) / 32, 1))))::INTEGER AS period_days,
        (hash($version::INTEGER, start_date, period_days) >> 1)::BIGINT AS fingerprint
    FROM latest
),
reached AS (
    SELECT cell_id, method, fingerprint, max(last_date) AS reached FROM health_history GROUP BY ALL
)
SELECT
    wanted.*,
    -- Days that stood alone last time may now belong to a period.
    start_date + greatest(least(coalesce(reached, start_date), newest) - start_date - 7, 0)::INTEGER
        // period_days * period_days AS first_day
FROM wanted LEFT JOIN reached USING (cell_id, method, fingerprint)
WHERE reached IS DISTINCT FROM newest OR (cell_id, method) IN (
    SELECT (cell_id, method) FROM reached WHERE fingerprint IS NULL
)
