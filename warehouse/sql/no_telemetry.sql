SELECT
    NULL::VARCHAR AS cell_id,
    NULL::TIMESTAMPTZ AS timestamp,
    NULL::DOUBLE AS current_a,
    NULL::DOUBLE AS voltage_v,
    NULL::DOUBLE AS temperature_c,
    NULL::DOUBLE AS bms_soc
LIMIT 0;
