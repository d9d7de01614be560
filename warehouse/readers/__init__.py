"""Readers of source files: whatever people have goes in, validated telemetry comes out.

A source is unpacked (`archives`) and opened as a table (`tables`). Its header is matched to a
format (`formats`, `layout`), and its first rows settle the rest (`plan`). Each batch is then
converted, validated and checked against physics.
"""

from warehouse.readers.cell_info import CellInfo, read_cell_info
from warehouse.readers.faults import count_backward, find_faults
from warehouse.readers.reading import read_source
from warehouse.readers.records import Chunk, NotTelemetryError, QualityCount, SourceError
from warehouse.readers.sources import Source, find_sources, reading_key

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
    "read_cell_info",
    "read_source",
    "reading_key",
]
