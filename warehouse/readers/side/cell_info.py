"""The user's CSV of packs and tags, one line for each cell."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.readers.side.lines import SideFile, mapping_for, read_side_file

_SERVICE = "in_service_date"
# A battery may be logged on its way to the customer, but not for longer than this.
_LONGEST_DELIVERY = timedelta(days=365)
_FIRST_YEAR = 1990


@dataclass(frozen=True)
class CellInfo:
    """The pack that a cell is in, and the user's own columns about it."""

    pack_id: str | None = None
    tags: dict[str, str] = field(default_factory=dict)


def read_cell_info(
    settings: Settings, project_dir: Path, notes: list[str] | None = None
) -> dict[str, CellInfo]:
    """What the file named by `cell_info` says of each cell. `notes` gains what was set aside."""
    if settings.cell_info is None:
        return {}
    path = project_dir / settings.cell_info
    mapping = mapping_for(path, settings)
    file = read_side_file(path, "cell_info", mapping, ["cell_id"], ["pack_id", _SERVICE])
    file.check_code_page(file.columns)
    _spell_service_dates(file)
    first: dict[str, tuple[int, dict[str, str]]] = {}
    for number, line in list(file.lines.items()):
        other, values = first.setdefault(line["cell_id"], (number, line))
        for own in (other, number) if values != line else ():
            file.set_aside(own, f"two lines for cell {line['cell_id']!r} differ; remove one")
    # A warranty must not count from some other day because the line with its start was set aside.
    cells = {
        line["cell_id"]: CellInfo(tags={_SERVICE: "unknown"})
        for _, line in file.rejected.values()
        if "cell_id" in line and _SERVICE in line
    }
    disputed = {line["cell_id"] for number, line in first.values() if number not in file.lines}
    for tags in map(dict, file.lines.values()):
        if (cell := tags.pop("cell_id")) not in disputed:
            cells[cell] = CellInfo(tags.pop("pack_id", None), tags)
    if notes is not None:
        notes += file.notes()
    return cells


def _spell_service_dates(file: SideFile) -> None:
    """Write each date as YYYY-MM-DD. One that is in doubt is left in a form that is not used."""
    latest, doubts = datetime.now(UTC) + _LONGEST_DELIVERY, []
    for number, moment in file.moments(_SERVICE).items():
        line = file.lines[number]
        if isinstance(moment, str):
            doubts.append(f", line {number}: {moment}")
        elif moment.year < _FIRST_YEAR or moment > latest:
            doubts.append(f", line {number}: {line[_SERVICE]!r} cannot be true; correct its year")
            line[_SERVICE] = f"not {line[_SERVICE]}"
        else:
            line[_SERVICE] = moment.date().isoformat()
    if doubts:
        more = f", nor are those of {len(doubts) - 1:,} more lines" if len(doubts) > 1 else ""
        file.remarks.append(f"{doubts[0]}. This {_SERVICE} is not used{more}")
