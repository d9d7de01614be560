"""Run the pipeline on each view of the life tests, and keep the evidence to score it again."""

import hashlib
import pickle
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

import fleetgauge
from fleetgauge.estimation.capacity.learning import learn_ageing
from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.figures import figures
from fleetgauge.estimation.health.state import new_cells
from fleetgauge.estimation.health.tracking import track
from fleetgauge.estimation.jit import source_digest
from fleetgauge.estimation.parameters import Parameters
from fleetgauge.estimation.telemetry import CellSpec
from fleetgauge.flows.stages.health.cell_type import as_days, cell_types
from fleetgauge.warehouse.database import reading
from fleetgauge.warehouse.project import Project
from testbed.ageing_lives import LIVES, write_lives
from testbed.ageing_views import Case, LifeTests, Truth, errors, score
from testbed.datasets import data_folder
from testbed.soc_cases import project, succeeded

REAL_SETS = (
    "lco-calce",
    "lco-nasa",
    "lco-rw26",
    "lfp-essl",
    "nca-30q",
    "nmc-calb-cold",
    "nmc-calb-warm",
    "nmc-oxford-trading",
    "nmc-sanyo",
    "nmc-xjtu-charges",
)
# The forecasts and the papers' methods are scored on these.
FIRST_SETS = ("lco-calce", "lco-rw26", "nca-30q", "lfp-essl", "nmc-calb-cold", "nmc-calb-warm")
FLEETS = ("cars-nmc", "grid-nmc", "homes-lfp")  # Simulated in PyBaMM. Nothing is fitted to them.
_HERE = Path(__file__).parent
_PROTOCOL = b"".join((_HERE / f"ageing_{name}.py").read_bytes() for name in ("views", "lives"))
CACHE = _HERE.parent / ".cache" / hashlib.sha256(source_digest() + _PROTOCOL).hexdigest()[:12]


@dataclass(frozen=True)
class Evidence:
    """A case's days, those that its type is learnt from, and each scored cell's truth."""

    model: CellModel
    spec: CellSpec
    days: Days
    sample: Days
    truths: dict[int, Truth]

    def errors(self, ah: np.ndarray, std_ah: np.ndarray) -> list[np.ndarray]:
        """Of each scored cell, given an estimate for each of `days`."""
        rows = self.days.rows_of_cells()
        return [
            errors(truth, *(values[rows[cell]] for values in (self.days.day, ah, std_ah)))
            for cell, truth in self.truths.items()
        ]

    def figures(self, by: Parameters) -> dict[str, np.ndarray]:
        """The columns of `soh` that a refresh would write with these parameters."""
        ageing = learn_ageing(self.model, self.spec, self.sample, by)[0]
        return figures(
            ageing, self.days, track(ageing, new_cells(self.days.cell[-1] + 1), self.days)
        )

    def score(self, by: Parameters) -> dict[str, float]:
        columns = self.figures(by)
        return score(self.errors(columns["usable_capacity_ah"], columns["usable_capacity_std_ah"]))


def life_tests(name: str) -> LifeTests:
    if name not in LIVES:
        shelf = "fleets" if name in FLEETS else "ageing"
        return LifeTests(data_folder().resolve().parent / shelf / name)
    if not (CACHE / name / "set.toml").exists():
        write_lives(CACHE / name)
    return LifeTests(CACHE / name)


def cases(name: str) -> list[Case]:
    tests = life_tests(name)
    views, half = tests.about["views"], (len(tests.cells) + 1) // 2
    found = [Case(name, view) for view in views]
    if name in LIVES:
        return found
    shallow = [view for view in views if view not in ("used", "mixed") or name in FLEETS]
    # Only every second cell joins late, and one of those must be left to score.
    found += [Case(name, v, half) for v in shallow if v != "late" or len(tests.cells) > 3]
    found += [Case(name, view, never_whole=True) for view in views if view in ("top", "middle")]
    return found + [Case(name, "no-taper")] * ("top" in views)


def aim(case: Case) -> float:
    """The error, in points, that counts as good for this case."""
    is_lfp = life_tests(case.name).spec.chemistry == "lfp"
    if case.name in FLEETS:
        return (1.5 if case.tested else 3.0 + (case.view == "joined")) + is_lfp
    if case.never_whole or case.name in LIVES:
        return 10.0
    if case.view == "used":
        partial = {
            "lco-rw26": 1.5,
            "nmc-oxford-trading": 5.0,
            "lfp-essl": 3.0,
            "nmc-xjtu-charges": 3.0,
        }
        return partial.get(case.name, 1.0)
    return 2.0 if case.view == "mixed" else (3.0 if case.tested else 6.0) + 2 * is_lfp


@cache
def evidence(case: Case) -> Evidence:
    """From the cache, which holds for as long as the smoother and the protocol stay as they are."""
    if not (path := CACHE / f"{case}.pickle").exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        (draft := path.with_suffix(".draft")).write_bytes(pickle.dumps(refreshed(case)[0]))
        draft.replace(path)
    return pickle.loads(path.read_bytes())


def refreshed(case: Case) -> tuple[Evidence, pl.DataFrame]:
    """Ingest and refresh, with the default settings and no word of the truth. Gives `soh` too."""
    tests = life_tests(case.name)
    lives = tests.lives(case)
    with project(tests.spec, {name: life.log for name, life in lives.items()}, 3600) as folder:
        files = {
            "cell_info": ["cell_id,in_service_date", *(f"{name},2020-01-01" for name in lives)],
            "reference_tests": ["cell_id,timestamp,capacity_ah"]
            + [
                f"{n},{np.datetime64(int(s), 's')},{ah}" for n in lives for s, ah in lives[n].handed
            ],
        }
        for key, lines in files.items():
            (folder / f"{key}.csv").write_text("\n".join(lines))
            settings = folder / "fleet.toml"
            settings.write_text(f'{key} = "{key}.csv"\n{settings.read_text()}')
        succeeded(fleetgauge.refresh(folder, engine="inline"))
        with reading(opened := Project.open(folder), with_lake=False) as connection:
            (own,) = cell_types(connection, opened)
            days, sample = (as_days(own.evidence(rows)) for rows in (own.members, own.sample))
            truths = {
                n: life.truth for n, life in enumerate(lives.values()) if len(life.truth.time_s)
            }
            soh = connection.sql("FROM soh ORDER BY cell_id, date").pl()
            return Evidence(own.model, own.spec, days, sample, truths), soh
