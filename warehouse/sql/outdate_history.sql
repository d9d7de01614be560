-- The periods that hold days which are made again lose their fingerprint. They stay until the
-- history stage replaces them, so that a failure before then leaves no sum short.
UPDATE health_history AS own SET fingerprint = NULL FROM {redone} AS redone
WHERE own.cell_id = redone.cell_id AND own.method = redone.method
    AND own.last_date >= redone.first_date AND own.last_date >= getvariable('earliest');
