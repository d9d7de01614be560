"""A project: the folder that holds `fleet.toml`, the lake and the warehouse."""

from __future__ import annotations

import codecs
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import ValidationError

from fleetgauge.errors import FleetgaugeError
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.store import Store

SETTINGS_FILE = "fleet.toml"
ID_FILE = ".fleetgauge.id"


@dataclass(frozen=True)
class Project:
    """A project's folder and its settings."""

    directory: Path
    settings: Settings

    @classmethod
    def open(cls, directory: str | Path = ".") -> Project:
        """The project in `directory`, with its settings checked."""
        folder = Path(directory).expanduser().resolve()
        return cls(folder, _read_settings(folder / SETTINGS_FILE))

    @property
    def database_path(self) -> Path:
        return self.directory / "fleet.duckdb"

    @property
    def lake(self) -> Store:
        return Store.at(self.settings.lake, self.directory)

    @property
    def staging(self) -> Store:
        return Store.at(self.settings.staging, self.directory)

    def identity(self) -> str:
        """The id by which a lake knows its project. It is made at first use, and moves with it."""
        path = self.directory / ID_FILE
        if not path.is_file() or not decode(path.read_bytes()).strip():
            Store(self.directory.as_posix()).write(ID_FILE, uuid.uuid4().hex.encode())
        return decode(path.read_bytes()).strip()

    def is_running(self) -> bool:
        """Whether some run holds the project now."""
        try:
            with self.exclusive():
                return False
        except (FleetgaugeError, OSError) as error:  # A monitor may not be allowed to lock it.
            return isinstance(error, FleetgaugeError)

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Keep other runs out. The system lets go of the lock when its holder dies."""
        lock = FileLock(self.directory / ".fleetgauge.lock")
        try:
            lock.acquire(timeout=0.2)  # `is_running` holds it for an instant.
        except Timeout:
            raise FleetgaugeError(
                f"another run is in progress in {self.directory}; try again when it has ended"
            ) from None
        try:
            yield
        finally:
            lock.release()


def create_project(directory: str | Path = ".") -> Path:
    """Write a commented `fleet.toml`, and return its path. An existing one is never replaced."""
    path = Path(directory).expanduser() / SETTINGS_FILE
    if path.exists():
        raise FleetgaugeError(f"{path} exists already; edit it, or choose another --dir")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(resources.files(__package__).joinpath("fleet.template.toml").read_bytes())
    return path


def decode(content: bytes) -> str:
    """The text of a small file, as any common editor or spreadsheet saves it."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _read_settings(path: Path) -> Settings:
    if not path.is_file():
        raise FleetgaugeError(
            f"there is no {SETTINGS_FILE} in {path.parent}; "
            "write one with `fleetgauge init`, or name the project's folder with --dir"
        )
    try:
        return Settings.model_validate(tomllib.loads(decode(path.read_bytes())))
    except tomllib.TOMLDecodeError as error:
        raise FleetgaugeError(f"{path} is not valid TOML: {error}") from None
    except ValidationError as error:
        plain = {"extra_forbidden": "no such setting; check its spelling", "missing": "is required"}
        problems = [
            f"{'.'.join(map(str, problem['loc'])) or 'settings'}: "
            + plain.get(problem["type"], problem["msg"].removeprefix("Value error, "))
            for problem in error.errors()
        ]
        raise FleetgaugeError("\n  ".join([f"{path} needs correcting:", *problems])) from None
