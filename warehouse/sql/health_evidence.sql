-- Each wanted cell's evidence from its first_date to its last_date. That of a cell in a string is
-- the mean cell's, so its own difference comes with it.
SELECT
    evidence.* EXCLUDE (method, run_id),
    coalesce(capacity, 0) AS capacity_apart,
    coalesce(capacity_std, 0) AS capacity_apart_std,
    coalesce(resistance_ohm, 0) AS resistance_apart_ohm
FROM evidence JOIN wanted USING (cell_id)
LEFT JOIN (FROM cell_differences WHERE date BETWEEN $earliest AND $latest) USING (cell_id, date)
WHERE date BETWEEN first_date AND last_date AND date BETWEEN $earliest AND $latest
ORDER BY cell_id, date;
