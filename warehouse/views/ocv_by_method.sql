-- The newest curve of each cell type by each method that backfill-ocv --method has run.
--
-- method: The method that fitted the curve.
-- model_id: The model that was learnt in the same run and gave the SOC; see models.
-- observed: Whether the method had data at this SOC.
SELECT
    ocv_curves.cell_type, method, model_id, temperature_c, soc, ocv_v, ocv_std_v, observed
FROM ocv_curves JOIN models USING (model_id)
WHERE cell_id IS NULL AND method IS NOT NULL
QUALIFY version = max(version) OVER (PARTITION BY ocv_curves.cell_type, method)
