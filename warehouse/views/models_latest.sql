-- The model in use for each cell type.
SELECT * FROM models
QUALIFY version = max(version) OVER (PARTITION BY cell_type)
