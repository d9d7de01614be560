"""Alerts, forecasts, energy and warranties."""

from fleetgauge.schemas import columns as c
from fleetgauge.schemas.alert_settings import ALERT_KINDS

_ENERGY = dict(
    usable_capacity_ah=c.SIZE.or_null("The charge of a full discharge at reference_c_rate, Ah."),
    usable_capacity_std_ah=c.SIZE.or_null,
    usable_energy_wh=c.SIZE.or_null("The energy of that discharge, Wh."),
    usable_energy_std_wh=c.SIZE.or_null,
    certified_energy_wh=c.SIZE.or_null("The energy that soce is a share of, Wh."),
    certified_by=c.one_of("ratings", "rated_capacity").or_null(
        "ratings: declared in fleet.toml. rated_capacity: that times the mean discharge "
        "voltage when young."
    ),
    soce=c.SIZE.or_null(
        "State of certified energy: window_energy_wh, or else usable_energy_wh, over the certified."
    ),
    soce_std=c.SIZE.or_null,
    power_w=c.SIZE.or_null("The discharge power held for 10 s at half charge, W."),
    power_std_w=c.SIZE.or_null,
    round_trip_efficiency=c.SIZE.or_null(
        "Energy out over energy in at reference_c_rate, a fraction."
    ),
    round_trip_efficiency_std=c.SIZE.or_null,
)
TABLES = {
    "health_history": c.table(
        "Each cell's history since it was first seen or replaced, in about 40 periods. The last 8"
        " days stand alone.",
        cell_id=c.TEXT,
        method=c.TEXT,
        start_date=c.DATE("The first day of the cell, or of its replacement, UTC."),
        period_days=c.COUNT(
            "The length of the cell's older periods, days. It doubles as the cell ages."
        ),
        first_date=c.DATE("The first day with data in the period, UTC."),
        last_date=c.DATE("The last day with data in the period, UTC."),
        days=c.COUNT("Days with data."),
        measured_days=c.COUNT(
            "Days whose status is measured. If there are any, the means are of those alone."
        ),
        mean_day=c.NUMBER("The mean day, counted from 1970-01-01."),
        soh=c.SIZE.or_null("Mean SOH, a fraction."),
        soh_std=c.SIZE.or_null("Mean standard deviation of the SOH."),
        own_std=c.SIZE.or_null(
            "The same without the error of the type's scale, which moves no trend."
        ),
        usable_soh=c.SIZE.or_null("Mean usable capacity over the rated capacity, a fraction."),
        usable_soh_std=c.SIZE.or_null("Mean standard deviation of usable_soh."),
        resistance_ohm=c.SIZE.or_null("Mean resistance of one cell, ohm."),
        resistance_std_ohm=c.SIZE.or_null("Mean standard deviation of the resistance, ohm."),
        usable_energy_wh=c.SIZE.or_null("Mean usable energy of one cell, Wh."),
        mean_soc=c.NUMBER.or_null("Mean SOC, a fraction."),
        soc_std=c.SIZE.or_null("Mean standard deviation of the SOC."),
        bms_error=c.NUMBER.or_null("Mean of the BMS's SOC less ours, a fraction."),
        last_soc=c.NUMBER.or_null("The SOC at the end of the period, a fraction."),
        logged_h=c.SIZE.or_null("Time covered by the log, hours."),
        charged_ah=c.SIZE.or_null("Charge put in, Ah."),
        discharged_ah=c.SIZE.or_null("Charge taken out, Ah."),
        discharged_kwh=c.SIZE.or_null("Energy taken from one cell, kWh."),
        full_cycles=c.SIZE.or_null(
            "Equivalent full cycles by rainflow, with the changes of SOC across gaps and midnight."
        ),
        run_id=c.TEXT,
        mean_rest_spread_v=c.SIZE.or_null("The mean of usage_daily.rest_spread_v, V."),
        mean_load_spread_v=c.SIZE.or_null("The mean of usage_daily.load_spread_v, V."),
        last_odometer_km=c.SIZE.or_null("The odometer at the end of the period, km."),
        highest_c_rate=c.SIZE.or_null("The highest current of its cycles, a C-rate."),
        fingerprint=c.CHECKSUM.or_null(
            "A hash of how it was summed; null once a day up to its last has changed."
        ),
    ),
    "self_discharge": c.table(
        "The fall of SOC over days of unbroken rest, for each quarter that has such days.",
        cell_id=c.TEXT,
        method=c.TEXT,
        quarter=c.DATE("The first day of the quarter."),
        parked_days=c.COUNT("The days of rest that the figure rests on."),
        per_month=c.NUMBER(
            "SOC lost in a month, a fraction. It includes any drain that bypasses the sensor."
        ),
        per_month_std=c.SIZE,
        run_id=c.TEXT,
    ),
    "cell_energy": c.table(
        "The newest energy and power of each cell, times cells.series where a whole pack is "
        "logged as one.",
        cell_id=c.TEXT,
        method=c.TEXT,
        date=c.DATE("The day of the estimate, UTC."),
        **_ENERGY,
        self_discharge_per_month=c.NUMBER.or_null(
            "SOC lost in a month of rest; the newest row of self_discharge, a fraction."
        ),
        self_discharge_std=c.SIZE.or_null("Standard deviation of self_discharge_per_month."),
        leak_per_month=c.NUMBER.or_null(
            "Charge lost beyond the other cells of its pack in the last 8 days, as a share of the"
            " rated capacity per month."
        ),
        leak_std=c.SIZE.or_null("Standard deviation of leak_per_month."),
        reason=c.TEXT.or_null("Why figures are null."),
        run_id=c.TEXT,
        window_energy_wh=c.SIZE.or_null(
            "The energy between the BMS's 0 and 100 %, Wh. Where it is known, soce rests on it."
        ),
        window_energy_std_wh=c.SIZE.or_null,
        power_at_80_w=c.SIZE.or_null("As power_w at 80 % SOC, with its relative error, W."),
        power_at_20_w=c.SIZE.or_null("The same at 20 % SOC, W."),
    ),
    "pack_energy": c.table(
        "The newest energy and power of each pack of cell_info, whose cells are taken to be in "
        "series.",
        pack_id=c.TEXT("The pack."),
        method=c.TEXT,
        date=c.DATE("The newest day of its cells' estimates, UTC."),
        cells=c.COUNT("The pack's entries in cells."),
        **_ENERGY,
        self_discharge_per_month=c.NUMBER.or_null(
            "SOC lost in a month of rest by the cell that loses most, a fraction."
        ),
        self_discharge_std=c.SIZE.or_null("Standard deviation of self_discharge_per_month."),
        weakest_cell_id=c.TEXT.or_null("The cell that is empty first."),
        weakest_cell_cost_wh=c.SIZE.or_null(
            "The energy of the other cells that a balanced pack cannot use, Wh."
        ),
        weakest_cell_cost_std_wh=c.SIZE.or_null,
        balancing_gain_wh=c.SIZE.or_null(
            "The energy that balancing the cells at full charge would recover, Wh."
        ),
        balancing_gain_std_wh=c.SIZE.or_null,
        reason=c.TEXT.or_null("Why figures are null."),
        run_id=c.TEXT,
        window_energy_wh=c.SIZE.or_null(
            "The energy between the BMS's 0 and 100 %, Wh. Where it is known, soce rests on it."
        ),
        window_energy_std_wh=c.SIZE.or_null,
        power_at_80_w=c.SIZE.or_null("As power_w at 80 % SOC, with its relative error, W."),
        power_at_20_w=c.SIZE.or_null("The same at 20 % SOC, W."),
    ),
    "soh_forecast": c.table(
        "When each cell is expected to reach the end of its life, as of the last refresh.",
        cell_id=c.TEXT,
        method=c.TEXT,
        date=c.DATE("The last day with an estimate, UTC."),
        end_of_life_soh=c.SHARE(
            "The share of the rated capacity that counts as the end of life, a fraction."
        ),
        end_of_life_date=c.DATE.or_null("The likeliest day; null if reason says why not."),
        earliest_date=c.DATE.or_null("The start of the 90 % interval."),
        latest_date=c.DATE.or_null("The end of the 90 % interval, at most 30 years on."),
        fade_per_month=c.NUMBER.or_null(
            "The pace that the forecast assumes, a fraction of the rated capacity per month."
        ),
        reason=c.TEXT.or_null("Why there is no date; null if there is one."),
        run_id=c.TEXT,
        siblings=c.SIZE.or_null(
            "The older cells that the forecast rests on, weighted by their likeness."
        ),
    ),
    "soh_outlook": c.table(
        "The forecast health of each cell by month, by the method and end_of_life_basis of "
        "[alerts].",
        cell_id=c.TEXT,
        month=c.DATE("The first day of the month, for which the figures hold."),
        soh=c.SIZE("The median forecast, as a share of the rated capacity."),
        low_soh=c.SIZE("The lower edge of the 90 % band."),
        high_soh=c.SIZE("The upper edge of the 90 % band."),
        run_id=c.TEXT,
    ),
    "replacements": c.table(
        "How many of today's cells are expected to reach the end of life in each quarter.",
        cell_type=c.TEXT,
        quarter=c.DATE(
            "The first day of the quarter. The first is that of the fleet's newest data."
        ),
        expected_cells=c.SIZE("The expected count. The first quarter includes already_due_cells."),
        already_due_cells=c.SIZE(
            "The expected count at the end of life now; 0 after the first quarter."
        ),
        cumulative_cells=c.SIZE("The expected count up to the end of the quarter."),
        cumulative_low=c.SIZE("The lower edge of the 90 % band of cumulative_cells."),
        cumulative_high=c.SIZE("The upper edge of the 90 % band of cumulative_cells."),
        unforecast_cells=c.COUNT(
            "Cells of the type that the counts leave out, for want of a forecast."
        ),
        run_id=c.TEXT,
    ),
    "warranty_status": c.table(
        "Each cell against each warranty of fleet.toml that covers it.",
        cell_id=c.TEXT,
        warranty=c.TEXT("The warranty's name."),
        date=c.DATE("The day of the newest estimate, UTC."),
        status=c.one_of("claim_due", "at_risk", "on_track", "unknown", "expired")(
            "claim_due, at_risk, on_track, unknown or expired."
        ),
        start_date=c.DATE("The first day of the term."),
        end_date=c.DATE.or_null(
            "The last day of the term; a forecast if throughput or cycles will end it."
        ),
        ends_by=c.one_of("years", "throughput_kwh", "full_cycles").or_null(
            "The limit that ends the term: years, throughput_kwh or full_cycles."
        ),
        throughput_kwh=c.SIZE.or_null(
            "Energy discharged in the log since start_date, times cells.series, kWh."
        ),
        full_cycles=c.SIZE.or_null("Equivalent full cycles in the log since start_date."),
        soh=c.SIZE.or_null("The newest health on the warranty's basis, a fraction."),
        soh_std=c.SIZE.or_null,
        soh_floor=c.SHARE("The warranted health, a fraction."),
        probability_now=c.SHARE.or_null(
            "The probability that the cell is under the floor on date."
        ),
        probability_by_end=c.SHARE.or_null(
            "The probability that it is under the floor by end_date, or was so then."
        ),
        reason=c.TEXT.or_null("Why a probability is null."),
        run_id=c.TEXT,
    ),
    "alerts": c.table(
        "The cells, packs and types that need attention, as of the last refresh.",
        cell_id=c.TEXT.or_null(
            "The cell. Null for a pack or type, but a sign of danger names its worst cell."
        ),
        kind=c.one_of(*ALERT_KINDS)(
            "The rule that raised it; the manual's page on alerts lists them."
        ),
        date=c.DATE("The last day of the evidence, UTC."),
        value=c.NUMBER("The evidence, in unit."),
        value_std=c.SIZE,
        threshold=c.NUMBER("The limit that value is past, in unit."),
        unit=c.TEXT("The unit of value, value_std and threshold."),
        message=c.TEXT("The alert as a sentence."),
        method=c.TEXT,
        run_id=c.TEXT,
        scope=c.one_of("cell", "pack", "type")(
            "What the alert is about: a cell, a pack or a type."
        ),
        subject=c.TEXT("The id of that cell or pack, or the name of that type."),
        cell_ids=c.TEXTS("The cells that it concerns."),
    ),
    "alert_log": c.table(
        "Every alert that was ever raised. One that clears and comes back is a new row.",
        alert_id=c.TEXT("Names this alert in notifications and in webhooks."),
        cell_id=c.TEXT.or_null("See alerts."),
        kind=c.one_of(*ALERT_KINDS)("See alerts."),
        message=c.TEXT("The newest evidence, as a sentence."),
        first_date=c.DATE("The day of the evidence that first raised it, UTC."),
        last_date=c.DATE("The day of its newest evidence, UTC."),
        first_seen=c.MOMENT("When a refresh first raised it, UTC."),
        cleared_at=c.MOMENT.or_null(
            "When a refresh no longer raised it, UTC; null while it is open."
        ),
        acknowledged_at=c.MOMENT.or_null("When fleetgauge acknowledge named it, UTC."),
        note=c.TEXT.or_null("The note that was given with the acknowledgement."),
        scope=c.one_of("cell", "pack", "type")("See alerts."),
        subject=c.TEXT("See alerts."),
        cell_ids=c.TEXTS("See alerts."),
    ),
    "notifications": c.table(
        "The newest attempt to send each alert to each target of [notify].",
        alert_id=c.TEXT("The alert; see alert_log."),
        target=c.TEXT("The target's name."),
        attempted_at=c.MOMENT("When it was tried, UTC."),
        delivered=c.FLAG("Whether the target took it. If not, the next refresh tries again."),
        error=c.TEXT.or_null("Why it failed."),
    ),
}
