"""The user's CSV of capacity tests from a workshop or from commissioning."""

from datetime import UTC, datetime, timedelta

import polars as pl

from fleetgauge.schemas.columns import TIME
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.readers.side.lines import mapping_for, read_side_file

# What each number may be. A capacity is judged as a share of the rated one.
_RANGES = {
    "capacity_ah": (0.05, 2.0),
    "std_ah": (1e-9, 0.5),
    "c_rate": (0.001, 30.0),
    "temperature_c": (-40.0, 80.0),
}
_REQUIRED = ("cell_id", "timestamp", "capacity_ah")
_SCHEMA = pl.Schema(
    {"cell_id": pl.String(), "timestamp": TIME} | dict.fromkeys(_RANGES, pl.Float64())
)


def read_reference_tests(project: Project, notes: list[str] | None = None) -> pl.DataFrame:
    """The tests in the file that `reference_tests` names. `notes` gains what was set aside."""
    settings = project.settings
    if settings.reference_tests is None:
        return _SCHEMA.to_frame()
    path = project.directory / settings.reference_tests
    mapping = mapping_for(path, settings)
    file = read_side_file(path, "reference_tests", mapping, _REQUIRED, list(_RANGES))
    file.check_code_page(["cell_id"])
    moments, tests = file.moments("timestamp"), []
    for number, values in file.numbers(list(_RANGES)).items():
        cell, moment = file.lines[number]["cell_id"], moments[number]
        if isinstance(moment, str):
            file.set_aside(number, moment)
        elif cause := _fault(settings, cell, moment, values):
            file.set_aside(number, cause)
        else:
            tests.append(values | {"cell_id": cell, "timestamp": moment.astimezone(UTC)})
    if unused := [name for name in file.columns if name not in _SCHEMA]:
        file.remarks.append(f": its columns {', '.join(map(repr, unused))} are not used")
    if notes is not None:
        notes += file.notes()
    return pl.DataFrame(tests, _SCHEMA).unique().sort(pl.all())


def _fault(settings: Settings, cell: str, moment: datetime, values: dict[str, float]) -> str | None:
    if (cell_type := settings.type_of(cell)) is None:
        return f"cell {cell!r} matches no cell type; correct its id"
    # A log without dates counts from 1970. A day allows for local time that was taken for UTC.
    if moment.year < 1970 or moment > datetime.now(UTC) + timedelta(days=1):
        return f"no test can have been made on {moment.date()}; correct its year"
    rated_ah = settings.cell_types[cell_type].rated_capacity_ah
    for name, value in values.items():
        low, high = (bound * (rated_ah if name.endswith("_ah") else 1) for bound in _RANGES[name])
        if not low <= value <= high:
            return f"{name} is {value:g}, outside {low:.3g} to {high:.3g}; check its unit"
    return None
