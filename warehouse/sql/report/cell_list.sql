SELECT
    cell_id, cell_type, pack_id, coalesce(basis, status) AS basis, last_time::DATE AS last_date,
    round(soh, 4) AS soh,
    round(soh_std, 4) AS soh_std,
    round(coalesce(usable_energy_wh, window_energy_wh), 2) AS energy_wh,
    round(coalesce(usable_energy_std_wh, window_energy_std_wh), 3) AS energy_std_wh,
    end_of_life_date,
    coalesce(kinds, '') AS alerts,
    array_to_string([tag.key || ': ' || tag.value FOR tag IN map_entries(tags)], ' · ') AS tags
FROM shown
LEFT JOIN (FROM cell_energy WHERE method = $method) USING (cell_id)
LEFT JOIN (FROM soh_forecast WHERE method = $method) USING (cell_id)
LEFT JOIN (SELECT cell_id, string_agg(kind, ', ' ORDER BY kind) AS kinds FROM concerns GROUP BY ALL)
    USING (cell_id)
ORDER BY place
