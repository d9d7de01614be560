"""Models, OCV curves and health."""

from fleetgauge.schemas import columns as c

TABLES = {
    "models": c.table(
        "Every model that was learnt of a cell type.",
        model_id=c.TEXT("A hash of the model; the same data and settings give the same id."),
        cell_type=c.TEXT,
        version=c.ORDINAL("Counts from 1 within a cell type; the highest is in use."),
        learnt_at=c.MOMENT("When it was learnt, UTC."),
        anchor=c.TEXT(
            "What set SOC 1, and after a plus what weighed most in the level of the capacities."
        ),
        capacity_ah=c.POSITIVE(
            "The charge from SOC 1 to SOC 0 of the young cells that it was learnt from, Ah."
        ),
        scale_std=c.SIZE(
            "The error of that level, which all capacities of the type share, as a fraction."
        ),
        notes=c.TEXTS("Caveats, and the families of methods that could learn nothing."),
        cell_count=c.ORDINAL("Cells that it was learnt from."),
        row_count=c.COUNT("Samples that it was learnt from."),
        cells=c.TEXT("The glob that chose the cells."),
        since=c.MOMENT.or_null("No earlier sample was used, UTC; null for no limit."),
        until=c.MOMENT.or_null("Only earlier samples were used, UTC; null for no limit."),
        starts_full=c.FLAG("Whether each log was said to begin at full charge."),
        settings_hash=c.TEXT("A hash of the cell type's settings and OCV table."),
        model_json=c.TEXT("The model, for estimation.TypeModel.from_json."),
        run_id=c.TEXT,
    ),
    "soh": c.table(
        "Health at the end of each day that has telemetry.",
        "date",
        **c.DAY,
        capacity_ah=c.POSITIVE.or_null("Low-rate capacity, Ah."),
        capacity_std_ah=c.SIZE.or_null,
        usable_capacity_ah=c.SIZE.or_null(
            "What a test at reference_c_rate down to min_voltage_v would read, Ah."
        ),
        usable_capacity_std_ah=c.SIZE.or_null,
        soh=c.POSITIVE.or_null("State of health: capacity_ah over the rated capacity, a fraction."),
        resistance_ohm=c.SIZE.or_null("Resistance of one cell, ohm."),
        resistance_std_ohm=c.SIZE.or_null,
        current_offset_a=c.NUMBER.or_null("Offset of the current sensor, A."),
        current_offset_std_a=c.SIZE.or_null,
        status=c.one_of("measured", "carried", "prior")(
            "measured: this day's data informed the capacity. carried: earlier data did. prior: "
            "none has."
        ),
        model_id=c.TEXT,
        run_id=c.TEXT,
        basis=c.one_of("test", "deep_cycle", "fleet", "bms", "typical").or_null(
            "What the figures rest on: test, deep_cycle, fleet, bms or typical; null for other "
            "methods."
        ),
        usable_energy_wh=c.SIZE.or_null(
            "The energy of the discharge that gives usable_capacity_ah, of one cell, Wh."
        ),
        usable_energy_std_wh=c.SIZE.or_null,
        power_w=c.SIZE.or_null(
            "The discharge power that one cell holds for 10 s at half charge above min_voltage_v,"
            " W."
        ),
        power_std_w=c.SIZE.or_null,
        round_trip_efficiency=c.SIZE.or_null(
            "Energy out over energy in, in a cycle at reference_c_rate, a fraction."
        ),
        round_trip_efficiency_std=c.SIZE.or_null,
        retained=c.SIZE.or_null(
            "The usable capacity over that of the battery's first logged days, a fraction."
        ),
        retained_std=c.SIZE.or_null,
        window_capacity_ah=c.SIZE.or_null(
            "The charge between the BMS's 0 and 100 %, Ah; null with no bms_soc."
        ),
        window_capacity_std_ah=c.SIZE.or_null,
        window_energy_wh=c.SIZE.or_null(
            "The energy between the BMS's 0 and 100 %, of one cell, Wh."
        ),
        window_energy_std_wh=c.SIZE.or_null,
        reason=c.TEXT.or_null("Why the capacities are null: they would be impossible."),
    ),
    "cell_differences": c.table(
        "Each cell of a wide table less the median cell of its series string, by day.",
        "date",
        cell_id=c.TEXT,
        date=c.DATE,
        soc=c.NUMBER("How much fuller it is at half charge, a fraction."),
        soc_std=c.SIZE("Standard deviation of soc, a fraction."),
        capacity=c.NUMBER("How much more it holds, a fraction."),
        capacity_std=c.SIZE("Standard deviation of capacity, a fraction."),
        resistance_ohm=c.NUMBER("How much more resistance it has, ohm."),
        resistance_std_ohm=c.SIZE("Standard deviation of that, ohm."),
        rest_voltage_v=c.NUMBER.or_null("How much higher it read at rest, V."),
        run_id=c.TEXT,
    ),
    "ocv_curves": c.table(
        "Open-circuit voltage over SOC: each model's curve, and each cell's current one.",
        cell_type=c.TEXT,
        cell_id=c.TEXT.or_null("The cell; null for the type's own curve."),
        method=c.TEXT.or_null(
            "The method that fitted the curve; null for the curve of the type's model."
        ),
        date=c.DATE.or_null("The day that a cell's curve holds for, UTC; null for the type's."),
        model_id=c.TEXT,
        temperature_c=c.NUMBER.or_null(
            "The temperature that the curve holds for, degrees Celsius; null if none was logged."
        ),
        soc=c.SOC("State of charge, a fraction."),
        ocv_v=c.NUMBER("Open-circuit voltage of one cell, V."),
        ocv_std_v=c.SIZE,
        observed=c.FLAG("Whether the data visited this SOC."),
        run_id=c.TEXT,
    ),
}
