"""The file formats that are recognised by their content."""

from warehouse.readers.formats.arbin import ARBIN
from warehouse.readers.formats.basytec import BASYTEC
from warehouse.readers.formats.battery_archive import BATTERY_ARCHIVE
from warehouse.readers.formats.bdf import BDF
from warehouse.readers.formats.biologic import BIOLOGIC
from warehouse.readers.formats.canonical import CANONICAL
from warehouse.readers.formats.digatron import DIGATRON
from warehouse.readers.formats.format import Format
from warehouse.readers.formats.kollmeyer import KOLLMEYER
from warehouse.readers.formats.maccor import MACCOR
from warehouse.readers.formats.neware import NEWARE
from warehouse.readers.formats.plain import PLAIN
from warehouse.readers.formats.plett import PLETT, PLETT_OCV

# The first that fits is used, so the narrower signatures come first.
FORMATS: tuple[Format, ...] = (
    DIGATRON,
    KOLLMEYER,
    CANONICAL,
    MACCOR,
    BATTERY_ARCHIVE,
    ARBIN,
    NEWARE,
    BIOLOGIC,
    BASYTEC,
    PLETT_OCV,
    PLETT,
    BDF,
    PLAIN,
)
