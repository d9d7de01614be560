"""A small known log, and a way to read files as ingest does."""

import tomllib
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import polars as pl

from fleetgauge.schemas.settings import Settings
from fleetgauge.schemas.telemetry import DTYPES
from fleetgauge.warehouse.lake.rows import Rows
from fleetgauge.warehouse.readers import SourceError, find_faults, find_sources, read_source
from fleetgauge.warehouse.readers.settings_text import with_keys

START = datetime(2024, 5, 14, 23, 50, tzinfo=UTC)


def cell_type(capacity_ah=2.9, low_v=2.5, high_v=4.2, series=1):
    return (
        f"[cell_types.t]\nchemistry = 'nmc'\nrated_capacity_ah = {capacity_ah}\n"
        f"min_voltage_v = {low_v}\nmax_voltage_v = {high_v}\nseries = {series}\n"
    )


def drive(rows=120, step_s=10, cell="c", start=START, seed=0):
    """A cell of 30 mΩ under a load that changes every five rows."""
    current_a = np.repeat(np.random.default_rng(seed).normal(0, 2, rows // 5 + 1), 5)[:rows]
    micros = int(start.timestamp()) * 10**6 + np.arange(rows) * int(step_s * 10**6)
    return pl.DataFrame(
        {
            "cell_id": cell,
            "timestamp": pl.Series(micros).cast(pl.Datetime("us", "UTC")),
            "current_a": current_a.round(3),
            "voltage_v": (3.7 + 0.03 * current_a + 1e-4 * (np.arange(rows) % 7)).round(4),
            "temperature_c": (25 + np.arange(rows) % 50 / 10).round(1),
        }
    )


def day(number=0, cell="c", step_s=30, noise=1.0):
    """A cell of 2.9 Ah that rests, is driven for three hours, rests and is charged back."""
    random, time_s = np.random.default_rng([number, *cell.encode()]), np.arange(0, 86_400, step_s)
    hour = time_s / 3600
    load_a = np.repeat(random.uniform(0.1, 1.2, 288), 300 // step_s)
    current_a = np.where((hour >= 7) & (hour < 10), -load_a, 0.0)
    is_charging = (hour >= 18) & (hour < 21)
    current_a[is_charging] = -current_a.sum() / is_charging.sum()
    soc = 0.95 + np.cumsum(current_a) * step_s / 3600 / 2.9
    voltage_v = np.interp(soc, [0, 0.1, 0.5, 1], [3.0, 3.45, 3.7, 4.2]) + 0.05 * current_a
    midnight_s = int(datetime(2024, 5, 14, tzinfo=UTC).timestamp()) + 86_400 * number
    return pl.DataFrame(
        {
            "cell_id": cell,
            "timestamp": pl.Series((midnight_s + time_s) * 10**6).cast(pl.Datetime("us", "UTC")),
            "current_a": (current_a + random.normal(0, 0.002 * noise, len(time_s))).round(3),
            "voltage_v": (voltage_v + random.normal(0, 0.001 * noise, len(time_s))).round(4),
        }
    )


def as_long(log, signal="signal", **options):
    """The log with one signal a row."""
    return log.unpivot(index=["cell_id", "timestamp"], variable_name=signal, **options)


def as_csv(log, date_format="%Y-%m-%d %H:%M:%S", **options):
    return log.write_csv(datetime_format=date_format, **options)


def save(path, content, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pl.DataFrame):
        content.write_parquet(path) if path.suffix == ".parquet" else save(path, as_csv(content))
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


@dataclass
class Reading:
    rows: pl.DataFrame
    counts: Counter
    notes: list
    chunks: list

    @property
    def cursor(self):
        return self.chunks[-1].cursor if self.chunks else None

    def matches(self, log):
        """Whether the rows are the log's, to rounding."""
        rows = self.rows.select(log.columns)
        numbers = pl.col(pl.Float64).round(9)
        return rows.with_columns(numbers).equals(log.with_columns(numbers))


def read(path, mapping="", types=None, cell="c", **options):
    """Read one source, with `mapping` as the body of a mapping for it.

    If it is refused with keys to set, this also asserts that setting them gets further.
    """
    text = (cell_type() if types is None else types) + f"[mappings.m]\n{mapping}\n"
    (source,) = find_sources([path])

    def chunks_by(text):
        settings = Settings.model_validate(tomllib.loads(text))
        return list(read_source(source, settings, cell, **options))

    try:
        chunks = chunks_by(text)
    except SourceError as refused:
        keys = getattr(refused.__cause__, "keys", ())
        if keys and not any('"...' in key or '..."' in key for key in keys):
            try:
                chunks_by(with_keys(text, [source.path], "*", keys, ""))
            except SourceError as again:
                assert again.cause != refused.cause, f"{keys} lead to the same refusal"
        raise
    counts = Counter()
    for count in (count for chunk in chunks for count in chunk.counts):
        counts[count.rule, count.action] += count.row_count
    notes = [note for chunk in chunks for note in chunk.notes]
    rows = pl.concat(
        [pl.DataFrame(schema=DTYPES), *(chunk.rows for chunk in chunks)], how="diagonal"
    )
    return Reading(rows, counts, notes, chunks)


def faults_in(log):
    """The faults that the lake finds in a sorted log."""
    rows = Rows.from_frame(log.with_columns(bms_soc=None), 0)
    lengths = rows.cell_days["row_count"].to_numpy()
    return find_faults(rows["timestamp"], rows["current_a"], rows["voltage_v"], lengths)


def moved_ah(rows):
    """Charge in and out, each current holding since the row before, as cyclers log it."""
    hours = rows["timestamp"].diff().dt.total_microseconds().to_numpy()[1:] / 3.6e9
    current_a = rows["current_a"].to_numpy()
    before, after = current_a[:-1], current_a[1:]
    is_smooth = np.abs(after - before) < 0.5 * np.maximum(np.abs(before), np.abs(after))
    steps = np.where(is_smooth, (before + after) / 2, after) * hours
    return steps[steps > 0].sum(), -steps[steps < 0].sum()
