-- The last run of each flow, with its failures.
SELECT
    flow, status, strftime(started_at, '%Y-%m-%d %H:%M') AS started, message,
    (
        SELECT list(concat_ws(': ', coalesce(cell_id, cell_type), failures.message))
        FROM failures WHERE failures.run_id = runs.run_id
    ) AS failures
FROM runs
QUALIFY row_number() OVER (PARTITION BY flow ORDER BY started_at DESC) = 1
ORDER BY started_at
