-- The view of each pack from place $start up to $stop in pack_list.sql, as JSON.
WITH packs AS (
    SELECT * EXCLUDE (method, run_id) FROM pack_energy WHERE method = $method
    ORDER BY pack_id LIMIT $stop - $start OFFSET $start
),
-- How much fuller each cell is than its pack: by day in a series string, and else by period.
apart AS (
    SELECT cell_id, list([day, round(soc, 4)] ORDER BY day) AS apart
    FROM (
        SELECT cell_id, avg(date - DATE '1970-01-01') AS day, avg(soc) AS soc
        FROM (
            SELECT *, ntile(150) OVER (PARTITION BY cell_id ORDER BY date) AS part
            FROM cell_differences SEMI JOIN (FROM shown SEMI JOIN packs USING (pack_id)) USING (cell_id)
        )
        GROUP BY cell_id, part
        UNION ALL
        SELECT
            cell_id, round(mean_day),
            mean_soc - median(mean_soc) OVER (PARTITION BY pack_id, first_date, last_date)
        FROM health_history JOIN (SELECT cell_id, pack_id FROM shown) USING (cell_id)
        SEMI JOIN packs USING (pack_id)
        ANTI JOIN cell_differences USING (cell_id)
        WHERE method = $method AND mean_soc IS NOT NULL
    )
    GROUP BY cell_id
),
members AS (
    SELECT
        pack_id,
        list({
            cell_id: shown.cell_id, soh: round(shown.soh, 4), soh_std: round(shown.soh_std, 4),
            soc: round(mean_soc, 4), soc_std: round(soc_std, 4),
            leak: round(leak_per_month, 4), leak_std: round(leak_std, 4), apart: apart
        } ORDER BY place) AS members
    FROM shown
    SEMI JOIN packs USING (pack_id)
    LEFT JOIN apart USING (cell_id)
    LEFT JOIN (FROM cell_energy WHERE method = $method) USING (cell_id)
    LEFT JOIN (
        SELECT cell_id, last_date, mean_soc, soc_std FROM health_history WHERE method = $method
    ) AS days ON days.cell_id = shown.cell_id AND last_date = shown.date
    GROUP BY pack_id
)
SELECT to_json({energy: packs, members: members, alerts: alerts})
FROM packs
JOIN members USING (pack_id)
LEFT JOIN (
    SELECT
        if(scope = 'pack', subject, pack_id) AS pack_id,
        list(if(scope = 'pack', '', subject || ': ') || message ORDER BY kind, subject) AS alerts
    FROM alerts LEFT JOIN shown USING (cell_id) GROUP BY ALL
) AS own_alerts USING (pack_id)
ORDER BY pack_id
