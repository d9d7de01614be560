"""Taking a battery's id from the path of a file that does not state it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePath

from fleetgauge.warehouse.readers.find.source import Source
from fleetgauge.warehouse.readers.formats.headers import quoted

_DATE = r"20\d\d[-_.]?[01]\d"
# A date before or after the id says when the file was written.
_DATE_FIRST = rf"{_DATE}(?:[-_.]?[0-3]\d(?!\d))?+[-_.\dT]*[-_ ]"
_IN_NAME = rf"^(?:{_DATE_FIRST})?(.+?)(?:[-_ ]+{_DATE}.*|(?:\.[A-Za-z]\w*)*)$"
_SIGNAL = "current|amps|voltage|volts|power|temperature|temp|soc"
SIGNAL_IN_NAME = f"(?i)(?<![a-z])(?:{_SIGNAL})(?![a-z])"
_BESIDE_SIGNAL = (
    rf"(?i)^(?:(?:{_SIGNAL})[-_ ]+|{_DATE_FIRST})*(.+?)(?:[-_ ]+(?:{_SIGNAL}|{_DATE}).*|\..*)$"
)
_IN_ZIP_NAME = rf"([^/]+?)(?:[-_ ]+{_DATE}[^/]*)?\.zip/"
_IN_FOLDER, _IN_ZIP_FOLDER = r"([^/]+)/[^/]+$", r"([^/]+)/[^/]+\.zip/"
_ONLY_A_DATE = re.compile(rf"{_DATE}[-_.:\dTZ ]*|20\d\d")


class FileNames:
    """The paths of all sources, which together show what tells their batteries apart."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._is_alone = len(sources) == 1
        self._folders: dict[str, set[str]] = defaultdict(set)
        for path in (PurePath(source.path) for source in sources):
            if not _ONLY_A_DATE.fullmatch(path.parent.name):
                self._folders[_stem(path)].add(path.parent.name)

    def key(self, source: Source, members: Sequence[str]) -> str:
        """The line of a mapping that names the battery of this file, and of later ones like it."""
        path, stems = PurePath(source.path), {_stem(PurePath(name)) for name in members}
        stems = {"" if _ONLY_A_DATE.fullmatch(stem) else stem for stem in stems}
        if source.others:  # The id is what the names share beside the signal, or else the folder.
            names = (PurePath(own.path).name for own in (source, *source.others))
            ids = {found and found[1] for found in (re.search(_BESIDE_SIGNAL, n) for n in names)}
            is_named = len(ids) == 1 and not _ONLY_A_DATE.fullmatch(ids.pop() or "2000")
            return f"cell_id_pattern = '{_BESIDE_SIGNAL if is_named else _IN_FOLDER}'"
        if self._is_alone and source.named and len(stems) == 1:
            return f"cell_id = {quoted(path.name.split('.')[0])}"
        is_zip = path.suffix == ".zip"
        if is_zip and len(stems) > 1:
            pattern = _IN_NAME
        elif _ONLY_A_DATE.fullmatch(_stem(path)) or len(self._folders[_stem(path)]) > 1:
            pattern = _IN_ZIP_FOLDER if is_zip else _IN_FOLDER
        else:
            pattern = _IN_ZIP_NAME if is_zip else _IN_NAME
        return f"cell_id_pattern = '{pattern}'"


def _stem(path: PurePath) -> str:
    found = re.search(_IN_NAME, path.name)
    return found[1] if found else path.name
