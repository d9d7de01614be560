"""What is estimated many times a day."""

from fleetgauge.schemas import columns as c

TABLES = {
    "soc": c.table(
        "State of charge, every soc_interval_s.",
        "timestamp",
        cell_id=c.TEXT,
        timestamp=c.MOMENT("The time of the sample, UTC."),
        method=c.TEXT,
        soc=c.SOC("State of charge, a fraction: 1 is full, and 0 is the cell's capacity drawn."),
        soc_std=c.SIZE.or_null(
            "Standard deviation of soc, a fraction; null for a method with no variance."
        ),
        bms_soc=c.NUMBER.or_null(
            "The BMS's own state of charge at this sample, a fraction, if logged."
        ),
        model_id=c.TEXT,
        run_id=c.TEXT,
    ),
    "parameter_tracks": c.table(
        "The circuit and OCV of a paper's method at each row of soc; null where it has no such "
        "part.",
        "timestamp",
        cell_id=c.TEXT,
        timestamp=c.MOMENT("The time of the sample, UTC."),
        method=c.TEXT,
        ocv_v=c.NUMBER.or_null(
            "Open-circuit voltage, V: found under load by cascade and es-*, else the curve at the"
            " SOC."
        ),
        model_voltage_v=c.NUMBER.or_null("The terminal voltage that the estimated state gives, V."),
        hysteresis_v=c.NUMBER.or_null("Hysteresis voltage, V."),
        r0_ohm=c.NUMBER.or_null("Series resistance, ohm."),
        r1_ohm=c.NUMBER.or_null("Resistance of the fast RC pair, ohm."),
        c1_f=c.NUMBER.or_null(
            "Capacitance of the fast pair, F; for a fractional one, F s^(order1 - 1)."
        ),
        order1=c.NUMBER.or_null("Order of the fast capacitor; 1 is an ordinary one."),
        r2_ohm=c.NUMBER.or_null("Resistance of the slow RC pair, ohm."),
        c2_f=c.NUMBER.or_null(
            "Capacitance of the slow pair, F; for a fractional one, F s^(order2 - 1)."
        ),
        order2=c.NUMBER.or_null("Order of the slow capacitor; 1 is an ordinary one."),
        capacity_ah=c.NUMBER.or_null("Low-rate capacity, Ah."),
        soc_gain=c.NUMBER.or_null(
            "The switching gain of a sliding-mode observer, in SOC per second."
        ),
        model_id=c.TEXT,
        run_id=c.TEXT,
    ),
    "ecm_windows": c.table(
        "A one-RC equivalent circuit, fitted to each excited stretch of a log.",
        "start_time",
        cell_id=c.TEXT,
        start_time=c.MOMENT("The first sample, UTC."),
        end_time=c.MOMENT("The last sample, UTC."),
        r0_ohm=c.SIZE.or_null("Series resistance, ohm."),
        r1_ohm=c.SIZE.or_null("Resistance of the RC pair, ohm."),
        c1_f=c.SIZE.or_null("Capacitance of the RC pair, F."),
        ocv_v=c.NUMBER.or_null("Open-circuit voltage at start_time, V."),
        ocv_slope_v=c.NUMBER.or_null("Slope of the open-circuit voltage, V per unit of SOC."),
        rmse_v=c.SIZE.or_null("RMS error of the circuit over the window, V."),
        observability=c.SIZE.or_null(
            "How much the window says of capacity: slope^2 x mean current / capacity^2, V^2 A / "
            "Ah^2."
        ),
        valid=c.FLAG("False where the fit is singular or unphysical."),
        run_id=c.TEXT,
    ),
}
