-- The view of each cell from place $start up to $stop, as JSON. Plots are rows of numbers that
-- begin with a day or a minute since 1970.
WITH own AS (FROM shown WHERE place >= $start AND place < $stop),
periods AS (FROM health_history SEMI JOIN own USING (cell_id) WHERE method = $method),
health AS (
    SELECT
        cell_id,
        round(sum(full_cycles), 1) AS full_cycles,
        list([
            round(mean_day, 1), round(soh, 4), round(soh_std, 4), round(resistance_ohm, 7),
            round(resistance_std_ohm, 7), measured_days, round(usable_soh, 4),
            round(usable_soh_std, 4)
        ]) FILTER (days > 0) AS health,
        list([round(mean_day, 1), round(mean_rest_spread_v, 4), round(mean_load_spread_v, 4)])
            FILTER (coalesce(mean_rest_spread_v, mean_load_spread_v) IS NOT NULL) AS spread
    FROM periods GROUP BY cell_id
),
outlook AS (
    SELECT
        cell_id,
        list([month - DATE '1970-01-01', round(soh, 3), round(low_soh, 3), round(high_soh, 3)])
            AS outlook
    FROM soh_outlook SEMI JOIN own USING (cell_id) WHERE $method = $alerts_method GROUP BY cell_id
),
modes AS (
    SELECT
        cell_id,
        max_by([
            date - DATE '1970-01-01', round(lithium_loss, 4), round(lithium_loss_std, 4),
            round(positive_loss, 4), round(positive_loss_std, 4),
            round(negative_loss, 4), round(negative_loss_std, 4)
        ], date, 100) AS modes
    FROM degradation_modes SEMI JOIN own USING (cell_id)
    WHERE coalesce(lithium_loss, positive_loss, negative_loss) IS NOT NULL
    GROUP BY cell_id
),
quarter_hours AS (
    SELECT
        cell_id,
        arg_min([epoch(timestamp) // 60, round(soc, 3), round(bms_soc, 3)], timestamp) AS point
    FROM soc JOIN own USING (cell_id)
    WHERE method = $method AND timestamp > $earliest AND timestamp > last_time - INTERVAL 72 HOUR
    GROUP BY cell_id, floor(epoch(timestamp) / 900)
),
charge AS (SELECT cell_id, list(point) AS soc FROM quarter_hours GROUP BY cell_id),
curves AS (
    SELECT cell_id, list([soc, round(ocv_v, 4)]) FILTER (observed) AS curve
    FROM ocv_latest SEMI JOIN own USING (cell_id) WHERE method = $method GROUP BY cell_id
),
bands AS (
    SELECT cell_id, list([soc_from, temperature_from_c, round(hours, 1)]) AS exposure
    FROM (
        SELECT cell_id, soc_from, temperature_from_c, sum(hours) AS hours
        FROM exposure_daily JOIN own USING (cell_id)
        WHERE method = $method AND exposure_daily.date > $earliest::DATE - 30
            AND exposure_daily.date > own.date - 30
        GROUP BY ALL
    )
    GROUP BY cell_id
),
happenings AS (
    SELECT
        cell_id,
        max_by(
            {kind: kind, start: strftime(start_time, '%Y-%m-%d %H:%M'), value: value},
            start_time, 10
        ) AS events
    FROM events SEMI JOIN own USING (cell_id) GROUP BY cell_id
),
warnings AS (
    SELECT
        cell_id,
        list({kind: kind, message: message, since: first_date, note: note,
            acknowledged: acknowledged_at::DATE} ORDER BY kind) AS alerts
    FROM concerns SEMI JOIN own USING (cell_id) GROUP BY cell_id
),
terms AS (
    SELECT
        cell_id,
        list({warranty: warranty, status: status, end_date: end_date, reason: reason,
            now: round(probability_now, 3), by_end: round(probability_by_end, 3)}
            ORDER BY warranty) AS warranties
    FROM warranty_status SEMI JOIN own USING (cell_id) GROUP BY cell_id
)
SELECT to_json({
    energy: energy, forecast: forecast, full_cycles: full_cycles, series: series,
    resistance_ohm: resistance_ohm, resistance_std_ohm: resistance_std_ohm,
    health: list_sort(health), spread: list_sort(spread),
    outlook: list_sort(outlook), modes: list_sort(modes),
    soc: list_sort(soc), curve: list_sort(curve), exposure: exposure,
    explanation: explanation, events: events, alerts: alerts, warranties: warranties
})
FROM own
LEFT JOIN (SELECT * EXCLUDE (method, date, run_id) FROM cell_energy WHERE method = $method)
    AS energy USING (cell_id)
LEFT JOIN (
    SELECT cell_id, earliest_date, latest_date, reason FROM soh_forecast WHERE method = $method
) AS forecast USING (cell_id)
LEFT JOIN (
    SELECT cell_id, arg_max(explanation, date) AS explanation
    FROM health_states SEMI JOIN own USING (cell_id) WHERE method = $method GROUP BY cell_id
) USING (cell_id)
LEFT JOIN health USING (cell_id)
LEFT JOIN outlook USING (cell_id)
LEFT JOIN modes USING (cell_id)
LEFT JOIN charge USING (cell_id)
LEFT JOIN curves USING (cell_id)
LEFT JOIN bands USING (cell_id)
LEFT JOIN happenings USING (cell_id)
LEFT JOIN warnings USING (cell_id)
LEFT JOIN terms USING (cell_id)
ORDER BY place
