from datetime import UTC, datetime

import polars as pl
import pytest

from fleetgauge.warehouse.project import Project
from testbed.logs import as_csv, cell_type, day, drive, read, save
from tests.flows.running import fleetgauge

AMPS, VOLTS = pl.col("current_a"), pl.col("voltage_v")


def test_inspect_shows_format_columns_units_sign_sampling_and_rows(data_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = fleetgauge("inspect", data_dir / "cyclers/digatron/551_Cap_1C.csv")
    assert result.status == 0
    for expected in ("Digatron", "'Current', unit A", "confirms it", "every 10 s", "4.19271"):
        assert expected in result.out
    assert "paste" not in result.out
    assert not list(tmp_path.iterdir())


def test_the_mapping_that_inspect_prints_makes_the_file_readable(tmp_path):
    log = drive().select("timestamp", batt_curr=pl.col("current_a"), batt_volt=pl.col("voltage_v"))
    path = save(tmp_path / "log [1].csv", log)
    save(tmp_path / "fleet.toml", cell_type())
    refused = fleetgauge("inspect", path, "--dir", tmp_path)
    save(tmp_path / "fleet.toml", cell_type() + refused.out.split("fleet.toml:\n")[1])
    accepted = fleetgauge("inspect", path, "--dir", tmp_path)
    assert (refused.status, accepted.status) == (1, 0)
    assert "'batt_curr', unit A" in accepted.out


def strangers_export(path, series=1, chemistry="nmc"):
    """Four days with odd names, the other sign, millivolts, and a sign that flips on the last."""
    log = pl.concat(day(number) for number in range(4))
    if chemistry == "lfp":
        ocv_v = VOLTS - 0.05 * AMPS
        log = log.with_columns(voltage_v=3.3 + (ocv_v - 3.85) / 8 + 0.05 * AMPS)
    log = log.with_columns(VOLTS * series)
    way = pl.when(pl.col("timestamp").dt.day() == 17).then(1).otherwise(-1)
    save(path, log.select(logged_at="timestamp", batt_curr=AMPS * way, batt_volt=VOLTS * 1000))
    return log


def test_write_settles_one_refusal_after_another_and_keeps_the_users_text(tmp_path):
    log = strangers_export(tmp_path / "van7.csv")
    mine = "# Mine.\n" + cell_type() + "\n# For all files.\n[mappings.all]\nmissing = [-999]\n"
    save(tmp_path / "fleet.toml", mine)
    assert fleetgauge("inspect", tmp_path / "van7.csv", "--write", "--dir", tmp_path).status == 0
    text = (tmp_path / "fleet.toml").read_text()
    assert text.startswith("# Mine.\n" + cell_type())
    assert text.endswith("# For all files.\n[mappings.all]\nmissing = [-999]\n")
    assert read(tmp_path / "van7.csv", types=text, cell=None).matches(
        log.with_columns(cell_id=pl.lit("van7"))
    )
    fleetgauge("inspect", tmp_path / "van7.csv", "--write", "--dir", tmp_path)
    assert (tmp_path / "fleet.toml").read_text() == text


def test_write_leaves_a_choice_to_the_user_who_answers_with_set(tmp_path):
    log = drive().select(
        "cell_id", "timestamp", current=AMPS, voltage=VOLTS + 1, pack_voltage=VOLTS
    )
    command = ("inspect", save(tmp_path / "a.csv", log), "--write", "--dir", tmp_path)
    save(tmp_path / "fleet.toml", cell_type())
    asked = fleetgauge(*command)
    assert (asked.status, (tmp_path / "fleet.toml").read_text()) == (1, cell_type())
    assert "--set KEY=VALUE" in asked.out
    assert fleetgauge(*command, "--set", "columns.voltag=x").status == 1
    assert fleetgauge(*command, "--set", "columns.voltage=pack_voltage").status == 0
    assert read(tmp_path / "a.csv", types=(tmp_path / "fleet.toml").read_text()).matches(
        drive().drop("temperature_c")
    )


@pytest.mark.parametrize(
    ("chemistry", "series"), [("nmc", 1), ("nmc", 14), ("lfp", 1), ("lfp", 16)]
)
def test_init_guesses_the_cell_type_and_says_that_it_guesses(tmp_path, chemistry, series):
    strangers_export(tmp_path / "in" / "van7.csv", series, chemistry)
    assert fleetgauge("init", "--from", tmp_path / "in", "--dir", tmp_path).status == 0
    settings = Project.open(tmp_path).settings
    guess = settings.cell_types["guessed"]
    assert (guess.chemistry, guess.series, settings.sources) == (chemistry, series, ("in",))
    assert guess.rated_capacity_ah == pytest.approx(2.9, rel=0.2)
    assert (tmp_path / "fleet.toml").read_text().count("# guess") == 5


def test_init_writes_nothing_while_a_question_is_open(tmp_path):
    log = drive(start=datetime(2024, 2, 1, 8, tzinfo=UTC))
    command = (
        "init",
        "--from",
        save(tmp_path / "a.csv", as_csv(log, "%d/%m/%Y %T")),
        "--dir",
        tmp_path,
    )
    assert "--set KEY=VALUE" in fleetgauge(*command).err
    assert fleetgauge(*command, "--set", "date_order=dmy").status == 0
    assert "exists already" in fleetgauge(*command).err


@pytest.mark.slow
def test_three_commands_take_a_real_cars_export_to_a_report(data_dir, tmp_path):
    export, folder = data_dir / "field-ev" / "vehicle#1.zip", ("--dir", tmp_path)
    assert fleetgauge("init", "--from", export, *folder).status == 0
    assert fleetgauge("refresh", "--engine", "inline", *folder).status == 0
    assert fleetgauge("report", *folder).status == 0
    guess = Project.open(tmp_path).settings.cell_types["guessed"]
    assert (guess.chemistry, guess.series) == ("nmc", 91)
    assert guess.rated_capacity_ah == pytest.approx(138, rel=0.05)  # What its BMS implies.
    assert list(tmp_path.rglob("*.html"))
