"""The rows of the tables that the health model fills."""

import numpy as np
import polars as pl

from fleetgauge.estimation.electrodes.modes import MODES, TOLD_APART_STD
from fleetgauge.estimation.health.changes import FAULT_DAYS, sensor_gain
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.figures import usable_capacity
from fleetgauge.estimation.health.tracking import Track
from fleetgauge.estimation.sensors import ADVICE, FAULTS
from fleetgauge.estimation.telemetry import Floats
from fleetgauge.flows.stages.health.cell_type import TypeEvidence, slow_curves
from fleetgauge.schemas.columns import TIME

CLIPPED = (
    "The current sensor clips at {:.4g} A, so its days are not used for health. "
    "Widen its range or replace it."
)
GAIN = (
    "The current seems to read {:.2f} times the truth, so the error bars are widened. Check the "
    "sensor's gain, rated_capacity_ah and any cells in parallel. A reference test settles it."
)
VOLTAGE_LEAP = (
    "At rest its voltage leapt to {:.2f} times what it was, so the days since are not used for "
    "health. Check the voltage sensor, and whether the number of cells in `series` has changed."
)


def soh_rows(rows: pl.DataFrame, columns: dict[str, np.ndarray]) -> pl.DataFrame:
    figures = pl.DataFrame(columns).with_columns(pl.col("basis", "reason").replace("", None))
    return rows.select("cell_id", "date", "model_id").hstack(figures)


def capacity_test_rows(own: TypeEvidence, rows: pl.DataFrame, days: Days) -> pl.DataFrame:
    """The tests in the telemetry of these days, and all reference tests of their cells."""
    found = days.evidence
    ended = pl.col("date").cast(TIME) + pl.duration(
        seconds=pl.lit(pl.Series(found["test_s"], nan_to_null=True))
    )
    sound = np.isnan(found["clipped_a"])
    parts = [
        rows.select(
            "cell_id",
            timestamp=ended,
            value=found[f"{origin}_test"].astype(float),
            std=found[f"{origin}_test_std"].astype(float),
            origin=pl.lit(origin),
        ).filter(sound & np.isfinite(found[f"{origin}_test"]) & wanted)
        for origin, wanted in (("discharge", True), ("charge", np.isnan(found["discharge_test"])))
    ]
    given = own.references.join(rows, on="cell_id", how="semi").drop("date")
    return pl.concat([*parts, given.with_columns(origin=pl.lit("reference"))]).with_columns(
        capacity_ah=pl.col("value").exp(), capacity_std_ah=pl.col("value").exp() * pl.col("std")
    )


