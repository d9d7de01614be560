SELECT explanation FROM health_states
WHERE cell_id = ? AND explanation IS NOT NULL ORDER BY date DESC LIMIT 1;
