"""Audit the estimates against the fleet's own capacity tests."""

from pathlib import Path

import numpy as np
import polars as pl

from fleetgauge.errors import FleetgaugeError
from fleetgauge.estimation.capacity.learning import learn_ageing
from fleetgauge.estimation.health.audit import untested, without_each_test
from fleetgauge.estimation.health.figures import bases, usable_capacity
from fleetgauge.flows.stages.health.cell_type import TypeEvidence, as_days, cell_types
from fleetgauge.flows.stages.health.stage import publish
from fleetgauge.schemas.columns import TIME
from fleetgauge.warehouse.database import reading, statement, transaction, writing
from fleetgauge.warehouse.project import Project

AUDITED_CELLS = 250  # Of each type, evenly spread over those with a test.
FOLDS = 5


def validate(directory: str | Path = ".") -> pl.DataFrame:
    """Fill the table `validation`. Gives the error, bias and coverage by cell type and basis."""
    project = Project.open(directory)
    with reading(project, with_lake=False):  # It says so if there is no warehouse yet.
        pass
    with project.exclusive(), writing(project) as connection:
        tested = connection.sql("SELECT DISTINCT cell_id FROM capacity_tests").pl()
        audits = [rows for own in cell_types(connection, project) for rows in _audit(own, tested)]
        if not audits:
            raise FleetgaugeError(
                "there is no capacity test to validate against; name a CSV of tests as "
                "reference_tests in fleet.toml or log a whole discharge, then run "
                "`fleetgauge refresh`. The table test_plan says which cells to test"
            )
        [(run_id,)] = connection.sql("SELECT max(run_id) FROM runs").fetchall()
        with transaction(connection):
            connection.execute("DELETE FROM validation")
            publish(connection, "validation", pl.concat(audits), run_id)
        return connection.sql(statement("validation_summary")).pl()


def _audit(own: TypeEvidence, tested: pl.DataFrame) -> list[pl.DataFrame]:
    """Each fold of cells is estimated with the ageing that the other cells teach."""
    cells = own.members.join(tested, on="cell_id", how="semi", maintain_order="left")
    cells = cells.gather_every(len(cells) // AUDITED_CELLS + 1)
    audits = []
    for fold in (cells.gather_every(FOLDS, first) for first in range(min(FOLDS, len(cells)))):
        rows = own.evidence(fold)
        logged = as_days(rows)
        others = own.sample.join(fold, on="cell_id", how="anti")
        # A type's only cell has nothing to learn from but its first day, with no test.
        learnt = as_days(own.evidence(others)) if len(others) else untested(logged[:1])
        ageing = learn_ageing(own.model, own.spec, learnt)[0]
        found, seen, days, hidden = without_each_test(ageing, logged)
        if not len(found):
            continue
        estimate_ah, std = usable_capacity(hidden)
        test_s = np.nan_to_num(logged.evidence["test_s"][found])
        audit = rows[found].select(
            "cell_id",
            cell_type=pl.lit(own.name),
            timestamp=pl.col("date").cast(TIME) + pl.duration(seconds=pl.lit(pl.Series(test_s))),
            capacity_ah=np.exp(seen["test"]),
            estimate_ah=estimate_ah,
            estimate_std_ah=estimate_ah * np.hypot(std, seen["test_std"]),
            basis=bases(ageing, days, hidden),
        )
        audits.append(audit)
    return audits
