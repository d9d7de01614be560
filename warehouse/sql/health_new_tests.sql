-- The wanted cells that have a test after the day of their newest state.
SELECT DISTINCT cell_id FROM (
    SELECT cell_id, date FROM evidence WHERE has_test AND date > $earliest
    UNION ALL SELECT cell_id, date FROM referenced
) JOIN wanted USING (cell_id)
WHERE date > state_date;
