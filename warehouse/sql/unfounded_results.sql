-- Cells whose staged results go on from a run that is not, or no longer, their latest.
SELECT count(*)
FROM staged
LEFT JOIN progress USING (cell_id, method)
WHERE staged.resumed_run_id IS NOT NULL
    AND staged.resumed_run_id IS DISTINCT FROM progress.run_id;
