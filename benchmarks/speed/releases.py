"""Time this checkout in turns with an earlier commit, each installed in a folder of its own.

python -m benchmarks.speed.releases night 1bf78ca    1,000 cells at 1 Hz, a file for each
python -m benchmarks.speed.releases demo 3a15443     the first run, with nothing compiled
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.speed.night import Bench, Cost, measure
from testbed import measured_fleet

ROOT = Path(__file__).parents[2]
CELLS, TURNS = 1000, 3


def installed(folder: Path, commit: str | None) -> Path:
    """The packages of a commit, or of this checkout, without their dependencies."""
    source, target = ROOT, folder / (commit or "now")
    if commit:
        source = folder / "clone"
        subprocess.run(["git", "clone", "-q", ROOT, source], check=True)
        subprocess.run(["git", "-C", source, "checkout", "-q", commit], check=True)
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", target, source]
    subprocess.run(pip, check=True)
    return target


def command(version: Path, *arguments: object) -> Cost:
    return measure(str(version / "bin" / "fleetgauge"), *map(str, arguments), path=version)


def night(folder: Path, versions: list[Path]) -> list[list[Cost]]:
    bench = Bench(folder, measured_fleet)
    settings = (bench.project() / "fleet.toml").read_text()
    for version in versions:  # Each learns its own model, and compiles.
        (version / "learnt").mkdir()
        (version / "learnt" / "fleet.toml").write_text(settings)
        options = ("--dir", version / "learnt", "--engine", "inline")
        command(version, "ingest", bench.incoming, *options)
        command(version, "backfill-ocv", "--until", "2024-03-02", *options)
        command(version, "refresh", *options)
    bench.write(bench.by_cell(range(CELLS), [0]))
    os.sync()
    print(f"bare read {bench.bare_read().wall_s:.2f} s")

    def once(version: Path) -> Cost:
        shutil.rmtree(folder / "project")
        project = shutil.copytree(version / "learnt", folder / "project")
        return command(version, "refresh", "--dir", project, "--engine", "inline")

    return [[once(version) for version in versions] for _ in range(TURNS)]


def demo(folder: Path, versions: list[Path]) -> list[list[Cost]]:
    def once(version: Path) -> Cost:
        with TemporaryDirectory(dir=folder) as new:
            os.environ.update(NUMBA_CACHE_DIR=f"{new}/numba", PREFECT_HOME=f"{new}/prefect")
            return command(version, "demo", "--dir", f"{new}/demo")

    return [[once(version) for version in versions] for _ in range(TURNS)]


def main() -> None:
    part, commit = {"night": night, "demo": demo}[sys.argv[1]], sys.argv[2]
    with TemporaryDirectory() as name:
        turns = part(Path(name), [installed(Path(name), own) for own in (None, commit)])
    for now, then in turns:
        print(f"now {now}; {commit} {then}: {now.over(then)}")
    print(f"median {median(now.wall_s / then.wall_s for now, then in turns):.2f} x")


if __name__ == "__main__":
    main()
