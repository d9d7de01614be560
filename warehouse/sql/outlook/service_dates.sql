-- The day on which each cell was put into service, if the cell_info file says.
SELECT
    cell_id,
    service_date_of(tags) AS stated_start,
    stated_start IS NULL AND tags['in_service_date'] IS NOT NULL AS unreadable
FROM cells
