-- Each cell's plots as JSON: at most 150 days of health, evenly spread, and three days of SOC.
WITH days AS (
    SELECT soh.*, capacity_std_ah / rated_capacity_ah AS soh_std
    FROM soh JOIN cells USING (cell_id)
    WHERE method = $method
    QUALIFY (row_number() OVER (PARTITION BY cell_id ORDER BY date DESC) - 1)
        % ceil(count(*) OVER (PARTITION BY cell_id) / 150)::INTEGER = 0
),
health AS (
    SELECT
        cell_id,
        list([
            date - DATE '1970-01-01', round(soh, 4), round(soh_std, 4),
            round(resistance_ohm, 7), round(resistance_std_ohm, 7), (status = 'measured')::INTEGER
        ]) AS health
    FROM days GROUP BY cell_id
),
quarter_hours AS (
    SELECT
        cell_id,
        arg_min([epoch(timestamp) // 60, round(soc, 3), round(bms_soc, 3)], timestamp) AS point
    FROM soc JOIN cells USING (cell_id)
    WHERE method = $method AND epoch(timestamp) > epoch(last_time) - 3 * 86400
    GROUP BY cell_id, floor(epoch(timestamp) / 900)
),
charge AS (SELECT cell_id, list(point) AS soc FROM quarter_hours GROUP BY cell_id),
curves AS (
    SELECT cell_id, list([soc, round(ocv_v, 4), observed::INTEGER]) AS curve
    FROM ocv_latest WHERE method = $method GROUP BY cell_id
)
SELECT to_json({'health': list_sort(health), 'soc': list_sort(soc), 'curve': list_sort(curve)})
FROM cells
LEFT JOIN health USING (cell_id)
LEFT JOIN charge USING (cell_id)
LEFT JOIN curves USING (cell_id)
ORDER BY cell_id
