"""The wheel holds all the code, whether or not the checkout has symbolic links."""

import shutil
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("flows", "estimation", "schemas", "warehouse")


@pytest.mark.parametrize("has_links", [True, False])
def test_the_wheel_has_every_file_of_the_four_packages_once(tmp_path, has_links):
    wheel = pytest.importorskip("hatchling.builders.wheel")
    for name in ("src", *PACKAGES):
        caches = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / name, tmp_path / name, symlinks=True, ignore=caches)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    for name in () if has_links else PACKAGES:
        (link := tmp_path / "src" / "fleetgauge" / name).unlink()
        link.write_text(f"../../{name}")
    (path,) = wheel.WheelBuilder(str(tmp_path)).build(versions=["standard"])
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    files = [own for name in PACKAGES for own in (tmp_path / name).rglob("*") if own.is_file()]
    packed = [own for own in names if own.startswith(tuple(f"fleetgauge/{p}" for p in PACKAGES))]
    assert sorted(packed) == sorted(
        f"fleetgauge/{f.relative_to(tmp_path).as_posix()}" for f in files
    )
    assert {"fleetgauge/__init__.py", "flows.py"} <= set(names)
