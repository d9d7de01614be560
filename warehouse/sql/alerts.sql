-- The open alerts. `trend` is the result of health_trend.sql. An alert is raised only when
-- `value` is past `threshold` by more than $sigmas of its own standard deviations.
WITH health AS (
    SELECT * FROM soh_latest JOIN cells USING (cell_id) WHERE method = $method
),
fading AS (
    SELECT
        cell_id, date,
        30.44 * pace AS fade,
        30.44 * sqrt(2) * own_std / history_days AS fade_std,
        30.44 * recent_pace AS recent_fade,
        30.44 * sqrt(2) * own_std / recent_days AS recent_std,
        30.44 * earlier_pace AS earlier_fade,
        median(fade) OVER peers AS peer_fade,
        count(*) OVER peers AS peer_count
    FROM trend JOIN cells USING (cell_id)
    WHERE method = $method AND history_days >= $min_history_days
    WINDOW peers AS (PARTITION BY cell_type)
),
last_week AS (
    SELECT usage_daily.*, pack_id
    FROM usage_daily JOIN cells USING (cell_id)
    WHERE method = $method AND date > last_time::DATE - 7
),
beside_pack AS (
    -- Days are comparable only if the cell logged about as much of them as its pack did.
    SELECT cell_id, date, soc_std, mean_soc - median(mean_soc) OVER pack AS apart
    FROM last_week
    WHERE pack_id IS NOT NULL
    WINDOW pack AS (PARTITION BY pack_id, date)
    QUALIFY count(*) OVER pack >= 3 AND abs(logged_h - median(logged_h) OVER pack) < 0.5
),
candidates (cell_id, kind, date, value, value_std, threshold, direction, unit, message) AS (
    SELECT
        cell_id, 'low_soh', date, soh, capacity_std_ah / rated_capacity_ah AS std, $low_soh, -1,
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
    FROM fading WHERE isfinite(earlier_fade)

    UNION ALL SELECT
        cell_id, 'rising_resistance', date, resistance_ohm / first_resistance_ohm - 1 AS rise,
        sqrt(2) * resistance_std_ohm / first_resistance_ohm, $resistance_rise, 1, 'fraction',
        format('Resistance has risen {:.0f} % in {} days, from {:.3g} to {:.3g} mΩ.',
            100 * rise, history_days, 1000 * first_resistance_ohm, 1000 * resistance_ohm)
    FROM trend WHERE method = $method

    UNION ALL SELECT
        cell_id, 'pack_drift', max(date), median(apart) AS drift, coalesce(median(soc_std), 0),
        sign(drift) * $pack_soc_drift, sign(drift), 'fraction of SOC',
        format('Its SOC runs {:.1f} points {} the rest of its pack.',
            100 * abs(drift), if(drift < 0, 'below', 'above'))
    FROM beside_pack GROUP BY cell_id

    UNION ALL SELECT
        cell_id, 'pack_drift', health.date, soh - median(soh) OVER pack AS apart,
        sqrt(2) * own_std, -$pack_soh_drift, -1, 'fraction of SOH',
        format('Its SOH is {:.1f} points below the rest of its pack.', -100 * apart)
    FROM health JOIN trend USING (cell_id, method)
    WHERE pack_id IS NOT NULL AND status != 'prior'
    WINDOW pack AS (PARTITION BY pack_id)
    QUALIFY count(*) OVER pack >= 3

    UNION ALL SELECT
        cell_id, 'current_offset', date, current_offset_a, current_offset_std_a,
        sign(current_offset_a) * $offset_c_rate * rated_capacity_ah, sign(current_offset_a), 'A',
        format('The current sensor reads {:.3g} A too {}.',
            abs(current_offset_a), if(current_offset_a < 0, 'low', 'high'))
    FROM health

    UNION ALL SELECT
        cell_id, 'bms_disagrees', max(date), median(bms_error) AS error,
        coalesce(median(soc_std), 0), sign(error) * $bms_error, sign(error), 'fraction of SOC',
        format('Over its last week the BMS''s SOC was {:.1f} points {} our estimate.',
            100 * abs(error), if(error < 0, 'below', 'above'))
    FROM last_week GROUP BY cell_id

    -- Against the fleet's newest data, so that an old archive is not all silent, and a high
    -- quantile of it, so that one clock set in the future does not silence the rest.
    UNION ALL SELECT
        cell_id, 'silent', last_time::DATE,
        (quantile_disc(epoch(last_time), 0.95) OVER () - epoch(last_time)) / 86400 AS days, 0,
        $silent_days, 1, 'days',
        format('It has sent nothing since {}, {:.0f} days before the rest of the fleet.',
            last_time::DATE, days)
    FROM cells
)
SELECT
    cell_id, kind, date, value::DOUBLE AS value, value_std::DOUBLE AS value_std,
    threshold::DOUBLE AS threshold, unit, message, $method AS method, $run_id AS run_id
FROM candidates
WHERE isfinite(value) AND direction * (value - threshold) > $sigmas * value_std
QUALIFY row_number() OVER (PARTITION BY cell_id, kind ORDER BY unit) = 1
ORDER BY cell_id, kind
