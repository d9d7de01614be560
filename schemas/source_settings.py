"""The keys of `fleet.toml` that say where telemetry comes from and how it is read."""

import re
from typing import Any

from pydantic import Field, field_validator, model_validator

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.schemas.strict import StrictModel

_DATABASE = "sql://"
_NO_MAPPING = Mapping()


class Database(StrictModel):
    """A `[databases.NAME]` table: a query whose new rows each run reads."""

    url: str
    query: str = Field(min_length=1)
    watermark: str = Field(default="timestamp", min_length=1)
    late_s: float = Field(default=2 * 86_400.0, ge=0, le=1e9)
    late_ids: int = Field(default=10_000, ge=0)
    password_env: str | None = None

    @field_validator("url")
    @classmethod
    def _is_known_and_holds_no_password(cls, url: str) -> str:
        if not re.match(r"postgres(ql)?://|(sqlite|duckdb):///.", url):
            raise ValueError("write postgresql://user@host/name, sqlite:///file or duckdb:///file")
        if url.startswith("postgres") and re.search(r"://[^/@]*:.*@|password=", url):
            raise ValueError("take the password out, and name its variable with password_env")
        return url


class SourceSettings(StrictModel):
    """Sources and their mappings."""

    sources: tuple[str, ...] = ()
    mappings: dict[str, Mapping] = Field(default_factory=dict)
    databases: dict[str, Database] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _databases_are_sources(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or not isinstance(keys.get("databases"), dict):
            return keys
        if not isinstance(sources := keys.get("sources", ()), list | tuple):
            return keys
        urls = [_DATABASE + name for name in keys["databases"]]
        return keys | {"sources": [*sources, *(url for url in urls if url not in sources)]}

    def database_of(self, path: str) -> Database | None:
        """The database that a source such as `sql://plant` stands for."""
        is_database = path.startswith(_DATABASE)
        return self.databases.get(path.removeprefix(_DATABASE)) if is_database else None

    def mapping_of(self, *paths: str) -> Mapping:
        """The first mapping for whole files, in the file's order, that matches one of the names."""
        return next((own for own in self._matching(paths) if not own.is_correction), _NO_MAPPING)

    def corrections_of(self, *paths: str) -> tuple[Mapping, ...]:
        """The matching mappings that hold only for some cells or a span of time."""
        return tuple(own for own in self._matching(paths) if own.is_correction)

    def string_of(self, cell_id: str) -> str | None:
        """The series string of a wide table's cell. An unnamed one has its mapping's name."""
        packs = ((name, own.pack_of(cell_id)) for name, own in self.mappings.items())
        return next((pack or name for name, pack in packs if pack is not None), None)

    def _matching(self, paths: tuple[str, ...]) -> list[Mapping]:
        return [own for own in self.mappings.values() if any(map(own.matches, paths))]
