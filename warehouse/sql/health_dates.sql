-- What the members' evidence holds on each date.
SELECT
    date, count(*) FILTER (has_test) AS tests, min(swing_std) AS swing_std, bool_or(has_bms) AS bms
FROM evidence SEMI JOIN members USING (cell_id)
GROUP BY date ORDER BY date;
