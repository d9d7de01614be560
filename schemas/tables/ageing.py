"""The health model's evidence, its state, and what it finds beside SOH."""

from fleetgauge.schemas import columns as c

TABLES = {
    "evidence": c.table(
        "What each day of samples says about a cell's health. The health model reads only this.",
        "date",
        cell_id=c.TEXT,
        date=c.DATE,
        method=c.TEXT("The method that wrote the evidence."),
        record=c.BYTES("The record; see fleetgauge.estimation.evidence."),
        slow_curve=c.BYTES.or_null("The curve of a slow, whole charge or discharge."),
        has_test=c.FLAG("Whether the day holds a whole charge or discharge."),
        checksum=c.CHECKSUM("Of the record."),
        model_id=c.TEXT,
        run_id=c.TEXT,
        swing_std=c.SIZE.or_null(
            "The relative error of the capacity that the day's widest swing of charge gives."
        ),
        has_bms=c.FLAG.or_null("Whether the day shows the BMS's scale."),
    ),
    "health_states": c.table(
        "Where the health model stands on each cell's last days, and after its last test.",
        "date",
        cell_id=c.TEXT,
        date=c.DATE,
        method=c.TEXT("The method that wrote the evidence."),
        path_id=c.TEXT("A hash of all that the ageing of the type was learnt from."),
        tests_id=c.TEXT("A hash of the cell's reference tests."),
        fade=c.NUMBER("Usable capacity lost against a young cell's, a fraction."),
        fade_std=c.NUMBER,
        state=c.BYTES("The state; see fleetgauge.estimation.health.state."),
        after_test=c.FLAG.or_null("Whether the day had a test."),
        explanation=c.TEXT.or_null("What the figures rest on, in words; only on the last day."),
    ),
    "type_ageing": c.table(
        "What the health model has learnt of each cell type.",
        cell_type=c.TEXT,
        path_id=c.TEXT("A hash of all that it was learnt from."),
        level_ah=c.POSITIVE("The usable capacity that its youngest cells began with, Ah."),
        level_std_ah=c.POSITIVE,
        ageing_json=c.TEXT("See fleetgauge.estimation.health.ageing."),
        modes_json=c.TEXT("How its fade divides among the degradation modes."),
        run_id=c.TEXT,
    ),
    "degradation_modes": c.table(
        "What a cell has lost since its type was new. Null where the data cannot tell the modes "
        "apart.",
        cell_id=c.TEXT,
        date=c.DATE,
        lithium_loss=c.NUMBER.or_null("Cyclable lithium lost, a fraction."),
        lithium_loss_std=c.SIZE.or_null,
        positive_loss=c.NUMBER.or_null("Positive active material lost, a fraction."),
        positive_loss_std=c.SIZE.or_null,
        negative_loss=c.NUMBER.or_null("Negative active material lost, a fraction."),
        negative_loss_std=c.SIZE.or_null,
        run_id=c.TEXT,
        basis=c.TEXT.or_null(
            "slow_curve, or for partial cycles whether the cell's or its type's curve told: cell "
            "or type."
        ),
    ),
    "capacity_tests": c.table(
        "Measurements of usable capacity, from reference_tests or found in the telemetry.",
        cell_id=c.TEXT,
        timestamp=c.MOMENT("When the test ended, UTC."),
        capacity_ah=c.POSITIVE("The capacity, converted to reference_c_rate, Ah."),
        capacity_std_ah=c.POSITIVE,
        origin=c.one_of("reference", "discharge", "charge")("reference, discharge or charge."),
        run_id=c.TEXT,
    ),
    "validation": c.table(
        "Each capacity test beside the estimate that was made without it.",
        cell_id=c.TEXT,
        cell_type=c.TEXT,
        timestamp=c.MOMENT("When the test ended, UTC."),
        capacity_ah=c.POSITIVE("The tested capacity, Ah."),
        estimate_ah=c.POSITIVE("The estimate of usable capacity with the test hidden, Ah."),
        estimate_std_ah=c.POSITIVE("Standard deviation of estimate_ah less capacity_ah, Ah."),
        basis=c.TEXT("What that estimate rests on; see soh."),
        run_id=c.TEXT,
    ),
    "test_plan": c.table(
        "The cells whose capacity test would narrow the fleet's error most.",
        cell_id=c.TEXT,
        rank=c.ORDINAL("1 is the cell to test first."),
        reason=c.TEXT("Why."),
        run_id=c.TEXT,
    ),
    "sensor_faults": c.table(
        "Current sensors whose readings cannot be right.",
        cell_id=c.TEXT,
        date=c.DATE,
        fault=c.TEXT("clipped or gain."),
        value=c.NUMBER("The clipping current in A, or the apparent gain."),
        message=c.TEXT("What was seen, and what to do."),
        run_id=c.TEXT,
    ),
    "health_events": c.table(
        "Events that the health model finds. The view events includes them.",
        cell_id=c.TEXT,
        kind=c.TEXT("What happened."),
        start_time=c.MOMENT,
        end_time=c.MOMENT,
        value=c.NUMBER.or_null("For replaced, the step in SOH, a fraction."),
        run_id=c.TEXT,
    ),
}
