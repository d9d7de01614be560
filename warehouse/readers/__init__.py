"""Readers of source files: whatever people have goes in, validated telemetry comes out.

A file passes five stages, each a folder: `find`, `open`, `understand`, `convert` and `check`.
`reading` runs them in that order. `inspection` describes a reading, and `propose` turns its
refusals into settings.
"""

from fleetgauge.warehouse.readers.check.sensor_faults import count_backward, find_faults
from fleetgauge.warehouse.readers.find.signal_files import gathered
from fleetgauge.warehouse.readers.find.source import Source, reading_key
from fleetgauge.warehouse.readers.find.sources import find_sources
from fleetgauge.warehouse.readers.reading import read_source
from fleetgauge.warehouse.readers.records import Chunk, NotTelemetryError, QualityCount, SourceError
from fleetgauge.warehouse.readers.side.cell_info import CellInfo, read_cell_info

__all__ = [
    "CellInfo",
    "Chunk",
    "NotTelemetryError",
    "QualityCount",
    "Source",
    "SourceError",
    "count_backward",
    "find_faults",
    "find_sources",
    "gathered",
    "read_cell_info",
    "read_source",
    "reading_key",
]
