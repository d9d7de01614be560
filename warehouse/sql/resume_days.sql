-- For each wanted cell, its last checkpoint before the day from which it has changed.
SELECT cell_id, max(date) AS date
FROM checkpoints JOIN wanted USING (cell_id)
WHERE method = $method AND date < changed_date
GROUP BY cell_id;
