-- The newest soh row of each cell and method.
SELECT soh.* FROM soh
SEMI JOIN (SELECT cell_id, method, max(date) AS date FROM soh GROUP BY ALL)
    USING (cell_id, method, date)
