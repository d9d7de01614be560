-- The cells of each pack, with one cell's energy and power, and their SOC on the newest day that
-- all of them logged alike.
WITH sizes AS (
    SELECT pack_id, count(*) AS pack_size FROM cells WHERE pack_id IS NOT NULL GROUP BY pack_id
),
together AS (
    SELECT pack_id, method, max(date) AS date
    FROM pack_days JOIN sizes USING (pack_id) WHERE peers = pack_size GROUP BY ALL
)
SELECT
    pack_id, method, cell_id, cell_type, latest.date, pack_size, series, capacity_ah,
    own.usable_capacity_ah AS usable_ah,
    own.usable_capacity_std_ah AS usable_std_ah,
    own.usable_energy_wh / series AS energy_wh,
    own.usable_energy_std_wh / series AS energy_std_wh,
    own.power_w / series AS power_w,
    own.power_std_w / series AS power_std_w,
    contains(own.reason, 'power: ') AS lacks_limit,
    own.window_energy_wh, own.window_energy_std_wh,
    own.round_trip_efficiency, own.round_trip_efficiency_std,
    certified_energy_wh, certified_by, self_discharge_per_month, self_discharge_std,
    mean_soc AS soc, soc_std,
    coalesce(capacity_std, own.usable_energy_std_wh / own.usable_energy_wh) AS apart_std
FROM latest
JOIN sizes USING (pack_id)
JOIN cell_energy AS own USING (cell_id, method)
LEFT JOIN (
    SELECT cell_id, method, mean_soc, soc_std
    FROM pack_days JOIN together USING (pack_id, method, date)
) USING (cell_id, method)
LEFT JOIN (
    SELECT cell_id, 'smoother' AS method, arg_max(capacity_std, date) AS capacity_std
    FROM cell_differences GROUP BY ALL
) USING (cell_id, method)
ORDER BY pack_id, method, cell_id
