-- The first stage that needs it makes it again, and `pack_days` with it.
DROP TABLE IF EXISTS temp.leaks;

CREATE OR REPLACE TEMP MACRO service_date_of(tags) AS
    try_strptime(regexp_extract(tags['in_service_date'], '^\d{4}-\d\d-\d\d'), '%Y-%m-%d')::DATE;

-- `latest`: each cell's newest health, and the day on which its present history began.
CREATE OR REPLACE TEMP TABLE latest AS
SELECT
    soh_latest.*, cell_type, pack_id, rated_capacity_ah, series,
    coalesce(capacity_std_ah / rated_capacity_ah, soh * window_energy_std_wh / window_energy_wh)
        AS soh_std,
    service_date_of(tags) AS service_date,
    replaced_on IS NOT NULL AS replaced,
    least(coalesce(replaced_on, first_time::DATE), soh_latest.date) AS start_date
FROM soh_latest
JOIN cells USING (cell_id)
LEFT JOIN (
    SELECT cell_id, max(end_time)::DATE AS replaced_on
    FROM health_events WHERE kind = 'replaced' GROUP BY cell_id
) USING (cell_id)
WHERE cell_type IS NOT NULL;

-- `fleet_time`: how far the fleet's data has come. It is not the clock, so that an old archive is
-- not all silent. A few wrong clocks must not set it, so it is the newest time that 5 % of the
-- cells have reached, and two cells at least. Of two cells the later counts, within a year.
CREATE OR REPLACE TEMP TABLE fleet_time AS
WITH ranked AS (
    SELECT last_time, row_number() OVER (ORDER BY last_time DESC) AS place, count(*) OVER () AS n
    FROM cells
    WHERE last_time < now() + INTERVAL 1 DAY OR (SELECT min(last_time) FROM cells) > now()
)
SELECT max(last_time) AS fleet_time
FROM ranked
WHERE place >= least(n, greatest(2, ceil(0.05 * n)))
    OR (n = 2 AND last_time < (SELECT min(last_time) FROM ranked) + INTERVAL 1 YEAR);
