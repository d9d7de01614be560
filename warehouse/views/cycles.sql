-- Each charge and each discharge of 2 % of the rated capacity or more.
--
-- kind: charge or discharge.
-- charge_ah: Net charge moved, Ah. Gaps in the log count for nothing.
-- energy_wh: Net energy moved in one cell, Wh; times cells.series for a pack.
-- depth: The change of SOC, a fraction.
-- mean_c_rate: Mean current while not at rest, as a C-rate.
WITH marked AS (
    SELECT
        *,
        date > lag(date) OVER own AND sign(charge_ah) = sign(lag(charge_ah) OVER own)
            AND epoch(start_time) - epoch(lag(end_time) OVER own) <= 1800 AS continues
    FROM cycle_parts
    WINDOW own AS (PARTITION BY cell_id, method ORDER BY start_time)
),
numbered AS (
    SELECT *, count(CASE WHEN continues THEN NULL ELSE 1 END) OVER own AS number
    FROM marked
    WINDOW own AS (PARTITION BY cell_id, method ORDER BY start_time)
),
joined AS (
    SELECT
        cell_id, method,
        min(start_time) AS start_time,
        max(end_time) AS end_time,
        sum(charge_ah) AS charge_ah,
        sum(energy_wh) AS energy_wh,
        arg_min(start_soc, start_time) AS start_soc,
        arg_max(end_soc, start_time) AS end_soc,
        sum(active_h) AS active_h,
        max(peak_c_rate) AS peak_c_rate,
        sum(mean_temperature_c * active_h)
            / sum(active_h) FILTER (mean_temperature_c IS NOT NULL) AS mean_temperature_c
    FROM numbered
    GROUP BY cell_id, method, number
)
SELECT
    cell_id, method,
    CASE WHEN charge_ah > 0 THEN 'charge' ELSE 'discharge' END AS kind,
    start_time, end_time,
    abs(charge_ah) AS charge_ah,
    abs(energy_wh) AS energy_wh,
    start_soc, end_soc,
    abs(end_soc - start_soc) AS depth,
    abs(charge_ah) / active_h / rated_capacity_ah AS mean_c_rate,
    peak_c_rate, mean_temperature_c
FROM joined JOIN cells USING (cell_id)
WHERE abs(joined.charge_ah) >= 0.02 * rated_capacity_ah
