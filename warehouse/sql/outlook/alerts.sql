-- What is found in each cell. An alert is raised when `value` is past `threshold`, in `direction`,
-- by more than $sigmas of its own standard deviations. It then stays open down to half of that
-- margin, so that a figure at the edge is not reported again and again. A null direction needs no
-- such test. `trend` and `leaks` are from estimation/trends.py.
WITH health AS (
    SELECT * FROM latest WHERE method = $method
),
fading AS (
    SELECT
        trend.*,
        median(fade) OVER peers AS peer_fade,
        count(*) OVER peers AS peer_count
    FROM trend JOIN health USING (cell_id)
    WHERE history_days >= $min_history_days
    WINDOW peers AS (PARTITION BY cell_type)
),
-- A pack that logs only its extremes. The limit is halved where the spread has doubled.
spreads AS (
    SELECT
        cell_id, state, max(last_date) AS date,
        median(spread_v) FILTER (is_recent) AS recent_v,
        1.4826 * mad(spread_v) FILTER (is_recent) / sqrt(count(*) FILTER (is_recent)) AS recent_std_v,
        median(spread_v) FILTER (NOT is_recent AND first_date < start_date + 7) AS first_v,
        any_value(limit_v) / if(recent_v > 2 * first_v, 2, 1) AS allowed_v
    FROM (
        SELECT
            cell_id, first_date, last_date, own.start_date, last_date > date - 8 AS is_recent,
            unnest(['at rest', 'under load']) AS state,
            unnest([mean_rest_spread_v, mean_load_spread_v]) AS spread_v,
            unnest([$rest_spread_v, $load_spread_v]) AS limit_v
        FROM health_history AS own JOIN (SELECT cell_id, method, date FROM health) USING (cell_id, method)
        ANTI JOIN (FROM pack_days WHERE in_string) USING (cell_id)
        WHERE coalesce(mean_rest_spread_v, mean_load_spread_v) IS NOT NULL
    )
    WHERE spread_v IS NOT NULL
    GROUP BY cell_id, state
),
-- One sample past a limit may be a glitch of the sensor. It is listed in events, and no more.
breaches AS (
    SELECT
        cell_id, kind, count(*) AS times, max(end_time)::DATE AS date,
        arg_max(value, abs(value - threshold)) AS worst,
        arg_max(threshold, abs(value - threshold)) AS allowed,
        CASE WHEN kind IN ('over_voltage', 'deep_discharge') THEN 'V'
            WHEN kind = 'over_current' THEN 'A' ELSE '°C' END AS unit
    FROM limit_events JOIN cells USING (cell_id) LEFT JOIN health USING (cell_id)
    WHERE samples > 1 AND epoch(end_time) > epoch(last_time) - 86400 * $event_days
        AND start_time::DATE >= coalesce(start_date, first_time::DATE)
    GROUP BY cell_id, kind
),
candidates (cell_id, kind, date, value, value_std, threshold, direction, unit, message) AS (
    SELECT
        cell_id, 'low_soh', date, soh, soh_std AS std, $low_soh,
        -- A cell that is surely worse than most of its type needs no further margin.
        if(soh < $low_soh AND median(soh) OVER (PARTITION BY cell_type) - soh > $sigmas * std, NULL, -1),
        'fraction',
        format('SOH is {:.1f} ± {:.1f} %, under the limit of {:.0f} %.',
            100 * soh, 200 * std, 100 * $low_soh)
    FROM health WHERE status != 'prior'

    UNION ALL SELECT
        cell_id, 'fast_fade', date, fade, fade_std,
        greatest($fast_fade_ratio * peer_fade, $min_fade_per_month), 1, 'fraction per month',
        format('It loses {:.1f} points of SOH a month, where cells of its type lose {:.1f}.',
            100 * fade, 100 * peer_fade)
    FROM fading WHERE peer_count >= 5

    UNION ALL SELECT
        cell_id, 'knee', date, recent_fade, recent_std,
        greatest($knee_ratio * earlier_fade, $min_fade_per_month), 1, 'fraction per month',
        format('Its fade has quickened from {:.1f} to {:.1f} points of SOH a month.',
            100 * earlier_fade, 100 * recent_fade)
    -- A few first days show the estimate settling, and no pace to compare with.
    FROM fading WHERE isfinite(earlier_fade) AND earlier_days >= $min_history_days / 4

    UNION ALL SELECT
        cell_id, 'rising_resistance', date, rise, rise_std, $resistance_rise, 1, 'fraction',
        format('Resistance has risen {:.0f} % in {:.0f} days, from {:.3g} to {:.3g} mΩ.',
            100 * rise, history_days, 1000 * first_ohm, 1000 * last_ohm)
    FROM trend

    UNION ALL SELECT
        cell_id, 'pack_drift', max(date), median(soc_apart) AS drift, median(soc_std),
        sign(drift) * if(bool_and(in_string), $string_soc_drift, $pack_soc_drift), sign(drift), 'fraction of SOC',
        format('Its SOC runs {:.1f} points {} the rest of its pack.',
            100 * abs(drift), if(drift < 0, 'below', 'above'))
    FROM pack_days WHERE method = $method AND peers >= 3 GROUP BY cell_id

    UNION ALL SELECT
        cell_id, 'pack_drift', health.date, soh - median(soh) OVER pack AS apart,
        coalesce(capacity_std, sqrt(2) * own_std), -$pack_soh_drift, -1, 'fraction of SOH',
        format('Its SOH is {:.1f} points below the rest of its pack.', -100 * apart)
    FROM health
    LEFT JOIN (SELECT cell_id, own_std FROM trend) USING (cell_id)
    LEFT JOIN (SELECT cell_id, date, capacity_std FROM cell_differences) USING (cell_id, date)
    WHERE pack_id IS NOT NULL AND status != 'prior'
    WINDOW pack AS (PARTITION BY pack_id)
    QUALIFY count(*) OVER pack >= 3

    UNION ALL SELECT
        cell_id, 'cell_spread', date, recent_v, recent_std_v, allowed_v, 1, 'V ' || state,
        format('Its highest and lowest cell lie {:.0f} mV apart {}{}.', 1000 * recent_v, state,
            coalesce(format(', against {:.0f} mV in its first week', 1000 * first_v), ''))
    FROM spreads

    UNION ALL SELECT
        cell_id, 'current_offset', date, current_offset_a, current_offset_std_a,
        sign(current_offset_a) * $offset_c_rate * rated_capacity_ah, sign(current_offset_a), 'A',
        format('The current sensor reads {:.3g} A too {}.',
            abs(current_offset_a), if(current_offset_a < 0, 'low', 'high'))
    FROM health

    UNION ALL SELECT
        cell_id, 'bms_disagrees', max(last_date), median(bms_error) AS error,
        coalesce(median(soc_std), 0), sign(error) * $bms_error, sign(error), 'fraction of SOC',
        format('Over its last week the BMS''s SOC was {:.1f} points {} our estimate.',
            100 * abs(error), if(error < 0, 'below', 'above'))
    FROM health_history JOIN (SELECT cell_id, method, date FROM health) USING (cell_id, method)
    WHERE last_date > date - 7 GROUP BY cell_id

    UNION ALL SELECT
        cell_id, 'charge_leak', date, fall / 24, fall_std / 24,
        $leak_c_rate / if(in_string, 2, 1), 1, 'C-rate',
        format('It falls behind its pack by {:.1f} % of its charge a day (C/{:.0f}), which is a '
            || 'sign of an internal short.', 100 * fall, 24 / fall)
    FROM leaks WHERE method = $method AND behind > 0

    -- A smaller surplus is within sensors' offsets, and a larger one is left to current_offset.
    UNION ALL SELECT
        cell_id, 'charge_leak', date, surplus / 24, surplus_std / 24, 4 * $leak_c_rate, 1,
        'C-rate of surplus',
        format('It takes in {:.1f} % of its charge a day (C/{:.0f}) more than its pack and is no '
            || 'fuller. Either it has an internal short, or its current sensor reads high.',
            100 * surplus, 24 / surplus)
    FROM leaks
    WHERE method = $method AND surplus / 24 < $offset_c_rate AND fall > -surplus / 2

    UNION ALL SELECT
        cell_id, kind, date, worst, 0, allowed, NULL, unit,
        format('It {} {:.4g} {}, past the limit of {:.4g} {}. Events in its last {:g} days: {}.',
            if(kind = 'cold_charging', 'was charged at', 'reached'),
            worst, unit, allowed, unit, $event_days, times)
    FROM breaches

    UNION ALL SELECT
        cell_id, sensor, max(date), arg_min(value, fault), 0,
        if(min(fault) IN ('gain', 'voltage_leap'), 1, arg_min(value, fault)), NULL,
        CASE WHEN min(fault) IN ('gain', 'voltage_leap') THEN 'ratio'
            WHEN min(fault) = 'clipped' THEN 'A' ELSE 'days ago' END,
        string_agg(message, ' ' ORDER BY fault)
    FROM (
        SELECT
            *,
            coalesce(nullif(regexp_extract(fault, '^(voltage|temperature)'), ''), 'current')
                || '_sensor' AS sensor
        FROM sensor_faults
        QUALIFY row_number() OVER (PARTITION BY cell_id, fault ORDER BY date DESC) = 1
    )
    GROUP BY cell_id, sensor

    UNION ALL SELECT
        cell_id, 'silent', last_time::DATE, (epoch(fleet_time) - epoch(last_time)) / 86400 AS days,
        0, $silent_days, 1, 'days',
        format('It has sent nothing since {}, {:.0f} days before the rest of the fleet.',
            last_time::DATE, days)
    FROM cells, fleet_time
)
SELECT cell_id, kind, date, value, value_std, threshold, unit, message, $method AS method
FROM candidates
LEFT JOIN (SELECT unnest(cell_ids) AS cell_id, kind, 0.5 AS margin FROM alerts) USING (cell_id, kind)
WHERE isfinite(value) AND (
    direction IS NULL
    OR direction * (value - threshold) > coalesce(margin, 1) * $sigmas * value_std
)
QUALIFY row_number() OVER (PARTITION BY cell_id, kind ORDER BY unit) = 1
ORDER BY cell_id, kind
