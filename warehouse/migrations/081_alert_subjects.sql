UPDATE alerts SET scope = 'cell', subject = cell_id, cell_ids = [cell_id];
UPDATE alert_log SET scope = 'cell', subject = cell_id, cell_ids = [cell_id];
-- The next refresh sums every history again, with its new columns.
UPDATE health_history SET period_days = 0;
DELETE FROM step_inputs;
