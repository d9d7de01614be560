"""Energy, forecasts, warranties and alerts, from made-up daily results."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.flows.made_up import MadeUp, on_day
from tests.flows.running import fleetgauge

WARRANTIES = """
[warranties.year]
years = 1
soh_floor = 0.8
[warranties.energy]
cells = ["old", "steady"]
throughput_kwh = 5.4
soh_floor = 0.8
[ratings.t]
certified_energy_wh = 72
"""


def fading(days, pace=0.001, start=1.0):
    return start - pace * np.arange(days)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    made = MadeUp(tmp_path_factory.mktemp("fleet"), WARRANTIES)
    made.put("steady", fading(101), 200).put("old", fading(301))
    made.put("flat", np.ones(101), 200, tags={"in_service_date": "2024-03-01"})
    made.put("unmeasured", np.ones(5), 296, status=pl.lit("prior"), tags={"in_service_date": "?"})
    made.put("swapped", np.r_[fading(280), np.ones(21)])
    made.add(
        "health_events",
        cell_id="swapped",
        kind="replaced",
        start_time=on_day(279),
        end_time=on_day(280),
    )
    made.add("sensor_faults", cell_id="flat", date=on_day(9), fault="gain", value=1.5, message="G")
    made.conclude()
    return made


def warranty(fleet, cell_id, name):
    return fleet.row(f"FROM warranty_status WHERE cell_id = '{cell_id}' AND warranty = '{name}'")


def test_energy_counts_the_cells_in_series_and_is_a_share_of_the_certified(fleet):
    row = fleet.row("FROM cell_energy WHERE cell_id = 'flat'")
    assert (row["usable_energy_wh"], row["power_w"]) == pytest.approx((2 * 9 * 3.6, 200))
    assert (row["soce"], row["certified_by"]) == (pytest.approx(0.9), "ratings")
    blank = fleet.row("FROM cell_energy WHERE cell_id = 'unmeasured'")
    assert blank["soce"] is None
    assert "measured" in blank["reason"]


def test_a_steady_fade_meets_the_limit_on_the_day_that_its_line_does(fleet):
    row = fleet.row("FROM soh_forecast WHERE cell_id = 'steady'")
    assert abs((row["end_of_life_date"] - on_day(400)).days) <= 3
    months = fleet.sql("FROM soh_outlook WHERE cell_id = 'steady' ORDER BY month LIMIT 6")
    line = [1 - 0.001 * (month - on_day(200)).days for month in months["month"]]
    assert months["soh"].to_list() == pytest.approx(line, abs=0.005)
    assert ((months["low_soh"] < months["soh"]) & (months["soh"] < months["high_soh"])).all()


def test_replacements_add_up_to_the_cells_that_have_a_forecast(fleet):
    quarters = fleet.sql("FROM replacements ORDER BY quarter")
    assert quarters["quarter"][0] == date(2024, 10, 1)
    assert quarters["already_due_cells"][0] == pytest.approx(1)
    assert quarters["expected_cells"][1] == pytest.approx(0.85, abs=0.2)
    # Two cells that do not fade outlast the five years, and one has no forecast.
    assert quarters["expected_cells"].sum() == pytest.approx(2, abs=0.25)
    assert quarters["unforecast_cells"][0] == 1


def test_a_warranty_is_judged_by_the_first_limit_that_it_meets(fleet):
    assert warranty(fleet, "old", "year")["status"] == "claim_due"
    assert warranty(fleet, "steady", "year")["status"] == "at_risk"
    # 36 Wh a day make 5.4 kWh in 150 days, when both cells are at 0.85.
    past, ahead = warranty(fleet, "old", "energy"), warranty(fleet, "steady", "energy")
    assert (past["status"], past["ends_by"]) == ("expired", "throughput_kwh")
    assert abs((past["end_date"] - on_day(149)).days) <= 1
    assert past["probability_by_end"] < 0.01 < 0.99 < past["probability_now"]
    assert (ahead["status"], ahead["end_date"]) == ("on_track", on_day(349))


def test_a_warranty_starts_when_cell_info_says_and_never_guesses(fleet):
    row = warranty(fleet, "flat", "year")
    assert (row["start_date"], row["end_date"]) == (date(2024, 3, 1), date(2025, 2, 28))
    assert (row["status"], row["probability_by_end"]) == ("on_track", pytest.approx(0, abs=0.01))
    assert "in_service_date" in warranty(fleet, "unmeasured", "year")["reason"]


def test_a_replaced_cell_starts_a_new_history(fleet):
    row = warranty(fleet, "swapped", "year")
    assert (row["start_date"], row["full_cycles"]) == (on_day(280), pytest.approx(10.5))
    assert fleet.sql("SELECT kind FROM events").item() == "replaced"
    assert fleet.sql("SELECT cell_id, kind FROM alerts ORDER BY ALL").rows() == [
        ("flat", "current_sensor"),
        ("old", "low_soh"),
    ]


@pytest.mark.slow
def test_a_history_kept_night_by_night_is_the_one_summed_at_once(tmp_path):
    random = np.random.default_rng(0)
    soh, first_soc = fading(140) + random.normal(0, 0.003, 140), random.uniform(0.2, 1, 140)
    nightly = MadeUp(tmp_path / "nightly")
    nightly.put("a", np.ones(60)).conclude()
    # Late data, a night, a longer period, a withdrawn end, and two more nights.
    for start, stop in (0, 61), (61, 62), (62, 135), (120, 125), (125, 131), (131, 132), (77, 140):
        nightly.put("a", soh[start:stop], start, first_soc=first_soc[start:stop]).conclude()
        if stop in (62, 132, 140):
            whole = MadeUp(tmp_path / f"whole-{stop}")
            whole.put("a", soh[:stop], first_soc=first_soc[:stop]).conclude()
            query = "SELECT * EXCLUDE run_id FROM health_history ORDER BY last_date"
            assert_frame_equal(nightly.sql(query), whole.sql(query))
    history = nightly.sql("FROM health_history")
    assert len(history) <= 41
    assert history["full_cycles"].sum() == pytest.approx(70 + np.abs(first_soc[1:] - 0.6).sum() / 2)


@pytest.mark.parametrize("others", [1, 3])
def test_one_clock_far_ahead_calls_no_other_cell_silent(tmp_path, others):
    made = MadeUp(tmp_path).put("ahead", [1.0], 700)
    for cell in range(others):
        made.put(f"cell-{cell}", np.ones(3 if cell == 2 else 10))
    made.conclude()
    assert made.sql("SELECT cell_id FROM alerts")["cell_id"].to_list() == ["cell-2"] * (others > 2)


def test_self_discharge_is_the_fall_over_days_of_unbroken_rest(tmp_path):
    parked_soc = 0.8 - 0.001 * np.arange(40)
    parked_soc[0] += 0.02  # Still relaxing.
    rest = {"charged_ah": 0.0, "discharged_ah": 0.0, "parked_soc_std": 0.002}
    made = MadeUp(tmp_path).put("a", np.ones(40), parked_soc=parked_soc, **rest)
    made.conclude()
    row = made.row("FROM cell_energy")
    assert row["self_discharge_per_month"] == pytest.approx(0.03044)
    assert row["self_discharge_std"] == pytest.approx(30.44 * 2**0.5 * 0.002 / 38)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[warranties.a]\nsoh_floor = 0.8", "give the term"),
        ("[warranties.a]\nsoh_floor = 80\nyears = 8", "soh_floor"),
        ("[ratings.other]", "ratings.other"),
        ("[notify]\nkinds = ['fire']", "fire"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, cause):
    outcome = fleetgauge("report", "--dir", MadeUp(tmp_path, text).folder)
    assert outcome.status == 1
    assert cause in outcome.err


def test_a_pack_that_nothing_has_measured_gets_reasons_and_no_figures(tmp_path):
    made = MadeUp(tmp_path, WARRANTIES)
    for cell_id in "ab":
        made.put(cell_id, [1.0], pack_id="pack", status=pl.lit("prior"))
    assert any("energy covers no cell" in note for note in made.conclude())
    pack = made.row("FROM pack_energy")
    assert (pack["usable_energy_wh"], "no estimate" in pack["reason"]) == (None, True)
    assert set(made.sql("FROM warranty_status")["status"]) == {"unknown"}
    for command in ("report", "passport"):
        assert fleetgauge(command, "--dir", tmp_path).err == ""


def test_age_and_loss_give_an_outlook_from_the_first_days(tmp_path):
    made, since = MadeUp(tmp_path, WARRANTIES), {"in_service_date": "2021-01-01"}
    for cell, soh in (("worn", 0.88), ("sound", 0.97)):
        made.put(cell, np.full(3, soh), tags=since, std=0.01)
    made.put("undated", np.full(3, 0.88)).conclude()
    ends = dict(made.sql("SELECT cell_id, end_of_life_date FROM soh_forecast").rows())
    # It has lost 14 points in three years, and ageing slows, so 8 more take over 1.7 years.
    assert date(2025, 9, 1) < ends["worn"] < date(2029, 1, 1) < ends["sound"]
    assert ends["undated"] is None
    assert "in_service_date" in made.row("FROM soh_forecast WHERE cell_id = 'undated'")["reason"]


def test_a_months_noise_does_not_end_a_life_of_years(tmp_path):
    made = MadeUp(tmp_path)
    made.put("car", fading(30, start=0.98), tags={"in_service_date": "2021-01-01"}, std=0.01)
    made.conclude()
    assert made.row("FROM soh_forecast")["end_of_life_date"] > date(2027, 1, 1)


def test_a_fleet_that_only_stands_gets_an_outlook(tmp_path):
    idle = {"status": pl.lit("prior"), "full_cycles": 0.0, "charged_ah": 0.0, "discharged_ah": 0.0}
    made = MadeUp(tmp_path).put("stored", 1.02 - 0.03 * np.sqrt(np.arange(365) / 365), **idle)
    made.conclude()
    in_a_year = made.row("FROM soh_outlook WHERE month = '2026-01-01'")
    assert in_a_year["low_soh"] < 1.02 - 0.03 * np.sqrt(2) < in_a_year["high_soh"] < 0.99


def test_a_fault_of_every_sensor_of_a_type_is_one_alert(tmp_path):
    made = MadeUp(tmp_path)
    for cell in "abc":
        made.put(cell, np.full(3, 0.7), bms_error=0.2)
    made.conclude()
    found = made.sql("SELECT kind, scope, subject FROM alerts ORDER BY ALL").rows()
    assert found == [("bms_disagrees", "type", "t"), *(("low_soh", "cell", own) for own in "abc")]


def test_a_fade_rate_has_its_error_and_a_steep_gain_is_null(tmp_path):
    made = MadeUp(tmp_path).put("fading", fading(61)).put("gaining", fading(30, pace=-0.003))
    fading_row, gaining_row = made.sql("FROM fade_rates ORDER BY cell_id").to_dicts()
    assert fading_row["fade_per_month"] == pytest.approx(0.03044)
    assert fading_row["fade_per_month_std"] == pytest.approx(0.0022, rel=0.05)
    assert gaining_row["fade_per_month"] is None
