-- A straight line through each cell's measured SOH; null where it is far too vague, or rises as no
-- cell does.
--
-- first_date: The first measured day, UTC.
-- last_date: The last measured day, UTC.
-- full_cycles: Equivalent full cycles: logged discharge over the rated capacity.
-- fade_per_month: SOH lost per month, a fraction.
-- fade_per_cycle: SOH lost per equivalent full cycle, a fraction.
WITH days AS (
    SELECT
        cell_id, method, date, soh, status,
        coalesce(retained_std * soh, capacity_std_ah / rated_capacity_ah) AS std,
        sum(coalesce(discharged_ah / rated_capacity_ah, full_cycles))
            OVER (PARTITION BY cell_id, method ORDER BY date) AS cycles
    FROM soh
    JOIN usage_daily USING (cell_id, method, date)
    JOIN cells USING (cell_id)
),
lines AS (
    SELECT
        cell_id, method,
        min(date) AS first_date,
        max(date) AS last_date,
        max(cycles) AS full_cycles,
        -30.44 * regr_slope(soh, date - DATE '1970-01-01') AS per_month,
        -regr_slope(soh, cycles) AS per_cycle,
        -- Successive estimates share their errors, so a slope is only as good as its two ends.
        sqrt(2 * avg(std ** 2) + var_pop(soh) * (1 - coalesce(regr_r2(soh, cycles), 0))) AS ends,
        30.44 * ends / nullif(last_date - first_date, 0) AS per_month_std,
        ends / nullif(full_cycles - min(cycles), 0) AS per_cycle_std,
        count(*) > 2 AND NOT coalesce(per_month < -0.02 OR per_month_std > 0.05 + per_month, false)
            AS is_telling
    FROM days
    WHERE status = 'measured'
    GROUP BY cell_id, method
)
SELECT
    cell_id, method, first_date, last_date, full_cycles,
    CASE WHEN is_telling THEN per_month END AS fade_per_month,
    CASE WHEN is_telling THEN per_cycle END AS fade_per_cycle,
    CASE WHEN is_telling THEN per_month_std END AS fade_per_month_std,
    CASE WHEN is_telling THEN per_cycle_std END AS fade_per_cycle_std
FROM lines
