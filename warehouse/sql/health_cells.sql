-- The cells of one type that have evidence, each with its newest state.
SELECT
    cell_id, pack_id, first_time::DATE AS first_date, last_date,
    try_strptime(regexp_extract(tags['in_service_date'], '^\d{4}-\d\d-\d\d'), '%Y-%m-%d')::DATE
        AS service_date,
    states.date AS state_date, path_id, tests_id, after_test, test_state_date
FROM cells
JOIN progress USING (cell_id)
LEFT JOIN (
    SELECT
        cell_id, date, path_id, tests_id, after_test,
        max(date) FILTER (after_test) OVER (PARTITION BY cell_id) AS test_state_date
    FROM health_states
    QUALIFY date = max(date) OVER (PARTITION BY cell_id)
) AS states USING (cell_id)
WHERE cell_type = $cell_type AND method = $method AND last_date IS NOT NULL
ORDER BY cell_id;
