-- Make room for the staged progress, and for the results that come with it. The bound `earliest`
-- lets DuckDB skip all older blocks, so that a night does not scan the history.
CREATE OR REPLACE TEMP TABLE redone AS
SELECT cell_id, method, coalesce(first_date, DATE '0001-01-01') AS first_date FROM staged;
SET VARIABLE earliest = (SELECT min(first_date) FROM redone);

DELETE FROM progress USING redone
WHERE progress.cell_id = redone.cell_id AND progress.method = redone.method;

DELETE FROM ocv_curves USING redone
WHERE ocv_curves.cell_id = redone.cell_id AND ocv_curves.method = redone.method;

DELETE FROM soc USING redone
WHERE soc.cell_id = redone.cell_id AND soc.method = redone.method
    AND soc.timestamp >= redone.first_date::TIMESTAMPTZ
    AND soc.timestamp >= getvariable('earliest')::TIMESTAMPTZ;

DELETE FROM soh USING redone
WHERE soh.cell_id = redone.cell_id AND soh.method = redone.method
    AND soh.date >= redone.first_date
    AND soh.date >= getvariable('earliest');

DELETE FROM usage_daily USING redone
WHERE usage_daily.cell_id = redone.cell_id AND usage_daily.method = redone.method
    AND usage_daily.date >= redone.first_date
    AND usage_daily.date >= getvariable('earliest');

DELETE FROM checkpoints USING redone
WHERE checkpoints.cell_id = redone.cell_id AND checkpoints.method = redone.method
    AND checkpoints.date >= redone.first_date
    AND checkpoints.date >= getvariable('earliest');

DELETE FROM ecm_windows USING redone
WHERE ecm_windows.cell_id = redone.cell_id
    AND ecm_windows.start_time >= redone.first_date::TIMESTAMPTZ
    AND ecm_windows.start_time >= getvariable('earliest')::TIMESTAMPTZ;
