SELECT cell_id, kind, message FROM alerts ORDER BY cell_id, kind
