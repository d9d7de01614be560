-- Bring alert_log in line with alerts, and give the rows to add for those that are new. The alerts
-- of a cell that was replaced since are closed, so that the new cell's own are sent.
UPDATE alert_log AS own SET cleared_at = now()
WHERE cleared_at IS NULL AND (
    NOT EXISTS (
        FROM alerts
        WHERE (alerts.scope, alerts.subject, alerts.kind) = (own.scope, own.subject, own.kind)
    )
    OR scope = 'cell' AND EXISTS (
        FROM latest JOIN alerts USING (cell_id, method)
        WHERE cell_id = own.cell_id AND kind = own.kind AND replaced
            AND own.last_date < start_date AND alerts.date >= start_date
    )
);

UPDATE alert_log AS own
SET message = alerts.message, last_date = alerts.date, cell_id = alerts.cell_id,
    cell_ids = alerts.cell_ids
FROM alerts
WHERE cleared_at IS NULL
    AND alerts.scope = own.scope AND alerts.subject = own.subject AND alerts.kind = own.kind
    AND (own.message, own.last_date, own.cell_ids) != (alerts.message, alerts.date, alerts.cell_ids);

SELECT
    uuid()::VARCHAR AS alert_id, cell_id, kind, message,
    date AS first_date, date AS last_date, now() AS first_seen, scope, subject, cell_ids
FROM alerts ANTI JOIN (FROM alert_log WHERE cleared_at IS NULL) USING (scope, subject, kind)
