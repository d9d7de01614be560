SELECT
    NULL::VARCHAR AS cell_id,
    NULL::TIMESTAMPTZ AS timestamp,
    NULL::DOUBLE AS current_a,
    NULL::DOUBLE AS voltage_v,
    NULL::DOUBLE AS temperature_c,
    NULL::DOUBLE AS bms_soc,
    NULL::DOUBLE AS power_w,
    NULL::DOUBLE AS min_cell_voltage_v,
    NULL::DOUBLE AS max_cell_voltage_v,
    NULL::DOUBLE AS min_temperature_c,
    NULL::DOUBLE AS max_temperature_c,
    NULL::DOUBLE AS odometer_km
LIMIT 0;
