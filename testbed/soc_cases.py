"""The accuracy protocols. Each makes a project, runs the public flows on it and scores the tables.

Only time, current, voltage and temperature are ingested. Reference SOCs and capacities are read
after the run, and a file that is scored is never among those that a model is learnt from.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from scipy.ndimage import median_filter

import fleetgauge
from fleetgauge.estimation.telemetry import (
    SECONDS_PER_DAY,
    SECONDS_PER_HOUR,
    CellSpec,
    Floats,
    Telemetry,
)
from testbed.ageing_sets import AgeingSet
from testbed.datasets import PF_MIXED, PF_SPEC, Recording, car_settings, pf_drive_cycles, pf_files

A123_SPEC = CellSpec("lfp", 2.06, 2.0, 3.6)
PF_TEMPERATURES_C = (25, 10, 0, -10, -20)
LOWEST_SOH = 0.7


@dataclass(frozen=True)
class Trace:
    """Estimates against their truth, as fractions. `x` is the true SOC, or the day of life."""

    x: Floats
    truth: Floats
    estimate: Floats
    std: Floats
    capacity_ah: float = np.nan

    @property
    def rms_points(self) -> float:
        return float(100 * np.sqrt(np.mean((self.estimate - self.truth) ** 2)))

    @property
    def covered(self) -> np.ndarray:
        return np.abs(self.estimate - self.truth) <= 2 * self.std


def mean_points(traces: Sequence[Trace]) -> float:
    return float(np.mean([trace.rms_points for trace in traces]))


def coverage(traces: Sequence[Trace]) -> float:
    return float(np.concatenate([trace.covered for trace in traces]).mean())


def write_settings(folder: Path, spec: CellSpec, head: str = "") -> None:
    values = {key: value for key, value in asdict(spec).items() if value is not None}
    keys = [f"{key} = {repr(value).lower()}" for key, value in values.items()]
    (folder / "fleet.toml").write_text("\n".join([head, "[cell_types.tested]", *keys]))


@contextmanager
def project(
    spec: CellSpec, logs: Mapping[str, Telemetry], soc_interval_s: float = 10
) -> Iterator[Path]:
    """A temporary project with these cells ingested."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_settings(folder, spec, f"soc_interval_s = {soc_interval_s}")
        for cell_id, log in logs.items():
            columns = {key: value for key, value in vars(log).items() if value is not None}
            stamps = pl.Series(np.round(columns.pop("time_s") * 1e6).astype(np.int64))
            rows = pl.DataFrame({"timestamp": stamps.cast(pl.Datetime("us", "UTC")), **columns})
            rows.with_columns(cell_id=pl.lit(cell_id)).write_parquet(folder / f"{cell_id}.parquet")
        succeeded(fleetgauge.ingest(folder / "*.parquet", folder, engine="inline"))
        yield folder


def succeeded(summary: fleetgauge.RunSummary) -> None:
    if summary.failures:
        raise RuntimeError(str(summary.failures[0]))


def soc_case(
    spec: CellSpec, learnt: Sequence[Recording], scored: Sequence[Recording], *, track: bool
) -> tuple[list[Trace], pl.DataFrame]:
    """A trace for each scored recording, run as a cell of its own, and the learnt OCV curve."""
    logs = {f"learn-{index}": test.log for index, test in enumerate(learnt)}
    logs |= {f"run-{index}": test.log for index, test in enumerate(scored)}
    traces = []
    with project(replace(spec, track_capacity=track), logs) as folder:
        succeeded(
            fleetgauge.backfill_ocv(folder, cells="learn-*", starts_full=True, engine="inline")
        )
        succeeded(fleetgauge.refresh(folder, cells="run-*", engine="inline"))
        soc = fleetgauge.sql(
            "SELECT *, epoch(timestamp) AS time_s FROM soc ORDER BY timestamp", folder
        )
        capacity_ah = dict(
            fleetgauge.sql("SELECT cell_id, capacity_ah FROM soh_latest", folder).rows()
        )
        for index, test in enumerate(scored):
            own = soc.filter(cell_id=f"run-{index}")
            truth = np.interp(own["time_s"], test.log.time_s, test.soc)
            estimate = own["soc"].to_numpy(), own["soc_std"].to_numpy()
            traces.append(Trace(truth, truth, *estimate, capacity_ah=capacity_ah[f"run-{index}"]))
        return traces, type_curve(folder)


def type_curve(folder: Path) -> pl.DataFrame:
    return fleetgauge.sql(
        "SELECT soc, ocv_v FROM ocv_latest WHERE cell_id IS NULL ORDER BY soc", folder
    )


def pf_split(data: Path, temperatures_c: Sequence[int]) -> tuple[list[Recording], list[Recording]]:
    """The mixed cycles, and the others. LA92_NN is left out: it is two of them again."""
    tests = [test for at in temperatures_c for test in pf_drive_cycles(data, at).values()]
    others = [test for test in tests if test.name not in (*PF_MIXED, "LA92_NN")]
    return [test for test in tests if test.name in PF_MIXED], others


def sliced(test: Recording, high: float, low: float = -np.inf) -> Recording:
    """From when the SOC first falls to `high` until it first falls to `low`."""
    lowest = np.minimum.accumulate(test.soc)
    rows = (lowest <= high) & (lowest > low)
    return Recording(test.name, test.log[rows], test.soc[rows])


def with_offsets(tests: Sequence[Recording]) -> list[Recording]:
    """Each test with every mix of ±110 mA and ±4 mV added."""
    return [
        replace(t, log=replace(t.log, current_a=t.log.current_a + a, voltage_v=t.log.voltage_v + v))
        for t in tests
        for a in (0.11, -0.11)
        for v in (0.004, -0.004)
    ]


