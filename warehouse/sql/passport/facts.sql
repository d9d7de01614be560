-- One row for each battery in `chosen`. A cell counts from its start, or from its replacement.
WITH members AS (
    SELECT battery_id, kind, cells.*
    FROM chosen JOIN cells ON pack_id = battery_id AND kind = 'pack'
    UNION ALL
    SELECT battery_id, kind, cells.*
    FROM chosen JOIN cells ON cell_id = battery_id AND kind = 'cell'
),
history AS (
    SELECT
        cell_id,
        min(start_date) AS start_date,
        max(last_date) FILTER (measured_days > 0) AS last_measured,
        sum(logged_h) / 24 / (max(last_date) - min(start_date) + 1) AS logged_share,
        sum(discharged_kwh) AS kwh, sum(discharged_ah) AS ah, sum(full_cycles) AS full_cycles,
        arg_max(last_soc, last_date) AS last_soc,
        arg_max(soc_std, last_date) AS last_soc_std,
        arg_min(resistance_ohm, last_date) AS first_ohm,
        arg_min(resistance_std_ohm, last_date) AS first_std_ohm,
        list([mean_day, usable_soh, usable_soh_std] ORDER BY mean_day)
            FILTER (measured_days > 0 AND usable_soh IS NOT NULL) AS curve
    FROM health_history SEMI JOIN members USING (cell_id) WHERE method = $method GROUP BY cell_id
),
hours AS (
    SELECT
        cell_id, sum(COLUMNS('^(cold|hot).*_h$')),
        bool_or(usage_daily.full_cycles IS NULL AND mean_soc IS NOT NULL) AS predates_events
    FROM usage_daily JOIN history USING (cell_id)
    WHERE method = $method AND date >= start_date GROUP BY cell_id
),
counts AS (
    SELECT
        cell_id,
        count(*) FILTER (kind = 'deep_discharge') AS deep_discharges,
        count(*) FILTER (kind = 'over_voltage') AS over_voltages,
        count(*) FILTER (kind = 'over_current') AS over_currents,
        bool_or(kind = 'replaced') AS replaced
    FROM events JOIN history USING (cell_id) WHERE end_time::DATE >= start_date GROUP BY cell_id
),
turns AS (
    SELECT cell_id, flatten(list([start_soc, end_soc] ORDER BY start_time)) AS socs
    FROM cycle_parts JOIN history USING (cell_id)
    WHERE method = $method AND date >= start_date AND start_soc IS NOT NULL GROUP BY cell_id
),
tests AS (
    SELECT cell_id, count(*) AS tests FROM capacity_tests JOIN history USING (cell_id)
    WHERE timestamp::DATE >= start_date GROUP BY cell_id
),
warnings AS (
    SELECT cell_id, list(subject || ': ' || message ORDER BY kind) AS messages
    FROM (SELECT unnest(cell_ids) AS cell_id, subject, kind, message FROM alerts) GROUP BY cell_id
),
own AS (
    SELECT
        battery_id, kind,
        list(cell_id ORDER BY cell_id) AS cell_ids,
        coalesce(sum(series), 0) AS cells_in_series,
        arg_min(
            {cell_type: cell_type, chemistry: chemistry, rated_capacity_ah: rated_capacity_ah,
                model_id: model_id, curve: curve, socs: socs},
            coalesce(usable_capacity_ah, capacity_ah, soh, 0)
        ) AS weakest,
        CASE WHEN count(resistance_ohm) FILTER (status != 'prior') = count(*)
            THEN sum(series * resistance_ohm) END AS resistance_ohm,
        sum(series * resistance_std_ohm) AS resistance_std_ohm,
        sum(series * first_ohm) AS first_ohm,
        sum(series * first_std_ohm) AS first_std_ohm,
        avg(last_soc) AS soc,
        avg(last_soc_std) AS soc_std,
        1 - min(soh) FILTER (status != 'prior') AS capacity_fade,
        arg_min(
            coalesce(capacity_std_ah / rated_capacity_ah, soh * window_energy_std_wh / window_energy_wh),
            soh
        ) AS capacity_fade_std,
        arg_max(basis, list_position(['test', 'deep_cycle', 'fleet', 'bms', 'typical'], basis))
            AS basis,
        arg_min(
            {soh: end_of_life_soh, expected: end_of_life_date, earliest: earliest_date,
                latest: latest_date, reason: soh_forecast.reason},
            (soh_forecast.reason IS DISTINCT FROM 'already at the end of life', end_of_life_date, soh)
        ) FILTER (end_of_life_soh IS NOT NULL) AS end_of_life,
        min(tags['manufacture_date']) AS manufactured,
        min(tags['in_service_date']) AS in_service,
        min(start_date) AS log_begins,
        min(last_measured) AS last_measured,
        least(coalesce(min(logged_share), 0), 1) AS logged_share,
        sum(series * kwh) AS kwh,
        max(ah) AS ah,
        max(full_cycles) AS full_cycles,
        coalesce(bool_or(predates_events), false) AS predates_events,
        max(COLUMNS('^(cold|hot).*_h$')),
        coalesce(max(COLUMNS(['deep_discharges', 'over_voltages', 'over_currents'])), 0),
        coalesce(bool_or(replaced), false) AS replaced,
        coalesce(sum(tests), 0) AS capacity_tests,
        list_sort(list_distinct(flatten(list(coalesce(messages, []))))) AS open_alerts
    FROM members
    LEFT JOIN (FROM soh_latest WHERE method = $method) USING (cell_id)
    LEFT JOIN (FROM soh_forecast WHERE method = $method) AS soh_forecast USING (cell_id)
    LEFT JOIN history USING (cell_id)
    LEFT JOIN hours USING (cell_id)
    LEFT JOIN counts USING (cell_id)
    LEFT JOIN turns USING (cell_id)
    LEFT JOIN tests USING (cell_id)
    LEFT JOIN warnings USING (cell_id)
    GROUP BY battery_id, kind
),
resting AS (
    SELECT battery_id, kind, list(worst ORDER BY worst.quarter) AS self_discharge_evolution
    FROM (
        SELECT
            battery_id, kind,
            arg_max({quarter: quarter, per_month: per_month, std: per_month_std}, per_month)
                AS worst
        FROM members JOIN self_discharge USING (cell_id)
        WHERE method = $method GROUP BY battery_id, kind, quarter
    )
    GROUP BY battery_id, kind
),
energy AS (
    SELECT pack_id AS battery_id, 'pack' AS kind, * FROM pack_energy WHERE method = $method
    UNION ALL BY NAME
    SELECT cell_id AS battery_id, 'cell' AS kind, * FROM cell_energy WHERE method = $method
),
audit AS (
    SELECT
        validation.cell_type,
        count(*) AS audit_tests,
        sqrt(avg(((estimate_ah - capacity_ah) / rated_capacity_ah) ** 2)) AS audit_error,
        avg((abs(estimate_ah - capacity_ah) <= 2 * estimate_std_ah)::INTEGER) AS audit_coverage
    FROM validation JOIN cells USING (cell_id) GROUP BY ALL
)
SELECT
    own.* EXCLUDE (weakest), unnest(weakest), energy.* EXCLUDE (battery_id, kind), anchor,
    coalesce(self_discharge_evolution, []) AS self_discharge_evolution,
    coalesce(audit_tests, 0) AS audit_tests, audit_error, audit_coverage
FROM own
JOIN energy USING (battery_id, kind)
LEFT JOIN resting USING (battery_id, kind)
LEFT JOIN audit ON audit.cell_type = weakest.cell_type
LEFT JOIN (SELECT model_id, max(anchor) AS anchor FROM models GROUP BY ALL) AS model
    ON model.model_id = weakest.model_id
ORDER BY battery_id, kind
