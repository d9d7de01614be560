DELETE FROM failures WHERE run_id IN (SELECT run_id FROM staged);
DELETE FROM runs WHERE run_id IN (SELECT run_id FROM staged);