def ocv_error_mv(data: Path, curve: pl.DataFrame) -> float:
    """RMS against the rest voltage before each set of pulses, from 20 to 95 % SOC."""
    (test,) = pf_files(data, "*/*HPPC*.mat")
    before, after = test.log.current_a[:-1], test.log.current_a[1:]
    rests = np.flatnonzero((np.abs(before) < 0.01) & (after < -1) & (after > -2))
    rests = rests[(test.soc[rests] > 0.195) & (test.soc[rests] < 0.955)]
    error_v = np.interp(test.soc[rests], curve["soc"], curve["ocv_v"]) - test.log.voltage_v[rests]
    return float(1e3 * np.sqrt(np.mean(error_v**2)))


def pulse_power_w(data: Path, temperature_c: int) -> tuple[float, float]:
    """The power that the strongest whole 10 s pulse near half charge implies, and its °C."""
    (test,) = pf_files(data, "*/*HPPC*.mat", temperature_c)
    log, cutoff_v = test.log, PF_SPEC.min_voltage_v
    edges = np.flatnonzero(np.diff(log.current_a < -1))
    pulses = [
        (rest, end)
        for rest, end in zip(edges[::2], edges[1::2], strict=False)
        if 0.45 < test.soc[rest] < 0.52 and log.time_s[end] - log.time_s[rest + 1] > 9.5
    ]
    rest, end = min(pulses, key=lambda pulse: log.current_a[pulse[1]])
    ohms = (log.voltage_v[end] - log.voltage_v[rest]) / log.current_a[end]
    return float(cutoff_v * (log.voltage_v[rest] - cutoff_v) / ohms), float(log.temperature_c[end])


def a123(data: Path, temperature_c: int) -> Recording:
    """G. Plett's repeated UDDS test of an LFP cell."""
    (path,) = (data / "plett-a123").glob(f"A123_DYN_*_P{temperature_c}_s1.csv")
    time_s, _, current_a, voltage_v, charged_ah, drawn_ah = np.loadtxt(
        path, delimiter=",", skiprows=1, unpack=True
    )
    log = Telemetry(time_s, -current_a, voltage_v, np.full(len(time_s), float(temperature_c)))
    return Recording(path.stem, log, 1 - (drawn_ah - charged_ah) / A123_SPEC.rated_capacity_ah)


def after_fifth_cycle_s(life: AgeingSet) -> float:
    discharging = life.step == "discharge"
    return float(life.log.time_s[np.flatnonzero(discharging[:-1] & ~discharging[1:])[4]] + 1)


def first_part_of_discharges(life: AgeingSet, share: float) -> np.ndarray:
    """The rows of each discharge until `share` of the rated capacity is drawn."""
    discharging = (life.step == "discharge") & (life.log.current_a < 0)
    begins = discharging & ~np.r_[False, discharging[:-1]]
    step_h = np.diff(life.log.time_s, prepend=0) / SECONDS_PER_HOUR
    total_ah = np.cumsum(np.where(discharging & ~begins, -life.log.current_a * step_h, 0))
    drawn_ah = total_ah - np.maximum.accumulate(np.where(begins, total_ah, 0))
    within = drawn_ah <= share * life.spec.rated_capacity_ah
    return (life.step == "discharge") & within


def fade_case(life: AgeingSet, learnt_until_s: float, later_rows: np.ndarray | bool) -> Trace:
    """Usable capacity against each reference test, as shares of the first test."""
    steady = median_filter(life.reference_capacity_ah, 9, mode="nearest")
    tests = np.flatnonzero(steady >= LOWEST_SOH * life.reference_capacity_ah[0])[-1] + 1
    test_day = life.reference_time_s[:tests] // SECONDS_PER_DAY
    reference_ah, time_s = life.reference_capacity_ah[:tests], life.log.time_s
    rows = ((time_s < learnt_until_s) | later_rows) & (time_s // SECONDS_PER_DAY <= test_day[-1])
    with project(life.spec, {"cell": life.log[rows]}) as folder:
        until = str(np.datetime64(int(learnt_until_s), "s"))
        succeeded(fleetgauge.backfill_ocv(folder, until=until, engine="inline"))
        succeeded(fleetgauge.refresh(folder, engine="inline"))
        soh = fleetgauge.sql("FROM soh ORDER BY date", folder)
    soh = soh[np.searchsorted(soh["date"].cast(pl.Int32), test_day, "right") - 1]
    usable_ah = soh["usable_capacity_ah"].to_numpy()
    return Trace(
        (life.reference_time_s[:tests] - time_s[0]) / SECONDS_PER_DAY,
        reference_ah / reference_ah[0],
        usable_ah / reference_ah[0],
        soh["usable_capacity_std_ah"].to_numpy() / reference_ah[0],
    )


def vehicle_health(data: Path, *, with_bms: bool) -> pl.DataFrame:
    """`soh` of both field vehicles, by the settings that docs/ingest.md shows."""
    text = car_settings()
    if not with_bms:
        text = re.sub(r"^columns.bms_soc = .*$", 'columns.bms_soc = ""', text, flags=re.M)
    with TemporaryDirectory() as folder:
        Path(folder, "fleet.toml").write_text(text)
        succeeded(fleetgauge.ingest(data / "field-ev", folder, engine="inline"))
        succeeded(fleetgauge.refresh(folder, engine="inline"))
        return fleetgauge.sql("FROM soh ORDER BY cell_id, date", folder)
