SELECT
    date,
    round(quantile_cont(soh, 0.1) FILTER (status != 'prior'), 4) AS low,
    round(median(soh) FILTER (status != 'prior'), 4) AS middle,
    round(quantile_cont(soh, 0.9) FILTER (status != 'prior'), 4) AS high
FROM soh
WHERE method = $method
GROUP BY date
ORDER BY date
