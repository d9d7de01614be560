"""Gathering the files that each hold some of one battery's signals into one source."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.readers.find.source import Source
from fleetgauge.warehouse.readers.find.sources import find_sources


def gathered(sources: Iterable[Source], settings: Settings) -> list[Source]:
    """The sources, with those joined whose paths differ only in their `signal_in_path`.

    A file that was named brings its partners along. A set has the path of its first file.
    """
    if not any(own.signal_in_path for own in settings.mappings.values()):
        return list(sources)
    sets: dict[str, dict[str, Source]] = defaultdict(dict)
    for source in sources:
        pattern = _glob_of_set(source, settings)
        is_search_due = source.named and pattern and pattern not in sets
        for own in find_sources([pattern]) if is_search_due else ():
            if _glob_of_set(own, settings) == pattern:
                sets[pattern][own.path] = own
        sets[pattern or glob.escape(source.path)][source.path] = source
    return [_joined(*(files[path] for path in sorted(files))) for files in sets.values()]


def _glob_of_set(source: Source, settings: Settings) -> str:
    """The path with a star in the place of its signal, or nothing if it names none."""
    path = source.path
    is_one_file = source.size and not source.is_feed and not path.lower().endswith(".zip")
    if not (at := is_one_file and settings.mapping_of(path).signal_of(path)):
        return ""
    stars = re.sub(r"[^/\\]+", "*", path[at])
    return glob.escape(path[: at.start]) + stars + glob.escape(path[at.stop :])


def _joined(first: Source, *others: Source) -> Source:
    if not others:
        return first
    files = first, *others
    return replace(
        first,
        others=others,
        named=any(own.named for own in files),
        size=sum(own.size for own in files),
        modified=max((own.modified for own in files), key=lambda own: int(own or 0)),
        tag="".join(own.tag for own in files),
    )
