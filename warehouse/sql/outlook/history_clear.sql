-- Make room for the periods of the cells in `stale`, and drop those of cells that are gone.
DELETE FROM health_history AS own USING stale
WHERE own.cell_id = stale.cell_id AND own.method = stale.method
    AND (own.last_date >= first_day OR first_day = stale.start_date);
DELETE FROM self_discharge AS own USING stale
WHERE own.cell_id = stale.cell_id AND own.method = stale.method
    AND (quarter >= date_trunc('quarter', first_day) OR first_day = start_date);
DELETE FROM health_history AS own
WHERE NOT EXISTS (FROM latest WHERE latest.cell_id = own.cell_id AND latest.method = own.method);
DELETE FROM self_discharge AS own
WHERE NOT EXISTS (FROM latest WHERE latest.cell_id = own.cell_id AND latest.method = own.method);

SET VARIABLE first_stale_day = (SELECT min(first_day) FROM stale);
