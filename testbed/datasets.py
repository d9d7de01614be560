"""Public single tests, each as a log with its reference SOC.

18650PF: P. Kollmeyer, University of Wisconsin-Madison, Mendeley Data wykht8y7tg, 2018.
E2: G. Plett, University of Colorado Colorado Springs.
"""

import os
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from fleetgauge.estimation.telemetry import CellSpec, Floats, Telemetry

PF_SPEC = CellSpec("nca", 2.9, 2.5, 4.2)
E2_SPEC = CellSpec("nmc", 5.13, 3.0, 4.15)
PF_MIXED = ("Cycle_1", "Cycle_2", "Cycle_3", "Cycle_4")


@dataclass(frozen=True)
class Recording:
    """A test that starts at full charge. `soc` comes from the cycler's own charge counter."""

    name: str
    log: Telemetry
    soc: Floats

    def every(self, interval_s: float) -> "Recording":
        """The first sample in each interval, as a slower logger would keep."""
        rows = self.log.spaced_rows(interval_s)
        return Recording(self.name, self.log[rows], self.soc[rows])


def car_settings() -> str:
    """The `fleet.toml` that the manual gives for the real car."""
    manual = (Path(__file__).parents[1] / "docs" / "ingest.md").read_text("utf-8")
    (text,) = [own for own in re.findall(r"```toml\n(.*?)```", manual, re.S) if "hv_current" in own]
    return text


def data_folder() -> Path:
    """Where the public measurements are."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("FLEETGAUGE_DATA", default))
    if not folder.is_dir():
        raise SystemExit(f"no measurements at {folder}; set FLEETGAUGE_DATA to their folder")
    return folder


def pf_file(path: Path) -> Recording:
    """One 18650PF file as logged. Its reference SOC holds only if it starts at full charge."""
    rows = loadmat(path, simplify_cells=True)["meas"]
    stamp = str(np.atleast_1d(rows["TimeStamp"])[0])
    start = datetime.strptime(stamp, "%m/%d/%Y %I:%M:%S %p" if ":" in stamp else "%m/%d/%Y")
    time_s, current_a, voltage_v, temperature_c, counter_ah = (
        np.atleast_1d(rows[name]).astype(float)
        for name in ("Time", "Current", "Voltage", "Battery_Temp_degC", "Ah")
    )
    time_s += start.replace(tzinfo=UTC).timestamp() - time_s[0]
    rising = np.diff(time_s, prepend=-np.inf) > 0
    log = Telemetry(time_s, current_a, voltage_v, temperature_c)
    soc = 1 + (counter_ah - counter_ah[0]) / PF_SPEC.rated_capacity_ah
    name = re.sub(r"^.*degC_|_Pan18650PF$", "", path.stem)
    return Recording(name, log[rising], soc[rising])


def pf_files(data: Path, pattern: str, temperature_c: int = 25) -> list[Recording]:
    """The files under one temperature's folder that match a glob, in order of time."""
    folder = data / "panasonic-18650pf" / f"{temperature_c}degC"
    return sorted(map(pf_file, folder.glob(pattern)), key=lambda test: test.log.time_s[0])


def pf_drive_cycles(data: Path, temperature_c: int = 25) -> dict[str, Recording]:
    """The drive cycles at 0.1 s by name: Cycle_1 to Cycle_4, US06, LA92, NN and so on."""
    return {test.name: test for test in pf_files(data, "Drive [Cc]ycles/*.mat", temperature_c)}


def e2(data: Path, temperature_c: int = 25) -> Recording:
    """The repeated UDDS test at 25 or 5 °C, at 1 s."""
    (path,) = (data / "plett-e2").glob(f"E2_DYN_*_P{temperature_c:02d}.mat")
    rows = loadmat(path, simplify_cells=True)["DYNData"]["script1"]
    time_s = rows["time"] - rows["time"][0]
    chamber_c = np.full(len(time_s), float(temperature_c))
    log = Telemetry(time_s, -rows["current"], rows["voltage"], chamber_c)
    return Recording(f"E2 {temperature_c} °C", log, rows["soc"])


def e2_ocv(data: Path, temperature_c: float = 25) -> tuple[Floats, Floats]:
    """Plett's OCV curve of the E2 cell from its slow test, as (soc, ocv_v)."""
    model = loadmat(data / "plett-e2" / "E2model.mat", simplify_cells=True)["model"]
    return model["SOC"], model["OCV0"] + temperature_c * model["OCVrel"]


def e2_model(data: Path, temperature_c: int = 25) -> dict[str, float]:
    """Plett's fitted circuit of the E2 cell, by his names: Q, eta, R0, R, RC, M, M0 and G."""
    model = loadmat(data / "plett-e2" / "E2model.mat", simplify_cells=True)["model"]
    place = list(model["temps"]).index(temperature_c)
    names = [name.removesuffix("Param") for name in model if name.endswith("Param")]
    return {name: float(model[f"{name}Param"][place]) for name in names}


def pf_interleaved(data: Path, pattern: str, temperature_c: int = 25) -> Recording:
    """Files of one test that share its charge counter, merged in order of time."""
    paths = sorted((data / "panasonic-18650pf" / f"{temperature_c}degC").glob(pattern))
    parts = [pf_file(path) for path in paths]
    first_ah = [loadmat(path, simplify_cells=True)["meas"]["Ah"][0] for path in paths]
    shifts = (np.array(first_ah) - max(first_ah)) / PF_SPEC.rated_capacity_ah
    log = Telemetry.joined([part.log for part in parts])
    soc = np.concatenate([part.soc + shift for part, shift in zip(parts, shifts, strict=True)])
    _, order = np.unique(log.time_s, return_index=True)
    return Recording(parts[0].name, log[order], soc[order])
