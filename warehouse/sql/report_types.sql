SELECT
    cell_type, any_value(notes) AS notes,
    list(soc ORDER BY soc) AS soc,
    list(round(ocv_v, 4) ORDER BY soc) AS ocv_v
FROM ocv_latest JOIN models_latest USING (cell_type)
WHERE cell_id IS NULL
GROUP BY cell_type
