-- Incremental capacity along each curve of ocv_latest.
--
-- ocv_v: Open-circuit voltage, V.
-- dqdv_ah_per_v: dQ/dV, Ah per V; null where the curve rises under 0.5 mV for each per cent, which
--   no log resolves.
WITH steps AS (
    SELECT
        cell_type, cell_id, ocv_latest.method, soc, ocv_v, observed,
        coalesce(soh_latest.capacity_ah, models_latest.capacity_ah) AS capacity_ah,
        lead(soc) OVER curve - lag(soc) OVER curve AS soc_step,
        lead(ocv_v) OVER curve - lag(ocv_v) OVER curve AS ocv_step_v
    FROM ocv_latest
    LEFT JOIN soh_latest USING (cell_id, method)
    LEFT JOIN models_latest USING (cell_type)
    WINDOW curve AS (PARTITION BY cell_type, cell_id, ocv_latest.method ORDER BY soc)
)
SELECT
    cell_type, cell_id, method, soc, ocv_v,
    CASE WHEN ocv_step_v > 0.05 * soc_step THEN capacity_ah * soc_step / ocv_step_v END
        AS dqdv_ah_per_v,
    observed
FROM steps
WHERE soc_step IS NOT NULL
