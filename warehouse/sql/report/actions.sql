-- What needs action, most urgent first: the alerts that nobody has acknowledged, and due claims.
WITH actions AS (
    SELECT cell_id, kind, message, first_date AS since, scope, subject
    FROM alert_log WHERE cleared_at IS NULL AND acknowledged_at IS NULL
    UNION ALL
    SELECT
        cell_id, 'claim_due',
        format('SOH is {:.1f} ± {:.1f} %, under the floor of {:.0f} % in the warranty {}.',
            100 * soh, 200 * soh_std, 100 * soh_floor, warranty),
        NULL, 'cell', cell_id
    FROM warranty_status WHERE status = 'claim_due'
)
SELECT
    cell_id, if(scope = 'pack', subject, pack_id) AS pack_id, scope, subject, kind, message, since,
    count(*) OVER () AS total,
    count(*) FILTER (list_contains($safety, kind)) OVER () AS safety_total
FROM actions LEFT JOIN shown USING (cell_id)
ORDER BY list_position($kinds, kind), subject
LIMIT 500
