-- An id names the alerts of that cell, pack or type, and those that concern that cell.
UPDATE alert_log
SET acknowledged_at = coalesce(acknowledged_at, now()), note = coalesce($note, note)
WHERE cleared_at IS NULL AND kind = coalesce($kind, kind)
    AND list_has_any(list_append(cell_ids, subject), $cell_ids)
RETURNING list_append(cell_ids, subject) AS cell_id, kind
