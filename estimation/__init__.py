"""The science: NumPy arrays in, typed records out. No files, SQL or Prefect.

from estimation import CellSpec, Telemetry, estimate_cell

result = estimate_cell(Telemetry(time_s, current_a, voltage_v), CellSpec("nmc", 5.0, 3.0, 4.2))
"""

from importlib import import_module
from typing import Any

# Imported on first use, so that one small module can be loaded without all the methods.
_HOMES = {
    "CellSpec": "telemetry",
    "Estimate": "results",
    "EstimationError": "results",
    "Telemetry": "telemetry",
    "TypeModel": "pipeline",
    "estimate_cell": "pipeline",
    "learn_type": "pipeline",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
