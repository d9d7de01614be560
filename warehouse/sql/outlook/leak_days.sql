-- For `pack_leaks`: the days of the cells that have enough of them in common with their pack.
SELECT
    cell_id, method, bool_and(in_string) OVER own AS in_string,
    dense_rank() OVER (ORDER BY method, cell_type) - 1 AS type_number,
    date AS day, logged_h, soc_std, missing_apart, taken_apart
FROM (
    FROM pack_days WHERE peers >= 2
    QUALIFY count(*) OVER (PARTITION BY cell_id, method) >= $least_days
)
WINDOW own AS (PARTITION BY cell_id, method)
ORDER BY type_number, cell_id, day
