"""`init --from` on a fleet of several batteries."""

import polars as pl
import pytest

import fleetgauge as flows
from fleetgauge.warehouse.project import Project
from testbed.logs import as_csv, day, save
from tests.flows.running import fleetgauge

AMPS, VOLTS = pl.col("current_a"), pl.col("voltage_v")


def pack(series, parallel=1, number=0):
    extremes = {"max_cell_voltage": VOLTS + 0.003, "min_cell_voltage": VOLTS - 0.003}
    return day(number).drop("cell_id").with_columns(AMPS * parallel, VOLTS * series, **extremes)


def init(source, folder):
    outcome = fleetgauge("init", "--from", source, "--dir", folder)
    assert outcome.status == 0, outcome.err
    return Project.open(folder).settings, outcome.out


def test_only_batteries_that_agree_share_a_type(tmp_path):
    packs = {"bus1": (156, 50), "bus2": (162, 50), "bus3": (162, 47), "bus4": (162, 100)}
    for name, sizes in packs.items():
        save(tmp_path / "in" / f"{name}.csv", pack(*sizes).with_columns(door=0))
    settings, printed = init(tmp_path / "in", tmp_path)
    assert {own.cells: own.series for own in settings.cell_types.values()} == {
        ("bus1",): 156,
        ("bus2", "bus3"): 162,
        ("bus4",): 162,
    }
    assert "'door'" in printed
    assert printed.split("No file says these")[1].count("rated_capacity_ah") == 3


@pytest.mark.parametrize(
    "path",
    [
        "{cell}_2024-05-1{day}.csv",
        "2024051{day}_{cell}.csv",
        "{cell}/2024-05-1{day}.csv",
        "{cell}/log_2024051{day}.csv",
        "2024-05-1{day}/{cell}.csv",
    ],
)
def test_a_batterys_daily_files_get_one_id_from_their_paths(tmp_path, path):
    for cell, series in (("van7", 96), ("van8", 108)):
        for number in range(2):
            save(tmp_path / "in" / path.format(cell=cell, day=number), pack(series, 1, number))
    settings, _ = init(tmp_path / "in", tmp_path)
    found = {own.cells: own.series for own in settings.cell_types.values()}
    assert found == {("van7",): 96, ("van8",): 108}


def test_one_batterys_files_that_are_named_by_date_take_their_folders_name(tmp_path):
    for number in range(2):
        save(tmp_path / "van7" / f"2024-05-1{number}.csv", pack(96, 1, number))
    assert "van7: nmc, 96 in series" in init(tmp_path / "van7", tmp_path)[1]


def test_a_leafspy_log_stays_one_pack_whose_cells_are_counted(tmp_path):
    cells = [(VOLTS * 1000).round().alias(f"CP{number}") for number in range(1, 97)]
    columns = {
        "Date/Time": "timestamp",
        "Gids": 200,
        "Pack Volts": VOLTS * 96.7,
        "Pack Amps": -AMPS,
    }
    save(tmp_path / "leaf.csv", day().select(*cells, **columns))
    guess = init(tmp_path / "leaf.csv", tmp_path)[0].cell_types["guessed"]
    assert (guess.chemistry, guess.series) == ("nmc", 96)


def test_a_voltage_that_ignores_the_soc_is_questioned(tmp_path):
    log = day().with_columns(voltage_v=230 + AMPS, bms_soc=0.95 + AMPS.cum_sum() / 348)
    save(tmp_path / "a.csv", log)
    assert "does not rise with its SOC" in init(tmp_path / "a.csv", tmp_path)[1]


def test_the_questions_of_all_files_come_at_once(tmp_path):
    save(tmp_path / "in" / "a.csv", as_csv(day(), "01/02/%Y %T"))
    save(tmp_path / "in" / "b.csv", day().select(AMPS, VOLTS, time=pl.int_range(pl.len())))
    asked = fleetgauge("init", "--from", tmp_path / "in", "--dir", tmp_path).err
    assert "date_order" in asked
    assert "units.elapsed" in asked


@pytest.mark.slow
def test_two_real_vehicles_get_their_own_types_and_their_capacities(data_dir, tmp_path):
    settings, _ = init(data_dir / "field-ev", tmp_path)
    night = fleetgauge("refresh", "--engine", "inline", "--dir", tmp_path)
    assert (night.status, "'vhc_speed'" in night.out) == (0, True)
    # The capacities are those that each BMS implies.
    for cell, expected in {"vehicle#1": ("nmc", 91, 138), "vehicle#10": ("lfp", 162, 437)}.items():
        own = settings.cell_types[settings.type_of(cell)]
        assert (own.chemistry, own.series) == expected[:2]
        query = "SELECT capacity_ah, capacity_std_ah FROM soh_latest WHERE cell_id = ?"
        capacity_ah, std_ah = flows.sql(query, tmp_path, [cell]).row(0)
        assert abs(capacity_ah - expected[2]) < 2 * std_ah


def test_a_log_with_holes_is_rated_by_its_whole_stretches(tmp_path):
    log = day().with_columns(bms_soc=(0.95 + AMPS.cum_sum() / 348).round(2))
    # Through each hole in the drive the current goes on, and the row after it reads zero.
    row, is_driven = pl.int_range(pl.len()) % 80, AMPS < -0.05
    log = log.with_columns(AMPS * ~(is_driven & (row == 30))).filter(row >= 30)
    save(tmp_path / "a.csv", log)
    guess = init(tmp_path / "a.csv", tmp_path)[0].cell_types["guessed"]
    assert guess.rated_capacity_ah == pytest.approx(2.9, rel=0.08)


@pytest.mark.slow
def test_two_real_cars_with_every_cells_voltage_get_their_own_types(data_dir, tmp_path):
    settings, printed = init(data_dir / "field-cells", tmp_path)
    assert "car2: nmc, 88 in series" in printed
    assert "car4: nmc, 87 in series" in printed
    assert len(settings.cell_types) == 2
    car4 = settings.cell_types[settings.type_of("car4-cell_01_v")]
    assert car4.rated_capacity_ah == pytest.approx(133, rel=0.06)  # What its BMS implies.
