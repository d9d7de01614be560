-- Each quarter's parked days, for the cells in `stale`. A day's loss counts if the two days
-- before it were parked too, since the voltage still relaxes on the first.
WITH parked AS (
    SELECT
        cell_id, method, date, first_day, parked_soc_std,
        date_trunc('quarter', date)::DATE AS quarter,
        lag(parked_soc) OVER own - parked_soc AS loss,
        (discharged_ah - charged_ah) / rated_capacity_ah AS drain,
        lag(date, 2) OVER own = date - 2 AS settled,
        lag(date, 3) OVER own IS DISTINCT FROM date - 3 OR date = quarter AS begins
    FROM usage_daily JOIN stale USING (cell_id, method)
    WHERE parked_soc IS NOT NULL AND date >= start_date
        AND date >= date_trunc('quarter', getvariable('first_stale_day')::DATE)::DATE - 3
    WINDOW own AS (PARTITION BY cell_id, method ORDER BY date)
)
SELECT
    cell_id, method, quarter,
    count(*) AS parked_days,
    count(*) FILTER (begins) AS rests,
    avg(loss) AS loss, avg(drain) AS drain, avg(parked_soc_std) AS soc_std
FROM parked
WHERE settled AND quarter >= date_trunc('quarter', first_day)
GROUP BY cell_id, method, quarter
