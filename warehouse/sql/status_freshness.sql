SELECT
    count(*) AS cells,
    strftime(max(last_time), '%Y-%m-%d %H:%M') AS newest,
    (epoch(now()) - epoch(max(last_time))) / 86400 AS age_days,
    count(*) FILTER (last_date IS NULL OR last_date < last_time::DATE) AS behind,
    (SELECT count(*) FROM alerts) AS alerts
FROM cells
LEFT JOIN (SELECT cell_id, max(last_date) AS last_date FROM progress GROUP BY ALL) USING (cell_id)
