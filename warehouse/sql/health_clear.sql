-- Make room for the health of the wanted cells from their first_date on.
SET VARIABLE earliest = (SELECT min(first_date) FROM wanted);
DELETE FROM soh AS own USING wanted
WHERE own.cell_id = wanted.cell_id AND own.method = wanted.method
    AND own.date >= greatest(first_date, evidence_date) AND own.date >= getvariable('earliest');
DELETE FROM health_states AS own USING wanted
WHERE own.cell_id = wanted.cell_id AND NOT coalesce(list_contains(kept_state_dates, own.date), false);
DELETE FROM degradation_modes AS own USING wanted
WHERE own.cell_id = wanted.cell_id AND own.date >= first_date;
DELETE FROM capacity_tests AS own USING wanted
WHERE own.cell_id = wanted.cell_id AND (own.timestamp::DATE >= first_date OR origin = 'reference');
DELETE FROM health_events AS own USING wanted
WHERE own.cell_id = wanted.cell_id AND own.end_time::DATE >= first_event_date;
DELETE FROM sensor_faults AS own USING wanted WHERE own.cell_id = wanted.cell_id;
