-- The open alerts that nobody has acknowledged and that have yet to reach $target.
SELECT
    alert_id, alerts.cell_id, if(scope = 'pack', subject, pack_id) AS pack_id, kind, alerts.message,
    date::VARCHAR AS date, value, value_std, threshold, unit,
    strftime(first_seen, '%Y-%m-%dT%H:%M:%SZ') AS first_seen, scope, subject, alerts.cell_ids
FROM alert_log
JOIN alerts USING (scope, subject, kind)
LEFT JOIN cells ON cells.cell_id = alerts.cell_id
ANTI JOIN (FROM notifications WHERE target = $target AND delivered) USING (alert_id)
WHERE cleared_at IS NULL AND acknowledged_at IS NULL AND list_contains($kinds, kind)
ORDER BY list_position($kinds, kind), subject
