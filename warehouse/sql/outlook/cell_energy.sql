-- The rows of cell_energy. `certified` has the energy that fleet.toml declares of each cell type.
-- `highest_c_rate` is the most that any cell of the type has been seen to carry.
WITH young AS (
    SELECT cell_type, method, median(wh_per_soh) AS nominal_wh
    FROM (
        SELECT cell_id, method, arg_min(usable_energy_wh / usable_soh, last_date) AS wh_per_soh
        FROM health_history WHERE usable_soh > 0 GROUP BY ALL
    )
    JOIN latest USING (cell_id, method)
    GROUP BY ALL
),
loads AS (
    SELECT cell_type, max(highest_c_rate) AS highest_c_rate
    FROM health_history JOIN cells USING (cell_id) GROUP BY ALL
),
resting AS (
    SELECT
        cell_id, method,
        arg_max(per_month, quarter) AS self_discharge_per_month,
        arg_max(per_month_std, quarter) AS self_discharge_std
    FROM self_discharge GROUP BY ALL
),
known AS (
    SELECT
        cell_id, method, date, series, cell_type, pack_id, status, reason AS impossible,
        window_energy_wh, window_energy_std_wh,
        CASE WHEN status != 'prior'
            THEN COLUMNS('^(usable_|power_|round_trip_).*') END
    FROM latest
)
SELECT
    cell_id, method, known.date, cell_type, series, highest_c_rate,
    usable_capacity_ah, usable_capacity_std_ah,
    series * usable_energy_wh AS usable_energy_wh,
    series * usable_energy_std_wh AS usable_energy_std_wh,
    coalesce(declared_wh, series * nominal_wh) AS certified_energy_wh,
    CASE WHEN declared_wh IS NOT NULL THEN 'ratings'
        WHEN nominal_wh IS NOT NULL THEN 'rated_capacity' END AS certified_by,
    series * window_energy_wh AS window_energy_wh,
    series * window_energy_std_wh AS window_energy_std_wh,
    series * coalesce(known.window_energy_wh, known.usable_energy_wh) / certified_energy_wh AS soce,
    series * coalesce(known.window_energy_std_wh, known.usable_energy_std_wh) / certified_energy_wh
        AS soce_std,
    series * power_w AS power_w,
    series * power_std_w AS power_std_w,
    round_trip_efficiency, round_trip_efficiency_std,
    self_discharge_per_month, self_discharge_std,
    30.44 * fall AS leak_per_month,
    30.44 * fall_std AS leak_std,
    nullif(concat_ws(
        '; ',
        CASE WHEN impossible IS NOT NULL THEN 'energy: ' || replace(impossible, ';', ',')
            WHEN status = 'prior' THEN 'energy: no day''s data has measured the capacity'
            WHEN known.usable_energy_wh IS NULL AND known.window_energy_wh IS NOT NULL
                THEN 'energy: power and SOC show only the energy in the BMS''s window'
            WHEN known.usable_energy_wh IS NULL THEN 'energy: this method gives none' END,
        CASE WHEN self_discharge_std IS NULL
            THEN 'self-discharge: the log has too few days of unbroken rest' END,
        CASE WHEN fall IS NULL
            THEN 'leak: it needs four days that were logged together with the rest of a pack' END
    ), '') AS reason
FROM known
LEFT JOIN certified USING (cell_type)
LEFT JOIN loads USING (cell_type)
LEFT JOIN young USING (cell_type, method)
LEFT JOIN resting USING (cell_id, method)
LEFT JOIN leaks USING (cell_id, method)
