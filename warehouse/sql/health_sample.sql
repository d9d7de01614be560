-- The cells that a type's ageing is learnt from, with a checksum of their days up to $last_date:
-- some of all, and those with the longest tested life, the deepest swing, a BMS, and the least age.
WITH tests AS (
    SELECT cell_id, max(date) AS tested FROM referenced WHERE date <= $last_date GROUP BY cell_id
),
facts AS (
    SELECT
        cell_id, sum(checksum)::BIGINT AS checksum, min(date) AS began,
        max(date) FILTER (has_test) AS tested, min(swing_std) AS swing_std, bool_or(has_bms) AS bms
    FROM evidence SEMI JOIN members USING (cell_id) WHERE date <= $last_date GROUP BY cell_id
),
ranked AS (
    SELECT
        cell_id, checksum, service_date, md5(cell_id) AS lot, swing_std, bms,
        greatest(facts.tested, tests.tested) - began AS tested_days, began - service_date AS age
    FROM facts JOIN members USING (cell_id) LEFT JOIN tests USING (cell_id)
    -- The cells of a string have the same evidence, which counts once.
    QUALIFY row_number() OVER (
        PARTITION BY coalesce(pack_id, cell_id), checksum, tests.cell_id ORDER BY lot
    ) = 1
)
SELECT cell_id, checksum, service_date - DATE '1970-01-01' AS service_day FROM ranked
QUALIFY row_number() OVER (ORDER BY lot) <= $cells
    OR row_number() OVER (ORDER BY tested_days DESC NULLS LAST, lot) <= $cells
    OR row_number() OVER (ORDER BY swing_std NULLS LAST, lot) <= $few
    OR row_number() OVER (ORDER BY bms DESC NULLS LAST, lot) <= $few
    OR row_number() OVER (ORDER BY age NULLS LAST, lot) <= $few
ORDER BY cell_id;
