"""One cell type's evidence and reference tests, and the ageing that is learnt from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from fleetgauge.estimation.capacity.learning import learn_ageing
from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.electrodes.modes import YoungCurve, youngest
from fleetgauge.estimation.evidence import read_evidence
from fleetgauge.estimation.health.ageing import Ageing
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.references import as_standard_tests, weight_of_tests
from fleetgauge.estimation.parameters import PARAMETERS
from fleetgauge.estimation.pipeline import TypeModel
from fleetgauge.estimation.smoother import SMOOTHER
from fleetgauge.estimation.smoother.bench import Bench
from fleetgauge.estimation.telemetry import CellSpec, Floats
from fleetgauge.estimation.type_modes import TypeModes
from fleetgauge.flows import versions
from fleetgauge.flows.cell_data import spec_of
from fleetgauge.flows.run import digest
from fleetgauge.warehouse.bookkeeping import latest_models
from fleetgauge.warehouse.database import Connection, statement
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.readers.side.reference_tests import read_reference_tests

METHOD = SMOOTHER.name
SAMPLE = {"cells": 24, "few": 6}  # See health_sample.sql.
# A type is learnt anew once its days, or its tests, have grown by these factors, and when a swing
# first tells its capacity to within each of these errors.
DAYS_GROWTH, TESTS_GROWTH, SWING_STDS = 1.25, 1.1, (0.1, 0.05, 0.025)


@dataclass(frozen=True)
class TypeEvidence:
    """`members` are the type's cells that have evidence, and `given` all reference tests.

    `limit_a` is the highest current that a cell may be discharged at.
    """

    connection: Connection
    name: str
    spec: CellSpec
    model_id: str
    model_json: str
    members: pl.DataFrame
    given: pl.DataFrame
    limit_a: float

    @cached_property
    def model(self) -> CellModel:
        return TypeModel.from_json(self.model_json).cell

    @cached_property
    def references(self) -> pl.DataFrame:
        """The members' reference tests as standard tests, with logarithms `value` and `std`."""
        tests = self.given.join(self.members, on="cell_id", how="semi")
        value, std = as_standard_tests(
            Bench(self.model, self.spec),
            tests["capacity_ah"].to_numpy(),
            tests["std_ah"].to_numpy(),
            tests["c_rate", "temperature_c"].rows(),
        )
        return tests["cell_id", "timestamp", "date"].with_columns(value=value, std=std)

    @cached_property
    def referenced(self) -> pl.DataFrame:
        """One weighted reference test for each day that takes any in."""
        tests, weight = self.references, pl.col("weight")
        apart = (tests["date"] - tests["timestamp"].dt.date()).dt.total_days().to_numpy()
        return (
            tests.with_columns(weight=weight_of_tests(tests["std"].to_numpy(), apart))
            .group_by("cell_id", "date")
            .agg(
                reference=(weight * pl.col("value")).sum() / weight.sum(),
                reference_std=weight.max() ** -0.5,
            )
            .sort("cell_id", "date")
        )

    def query(self, name: str, **values: object) -> pl.DataFrame:
        """The result of a statement that may use the tables `members` and `referenced`."""
        self.connection.register("members", self.members)
        self.connection.register("referenced", self.referenced)
        return self.connection.sql(statement(name), params=values).pl()

    def evidence(self, wanted: pl.DataFrame) -> pl.DataFrame:
        """The rows of `evidence` in each wanted span of dates, with what the user has stated."""
        self.connection.register("wanted", wanted.select("cell_id", "first_date", "last_date"))
        span = {"earliest": wanted["first_date"].min(), "latest": wanted["last_date"].max()}
        rows = self.connection.sql(statement("health_evidence"), params=span).pl()
        rows = rows.join(self.members["cell_id", "service_date"], "cell_id", maintain_order="left")
        return rows.join(self.referenced, on=["cell_id", "date"], how="left", maintain_order="left")

    @cached_property
    def sample(self) -> pl.DataFrame:
        """The cells and dates to learn from. The same evidence gives the same, however it came."""
        dates = self.query("health_dates")
        given = self.referenced.group_by("date").agg(given=pl.len())
        dates = dates.join(given, "date", "left", maintain_order="left")
        counts = {
            DAYS_GROWTH: pl.int_range(1, pl.len() + 1),
            TESTS_GROWTH: (pl.col("tests") + pl.col("given").fill_null(0)).cum_sum(),
        }
        steps = [own.log(growth).floor().clip(-1) for growth, own in counts.items()]
        steps += [(pl.col("swing_std") < std).fill_null(False).cum_max() for std in SWING_STDS]
        steps += [pl.col("bms").fill_null(False).cum_max()]
        last = dates.filter(
            pl.struct(own.alias(f"{n}") for n, own in enumerate(steps)).is_first_distinct()
        )["date"].max()
        cells = self.query("health_sample", last_date=last, **SAMPLE)
        return cells.with_columns(first_date=date.min, last_date=pl.lit(last, pl.Date))

    @cached_property
    def path_id(self) -> str:
        """Changes whenever the type's ageing does."""
        tests = self.referenced.join(self.sample, "cell_id", maintain_order="left")
        tests = tests.filter(pl.col("date") <= pl.col("last_date"))[self.referenced.columns]
        facts = (own.write_csv() for own in (self.sample, tests))
        return digest(versions.HEALTH, PARAMETERS, self.model_id, vars(self.spec), *facts)

    @cached_property
    def stored(self) -> tuple[str, str] | None:
        """The JSON of the ageing and of the modes, if the warehouse has learnt them already."""
        query = (
            "SELECT ageing_json, modes_json FROM type_ageing WHERE path_id = ? AND cell_type = ?"
        )
        return next(
            iter(self.connection.execute(query, [self.path_id, self.name]).fetchall()), None
        )

    @cached_property
    def learnt(self) -> tuple[str, str]:
        if self.stored:
            return self.stored
        ageing, own = learn_ageing(
            self.model, self.spec, days := as_days(self.evidence(self.sample))
        )
        return ageing.to_json(), TypeModes.learn(ageing, days, own).to_json()

    @cached_property
    def ageing(self) -> Ageing:
        return Ageing.from_json(self.learnt[0], self.model, self.spec)

    @cached_property
    def modes(self) -> TypeModes:
        return TypeModes.from_json(self.learnt[1])

    @cached_property
    def young_curve(self) -> YoungCurve:
        """The slow curve that degradation modes count from. The type must have one."""
        rows = self.query("health_slow_curves")
        curves, c_rates = slow_curves(rows), read_evidence(rows["record"].to_list())["slow_c_rate"]
        first = youngest(curves, c_rates)
        return YoungCurve.fit(self.spec.chemistry, curves[first], float(c_rates[first]))