def mode_rows(
    own: TypeEvidence, rows: pl.DataFrame, days: Days, done: Track, last_days: Floats
) -> pl.DataFrame:
    """A row for each day with a whole cycle, and for a cell's first day in each week.

    A slow, whole curve tells the modes best. `last_days` are the cells' days before these.
    """
    before = np.where(np.diff(days.cell, prepend=-1), last_days[days.cell], np.roll(days.day, 1))
    is_whole = (rows["has_test"] | rows["slow_curve"].is_not_null()).to_numpy()
    wanted = np.flatnonzero(is_whole | (days.day // 7 > before // 7))
    rows = rows[wanted]
    losses, stds, is_own = own.modes.losses(done, wanted)
    basis = np.where(is_own, "cell", "type").astype(object)
    slow = np.flatnonzero(rows["slow_curve"].is_not_null().to_numpy())
    if len(slow) and own.young_curve.is_young(own.spec.rated_capacity_ah, own.ageing.level.value):
        c_rates = days.evidence["slow_c_rate"][wanted[slow]]
        found, found_std = own.young_curve.modes(slow_curves(rows[slow]), c_rates)
        told = np.isfinite(found).any(axis=1)
        losses[slow[told]], stds[slow[told]] = found[told], found_std[told]
        basis[slow[told]] = "slow_curve"
    told = stds < TOLD_APART_STD
    columns = pl.DataFrame(
        np.where(np.tile(told, 2), np.hstack([losses, stds]), np.nan),
        [*MODES, *(f"{m}_std" for m in MODES)],
        orient="row",
    ).with_columns(
        basis=pl.when(pl.Series(told.any(axis=1))).then(pl.Series(basis.tolist(), dtype=pl.String))
    )
    return (
        rows.select("cell_id", "date").hstack(columns).filter(is_whole[wanted] | told.any(axis=1))
    )


def event_rows(rows: pl.DataFrame, seen: np.ndarray) -> pl.DataFrame:
    """Each replacement. It lies in the day before the new cell's first."""
    first_day = pl.lit(pl.Series(seen["replaced_day"]).cast(pl.Int32).cast(pl.Date)).cast(TIME)
    return rows.select(
        "cell_id",
        kind=pl.lit("replaced"),
        start_time=first_day - pl.duration(days=1),
        end_time=first_day,
        value=-np.expm1(-seen["replaced"]),
    ).filter(pl.col("value").is_finite())


def sensor_rows(cell_ids: pl.Series, cells: np.ndarray) -> pl.DataFrame:
    """The faults that each cell's sensors have now."""
    faults, gains = [], np.exp(sensor_gain(cells))
    clipped, other = (
        cells["day"] - cells[f"{name}_day"] < FAULT_DAYS for name in ("clipped", "fault")
    )
    for index in np.flatnonzero(
        clipped | other | (gains != 1) | (cells["voltage_gain"] != 0)
    ).tolist():
        cell, key = cells[index], (cell_ids[index], int(cells["day"][index]))
        if clipped[index]:
            faults.append((*key, "clipped", cell["clipped_a"], CLIPPED.format(cell["clipped_a"])))
        if gains[index] != 1:
            faults.append((*key, "gain", gains[index], GAIN.format(gains[index])))
        if (leap := np.exp(cell["voltage_gain"])) != 1:
            faults.append((*key, "voltage_leap", leap, VOLTAGE_LEAP.format(leap)))
        if other[index]:
            fault, day = int(cell["fault"]), np.datetime64(int(cell["fault_day"]), "D")
            message = f"Some of its log is not used, last on {day}: {ADVICE[FAULTS[fault]]}."
            faults.append((*key, FAULTS[fault], cell["day"] - cell["fault_day"], message))
    return pl.DataFrame(faults, ["cell_id", "date", "fault", "value", "message"], orient="row")


def state_rows(
    own: TypeEvidence, rows: pl.DataFrame, days: Days, done: Track, explanations: list[str]
) -> pl.DataFrame:
    """The states that a later run may go on from. `rows` has each cell's `tests_id`.

    The last day may be unfinished, so the one before is kept too. A new test sends a cell back to
    its last one, and the days since are kept only while no test has corrected them.
    """
    is_last = np.diff(days.cell, append=-1) != 0
    tested = np.isfinite(done.seen["test"])
    before_last = np.roll(is_last & ~tested, -1) & ~is_last
    earlier_tests = np.flatnonzero(tested & ~is_last)
    kept = is_last | before_last
    kept[earlier_tests[np.diff(days.cell[earlier_tests], append=-1) != 0]] = True
    texts = pl.Series(explanations, dtype=pl.String).gather(days.cell[kept])
    share = np.exp(done.anchored["usable"] - own.ageing.level.value)[kept]
    return rows.filter(kept).select(
        "cell_id",
        "tests_id",
        "date",
        path_id=pl.lit(own.path_id),
        fade=1 - share,
        fade_std=share * usable_capacity(done)[1][kept],
        state=pl.Series([cell.tobytes() for cell in done.history[kept]], dtype=pl.Binary),
        after_test=tested[kept],
        explanation=pl.when(pl.Series(is_last[kept])).then(texts),
    )
