-- The members' earliest slow curves.
SELECT record, slow_curve FROM evidence SEMI JOIN members USING (cell_id)
WHERE has_test AND slow_curve IS NOT NULL ORDER BY date, cell_id LIMIT 20;
