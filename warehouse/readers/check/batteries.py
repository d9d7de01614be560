"""Noticing a column, of any name, that splits a table's rows into several batteries."""

import re

import numpy as np
import polars as pl

from fleetgauge.warehouse.readers.check.logs import FEWEST_ROWS
from fleetgauge.warehouse.readers.convert.measured import measured
from fleetgauge.warehouse.readers.formats.guessing import guess_columns
from fleetgauge.warehouse.readers.understand.cells import several_batteries
from fleetgauge.warehouse.readers.understand.plan import Plan
from fleetgauge.warehouse.readers.values.numbers import as_text

_ROWS = 200_000
_MOST_COLUMNS = 200
_SIGNALS = ("voltage_v", "current_a")
# One battery's rows may well be sorted by such a column into smoother groups.
_OF_ONE_BATTERY = re.compile(r"step|cycle|stat|mode|flag|phase|gear|speed|min|max|charg", re.I)


def check_one_battery(plan: Plan, first: pl.DataFrame) -> None:
    """Refuse rows that turn from one battery to another, judged on the table's `first` rows."""
    table = plan.sample.table
    used = {column.index for column in (*plan.columns.values(), *plan.cell_voltages)}
    spare = [column.index for column in plan.unused]
    if not spare or not table.layout.format.strict:
        return
    if plan.is_sparse:  # Alignment has mixed the signals of `first`.
        first = measured(plan.sample.first.head(_ROWS), plan, plan.new_clock()).rows
    if not _is_suspect(first.head(_ROWS)):
        return
    batch = next(table.batches(sorted({*used, *spare[:_MOST_COLUMNS]}))).head(_ROWS)
    rows = measured(batch, plan, plan.new_clock()).rows
    found = {}
    for index in spare[:_MOST_COLUMNS]:
        labels, header = as_text(batch[str(index)]), table.headers[index]
        values = labels.drop_nulls().unique()
        is_measured = values.str.contains(r"^-?\d+[.,]\d*[1-9]").any()
        if is_measured or not 2 <= len(values) <= len(labels) / FEWEST_ROWS:
            continue
        is_doubtful = bool(_OF_ONE_BATTERY.search(header) or guess_columns([header]))
        if any(_splits(rows.with_columns(label=labels), name, is_doubtful) for name in _SIGNALS):
            found[header] = values.sort()
    if found:
        # Of several such columns, the one with the fewest values, and names before numbers.
        header = min(found, key=lambda h: (len(found[h]), found[h].str.contains(r"^\d+$").all()))
        raise several_batteries(header, found[header].to_list(), "cell_id" in plan.columns)


def _is_suspect(rows: pl.DataFrame) -> bool:
    """Whether the rows repeat a time, or zigzag as those of several batteries do."""
    for name in _SIGNALS:
        own = rows.drop_nulls(["timestamp", name]).sort("cell_id", maintain_order=True)
        values, cell = own[name].to_numpy(), own["cell_id"].rle_id().to_numpy()
        if len(values) < 4 * FEWEST_ROWS:
            continue
        if ((np.diff(own["timestamp"].to_physical().to_numpy()) <= 0) & (np.diff(cell) == 0)).any():
            return True
        with np.errstate(all="ignore"):
            change = [np.nanmean(np.abs(values[lag:] - values[:-lag])) for lag in range(1, 9)]
            if change[0] > min(1.1 * min(change[1:]), 0.2 * np.nanstd(values)):
                return True
    return False


def _splits(rows: pl.DataFrame, name: str, is_doubtful: bool) -> bool:
    """Whether the labels take turns, and the signal is far smoother within each of them."""
    rows = rows.drop_nulls(["timestamp", "label", name]).filter(pl.col(name).is_finite())
    rows = rows.sort("cell_id", "timestamp", maintain_order=True)
    if rows.height < 4 * FEWEST_ROWS:
        return False
    step, change = pl.col("timestamp").to_physical().diff(), pl.col(name).diff().abs()
    group = ("cell_id", "label")
    figures = rows.select(
        turns=(pl.col("label") != pl.col("label").shift()).over("cell_id").mean(),
        rough=change.over("cell_id").mean(),
        smooth=change.over(group).mean(),
        shared=(step == 0).over("cell_id").mean(),
        still_shared=(step == 0).over(group).mean(),
        regular=((step / step.median() - 1).abs() <= 0.25).over(group).mean(),
    ).fill_null(0.0)
    turns, rough, smooth, shared, still_shared, regular = figures.row(0)
    # A column that merely rounds the signal takes turns too, but at no steady pace.
    is_paced = regular >= 0.8 or (shared > 0.2 and still_shared < shared / 10)
    is_plain = not is_doubtful and rough > 3 * smooth > 0
    return turns > 0.2 and rough > 1.5 * smooth and (is_paced or is_plain)
