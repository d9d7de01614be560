-- The newest OCV curve of each cell type, and of each cell that has its own.
SELECT * FROM ocv_curves
WHERE cell_id IS NOT NULL OR (method IS NULL AND model_id IN (SELECT model_id FROM models_latest))
