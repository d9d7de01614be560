-- Each cell's logged time in bands of SOC and temperature.
SELECT cell_id, method, soc_from, temperature_from_c, sum(hours) AS hours
FROM exposure_daily
GROUP BY ALL
