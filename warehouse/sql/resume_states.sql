SELECT cell_id, date, state
FROM checkpoints JOIN wanted USING (cell_id, date)
WHERE method = $method AND date >= $earliest;
