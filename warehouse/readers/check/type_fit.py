"""Saying so when the readings contradict a cell type, which may have been a guess."""

import polars as pl

from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.readers.check.logs import FEWEST_ROWS

# A pack's sensor and its cells' sensors differ by up to about one per cent.
_SENSOR_SHARE = 0.015
# A charger holds a cell at its limit, but not this far above it.
_OVER_V = 0.1
_EXTREMES = ("min_cell_voltage_v", "max_cell_voltage_v")


def contradictions(rows: pl.DataFrame, settings: Settings) -> list[str]:
    """A sentence for each cell type that one of these cells does not fit."""
    voltage, extremes = pl.col("voltage_v"), [name for name in _EXTREMES if name in rows]
    tops = [own.series * (own.max_voltage_v + _OVER_V) for own in settings.cell_types.values()]
    if not extremes and rows["voltage_v"].to_numpy().max() <= min(tops):
        return []
    counts = [
        (voltage / pl.col(name)).filter(pl.col(name).is_between(1.5, 4.6)).median().alias(name)
        for name in extremes
    ]
    tally = rows.group_by("cell_id").agg(pl.len(), voltage.median(), *counts).drop_nulls("cell_id")
    found: dict[str, str] = {}
    for cell, count, typical_v, *ratios in tally.sort("cell_id").rows():
        if (name := settings.type_of(cell)) is None or count < FEWEST_ROWS or name in found:
            continue
        own, ratios = settings.cell_types[name], list(filter(None, ratios))
        # Each cell of a wide table has the whole pack's extremes, which say nothing of `series`.
        if ratios and max(ratios) > 1.5:
            slack = _SENSOR_SHARE * (3 - len(ratios))
            if not min(ratios) * (1 - slack) <= own.series <= max(ratios) * (1 + slack):
                series = round(sum(ratios) / len(ratios))
                found[name] = (
                    f"By its cells' voltages, {cell!r} has {series} cells in series, but "
                    f"[cell_types.{name}] has series = {own.series}, so its figures will be wrong. "
                    f"Give it a cell type with series = {series}."
                )
                continue
        if own.has_data_sheet and typical_v / own.series > own.max_voltage_v + _OVER_V:
            found[name] = (
                f"A cell of {cell!r} is typically at {typical_v / own.series:.2f} V, above "
                f"max_voltage_v. Check series, chemistry and max_voltage_v in [cell_types.{name}]."
            )
    return list(found.values())
