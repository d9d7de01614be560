"""The checks of `fleet.toml` that need to know the methods, or to open a file."""

from fleetgauge.errors import FleetgaugeError, UsageError
from fleetgauge.estimation.methods.registry import METHODS
from fleetgauge.flows.stages.learn import ocv_table_of
from fleetgauge.warehouse.project import SETTINGS_FILE, Project
from fleetgauge.warehouse.readers.side.reference_tests import read_reference_tests

_KINDS = {bool: "true or false", str: "text"}


def check_estimation(project: Project, method: str | None) -> None:
    """Raise if the settings, or the method asked for, cannot be used."""
    path, known = project.directory / SETTINGS_FILE, ", ".join(METHODS)
    if method is not None and method not in METHODS:
        raise UsageError(f"there is no method {method!r}; choose from {known}")
    if not project.settings.cell_types:
        raise FleetgaugeError(
            f"{path} has no [cell_types.NAME] table; add one with the cells' chemistry, "
            "rated_capacity_ah, min_voltage_v and max_voltage_v"
        )
    for name, settings in project.settings.methods.items():
        if name not in METHODS:
            raise FleetgaugeError(f"{path}: [methods.{name}] names no method; choose from {known}")
        defaults = METHODS[name].defaults
        for key, value in settings.items():
            if key not in defaults:
                raise FleetgaugeError(
                    f"{path}: [methods.{name}] has no setting {key!r}; "
                    f"its settings: {', '.join(defaults) or 'none'}"
                )
            if (kind := _kind(defaults[key])) != _kind(value):
                raise FleetgaugeError(f"{path}: methods.{name}.{key} must be {kind}, not {value!r}")
    read_reference_tests(project)
    for cell_type in project.settings.cell_types.values():
        ocv_table_of(project, cell_type)


def _kind(value: object) -> str:
    return _KINDS.get(type(value), "a number")
