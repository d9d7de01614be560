-- Each pack's weakest cell and imbalance.
--
-- pack_id: The pack.
-- cells: Cells with an estimate.
-- min_soh: The lowest SOH of a measured cell, a fraction.
-- soh_imbalance: Highest less lowest SOH, a fraction.
-- soc_imbalance: Highest less lowest mean SOC on the pack's last day, a fraction.
SELECT
    pack_id, method,
    count(*) AS cells,
    coalesce(any_value(first_empty), arg_min(cell_id, soh) FILTER (status != 'prior'))
        AS weakest_cell_id,
    min(soh) FILTER (status != 'prior') AS min_soh,
    max(soh) FILTER (status != 'prior') - min_soh AS soh_imbalance,
    max(mean_soc) FILTER (current) - min(mean_soc) FILTER (current) AS soc_imbalance
FROM (SELECT *, date = max(date) OVER (PARTITION BY pack_id, method) AS current FROM cell_health)
LEFT JOIN usage_daily USING (cell_id, method, date)
LEFT JOIN (SELECT pack_id, method, weakest_cell_id AS first_empty FROM pack_energy)
    USING (pack_id, method)
WHERE pack_id IS NOT NULL
GROUP BY pack_id, method
