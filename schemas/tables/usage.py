"""How each cell was used."""

from fleetgauge.schemas import columns as c

TABLES = {
    "usage_daily": c.table(
        "How each cell was used on each day. Gaps in the log count for nothing.",
        "date",
        cell_id=c.TEXT,
        date=c.DATE,
        method=c.TEXT("The method that gave the SOC."),
        logged_h=c.SIZE("Time covered by the log, hours."),
        charged_ah=c.SIZE.or_null("Charge put in, Ah."),
        discharged_ah=c.SIZE.or_null("Charge taken out, Ah."),
        charged_kwh=c.SIZE("Energy put into one cell, kWh; times cells.series for a pack."),
        discharged_kwh=c.SIZE("Energy taken from one cell, kWh; times cells.series for a pack."),
        min_soc=c.SOC.or_null("Lowest SOC, a fraction."),
        mean_soc=c.SOC.or_null("Mean SOC, a fraction."),
        max_soc=c.SOC.or_null(
            "Highest SOC, a fraction. Less min_soc, it is the depth of discharge."
        ),
        soc_std=c.SIZE.or_null("Mean standard deviation of the SOC, a fraction."),
        bms_error=c.NUMBER.or_null("Mean of the BMS's SOC less ours, a fraction."),
        min_temperature_c=c.NUMBER.or_null("Lowest temperature, degrees Celsius."),
        mean_temperature_c=c.NUMBER.or_null("Mean temperature, degrees Celsius."),
        max_temperature_c=c.NUMBER.or_null("Highest temperature, degrees Celsius."),
        run_id=c.TEXT,
        first_soc=c.SOC.or_null("The day's first SOC, a fraction."),
        last_soc=c.SOC.or_null("The day's last SOC, a fraction."),
        full_cycles=c.SIZE.or_null(
            "Equivalent full cycles within the day, by rainflow counting of the SOC."
        ),
        cold_h=c.SIZE.or_null(
            "Time under min_temperature_c, hours; null if no temperature was logged."
        ),
        hot_h=c.SIZE.or_null("Time over max_temperature_c, hours."),
        cold_charging_h=c.SIZE.or_null("Time charging under min_charge_temperature_c, hours."),
        hot_charging_h=c.SIZE.or_null("Time charging over max_charge_temperature_c, hours."),
        parked_soc=c.SOC.or_null(
            "The SOC by the mean voltage, if the cell rested all day, a fraction."
        ),
        parked_soc_std=c.SIZE.or_null(
            "The error of parked_soc that differs from day to day, a fraction."
        ),
        rest_spread_v=c.SIZE.or_null(
            "The median of the highest less the lowest cell voltage under C/25, V."
        ),
        load_spread_v=c.SIZE.or_null("The same over C/10, V."),
        temperature_spread_k=c.SIZE.or_null(
            "The median of the highest less the lowest temperature, K."
        ),
        odometer_km=c.SIZE.or_null("The odometer at the end of the day, km."),
    ),
    "exposure_daily": c.table(
        "Each day's logged time in bands of SOC and temperature.",
        "date",
        **c.DAY,
        soc_from=c.SIZE("The lower edge of a band of 0.1 in SOC."),
        temperature_from_c=c.NUMBER.or_null(
            "The lower edge of a band of 10 K, degrees Celsius; null if none was logged."
        ),
        hours=c.SIZE("Time in both bands, hours."),
        run_id=c.TEXT,
    ),
    "cycle_parts": c.table(
        "Charges and discharges, cut at midnight. The view cycles joins them.",
        "date",
        **c.DAY,
        start_time=c.MOMENT,
        end_time=c.MOMENT,
        charge_ah=c.NUMBER("Net charge, Ah; negative in a discharge."),
        energy_wh=c.NUMBER("Net energy of one cell, Wh; negative in a discharge."),
        active_h=c.SIZE("Logged time with more current than C/50, hours."),
        peak_c_rate=c.SIZE("The largest current, as a C-rate."),
        mean_temperature_c=c.NUMBER.or_null("Mean temperature, degrees Celsius."),
        start_soc=c.SOC.or_null("SOC at the start, a fraction."),
        end_soc=c.SOC.or_null("SOC at the end, a fraction."),
        run_id=c.TEXT,
    ),
    "limit_events": c.table(
        "Breaches of a cell type's limits, cut at midnight. The view events joins them.",
        "start_time",
        cell_id=c.TEXT,
        kind=c.one_of(
            "over_voltage", "deep_discharge", "over_temperature", "cold_charging", "over_current"
        )("over_voltage, deep_discharge, over_temperature, cold_charging or over_current."),
        start_time=c.MOMENT("The first sample past the limit, UTC."),
        end_time=c.MOMENT("The last sample past the limit, UTC."),
        samples=c.COUNT("Samples past the limit."),
        value=c.NUMBER("The worst reading: one cell's V, degrees Celsius, or A."),
        threshold=c.NUMBER("The limit, in the unit of value."),
        run_id=c.TEXT,
    ),
}
