SELECT
    sum(usable_energy_wh) / 1000 AS kwh,
    sum(power_w) / 1000 AS kw,
    (SELECT count(DISTINCT subject) FROM alerts WHERE list_contains(?, kind)) AS unsafe,
    (SELECT count(*) FROM warranty_status WHERE status = 'claim_due') AS due,
    (SELECT coalesce(sum(cells), 0) FROM (
        SELECT max(cumulative_cells) AS cells FROM replacements
        WHERE quarter <= (SELECT min(quarter) + INTERVAL 1 YEAR FROM replacements)
    )) AS replaced
FROM pack_energy
WHERE method = 'smoother';
