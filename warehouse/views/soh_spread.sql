-- The spread of SOH in each cell type, whole and by tag.
--
-- tag: The tag's name; null for the whole type.
-- tag_value: The tag's value; null for the whole type.
-- cells: Cells in the group.
-- unmeasured_cells: Those whose status is prior, which the figures leave out.
-- min_soh: Lowest SOH, a fraction.
-- p10_soh: 10th percentile of SOH, a fraction.
-- median_soh: Median SOH, a fraction.
-- p90_soh: 90th percentile of SOH, a fraction.
-- max_soh: Highest SOH, a fraction.
WITH grouped AS (
    SELECT cell_type, method, soh, status, NULL AS tag, NULL AS tag_value FROM cell_health
    UNION ALL
    SELECT cell_type, method, soh, status, unnest(map_keys(tags)), unnest(map_values(tags))
    FROM cell_health
)
SELECT
    cell_type, tag, tag_value, method,
    count(*) AS cells,
    count(*) FILTER (status = 'prior') AS unmeasured_cells,
    min(soh) FILTER (status != 'prior') AS min_soh,
    quantile_cont(soh, 0.1) FILTER (status != 'prior') AS p10_soh,
    median(soh) FILTER (status != 'prior') AS median_soh,
    quantile_cont(soh, 0.9) FILTER (status != 'prior') AS p90_soh,
    max(soh) FILTER (status != 'prior') AS max_soh
FROM grouped
GROUP BY ALL