def cell_types(connection: Connection, project: Project) -> Iterator[TypeEvidence]:
    """Each cell type that has a model and evidence."""
    connection.register("given", read_reference_tests(project))
    given = connection.sql(statement("health_references"), params={"method": METHOD}).pl()
    for name, model in sorted(latest_models(connection).items()):
        bound = {"cell_type": name, "method": METHOD}
        members = connection.sql(statement("health_cells"), params=bound).pl()
        if len(members) and name in project.settings.cell_types:
            cell_type = project.settings.cell_types[name]
            learnt = (spec_of(cell_type), model["model_id"], model["model_json"])
            own = TypeEvidence(connection, name, *learnt, members, given, cell_type.max_discharge_a)
            if len(own.sample):  # The first release wrote no evidence.
                yield own


def as_days(rows: pl.DataFrame) -> Days:
    """Rows of `TypeEvidence.evidence` as arrays."""
    return Days(
        rows["cell_id"].rle_id().to_numpy().astype(int),
        rows["date"].cast(pl.Int64).to_numpy(),
        read_evidence(rows["record"].to_list()),
        (rows["reference"] - rows["capacity_apart"].log1p()).to_numpy(),
        rows["reference_std"].to_numpy(),
        rows["service_date"].cast(pl.Int32).cast(float).to_numpy(),
    )


def slow_curves(rows: pl.DataFrame) -> Floats:
    return np.frombuffer(b"".join(rows["slow_curve"]), "<f4").reshape(len(rows), -1).astype(float)
