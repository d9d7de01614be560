SELECT
    NULL::VARCHAR AS source,
    NULL::VARCHAR AS reason,
    NULL::VARCHAR AS cell_id,
    NULL::VARCHAR AS timestamp,
    NULL::VARCHAR AS current_a,
    NULL::VARCHAR AS voltage_v,
    NULL::VARCHAR AS temperature_c,
    NULL::VARCHAR AS bms_soc
LIMIT 0;
