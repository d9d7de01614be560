-- `pack_days`: each cell's last eight days beside those of its pack. Charge is a share of the
-- rated capacity. A day is comparable if the cell logged about as long as its pack did, and moved
-- about as much charge. In a series string the differences have their own, smaller errors.
CREATE OR REPLACE TEMP TABLE pack_days AS
WITH days AS (
    SELECT
        cell_id, method, pack_id, cell_type, mean_soc, logged_h,
        coalesce(apart.soc_std, own.soc_std) AS soc_std,
        last_date AS date,
        apart.soc IS NOT NULL AS in_string,
        coalesce(-apart.soc, (1 - mean_soc) * latest.soh) AS missing,
        (charged_ah - discharged_ah) / rated_capacity_ah AS taken,
        (charged_ah + discharged_ah) / rated_capacity_ah AS moved
    FROM health_history AS own
    JOIN latest USING (cell_id, method)
    LEFT JOIN (
        SELECT cell_id, 'smoother' AS method, date AS last_date, soc, soc_std FROM cell_differences
    ) AS apart USING (cell_id, method, last_date)
    WHERE pack_id IS NOT NULL AND last_date > latest.date - 8 AND mean_soc IS NOT NULL
),
usual AS (
    SELECT pack_id, method, date, median(logged_h) AS usual_h, median(moved) AS usual_moved
    FROM days GROUP BY ALL
),
comparable AS (
    SELECT days.* FROM days JOIN usual USING (pack_id, method, date)
    WHERE abs(logged_h - usual_h) < 0.5 AND abs(moved - usual_moved) < 0.1 * (1 + usual_moved)
),
medians AS (
    SELECT
        pack_id, method, date, count(*) AS peers, median(mean_soc) AS pack_soc,
        median(missing) AS pack_missing, median(taken) AS pack_taken
    FROM comparable GROUP BY ALL
)
SELECT
    cell_id, method, pack_id, cell_type, date, peers, mean_soc, logged_h, in_string,
    coalesce(soc_std, 0.01) AS soc_std,
    if(in_string, -missing, mean_soc - pack_soc) AS soc_apart,
    missing - pack_missing AS missing_apart,
    taken - pack_taken AS taken_apart
FROM comparable JOIN medians USING (pack_id, method, date);
