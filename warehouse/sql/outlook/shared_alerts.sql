-- The rows of `alerts`, from each cell's own `findings`. One cause gives one alert: what all the
-- cells of a pack show, or over three of them, is said once for the pack. A fault of the sensors
-- that all batteries of a type show, three at least, is said once for the type.
WITH sized AS (
    SELECT
        cell_id, pack_id, cell_type,
        count(*) OVER (PARTITION BY pack_id) AS pack_size,
        count(*) OVER (PARTITION BY cell_type) AS type_size,
        count(DISTINCT coalesce(pack_id, cell_id)) OVER (PARTITION BY cell_type) AS batteries
    FROM cells
),
ranked AS (
    SELECT
        *,
        abs(value - threshold) AS excess,
        -- Among cells that differ from their pack, up to three that do so far more keep their own.
        kind IN ('pack_drift', 'charge_leak')
            AND rank() OVER (alike ORDER BY abs(value) DESC) <= 3
            AND abs(value) > 1.5 * median(abs(value)) OVER alike
            OR kind = 'pack_drift' AND count(*) OVER alike <= 3 AS stands_out
    FROM findings JOIN sized USING (cell_id)
    WINDOW alike AS (PARTITION BY pack_id, kind, unit, sign(value))
),
scoped AS (
    SELECT
        *,
        count(*) FILTER (NOT stands_out) OVER (PARTITION BY pack_id, kind) AS in_pack,
        CASE
            WHEN regexp_matches(kind, '_sensor$|^current_offset$|^bms_disagrees$') AND batteries >= 3
                AND count(*) OVER (PARTITION BY cell_type, kind) = type_size
                AND cell_type IS NOT NULL THEN 'type'
            WHEN pack_id IS NOT NULL AND NOT stands_out
                AND in_pack > least(3, greatest(pack_size - 1, 1)) THEN 'pack'
            ELSE 'cell'
        END AS scope,
        CASE scope WHEN 'type' THEN cell_type WHEN 'pack' THEN pack_id ELSE cell_id END AS subject
    FROM ranked
),
grouped AS (
    SELECT
        scope, subject, kind,
        list(cell_id ORDER BY cell_id) AS cell_ids,
        max(date) AS newest,
        max(excess) > 1.01 * min(excess) AS differ,
        first(scoped ORDER BY excess DESC, cell_id) AS worst
    FROM scoped GROUP BY scope, subject, kind
)
SELECT
    CASE WHEN scope = 'cell' OR list_contains($safety, kind) THEN worst.cell_id END AS cell_id,
    kind, newest AS date, worst.value, worst.value_std, worst.threshold, worst.unit,
    CASE WHEN scope = 'cell' THEN worst.message ELSE format(
        'This holds for {} of the {}''s {} cells{}. {}',
        len(cell_ids), scope, if(scope = 'pack', worst.pack_size, worst.type_size),
        if(differ, ', and most for ' || worst.cell_id, ''), worst.message
    ) END AS message,
    worst.method, scope, subject, cell_ids
FROM grouped
ORDER BY subject, kind
