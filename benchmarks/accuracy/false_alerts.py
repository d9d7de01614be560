"""Every alert on real cells that hardly age, and on two vehicles in ordinary service.

python -m benchmarks.accuracy.false_alerts

The cells' test lasts 13 days, so min_history_days is lowered to 5: by default no fade alert could
be raised at all.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import fleetgauge
from testbed.ageing_cases import life_tests
from testbed.ageing_views import Case
from testbed.datasets import car_settings, data_folder
from testbed.soc_cases import project, succeeded


def show_alerts(title: str, folder: Path) -> None:
    succeeded(fleetgauge.refresh(folder, engine="inline"))
    alerts = fleetgauge.sql("SELECT cell_id, kind, message FROM alerts ORDER BY ALL", folder)
    events = "SELECT cell_id, kind, count(*), min(value), max(value) FROM events GROUP BY ALL"
    print(f"{title}: {len(alerts)} alerts")
    for row in (*alerts.rows(), *fleetgauge.sql(f"{events} ORDER BY ALL", folder).rows()):
        print("   ", *row)


def main() -> None:
    tests = life_tests("nmc-calb-warm")
    for view in tests.about["views"]:
        lives = tests.lives(Case(tests.folder.name, view))
        with project(tests.spec, {name: life.log for name, life in lives.items()}) as folder:
            with (folder / "fleet.toml").open("a") as settings:
                settings.write("\n[alerts]\nmin_history_days = 5\n")
            show_alerts(f"nmc-calb-warm, {view}", folder)

    with TemporaryDirectory() as name:
        Path(name, "fleet.toml").write_text(car_settings())
        succeeded(fleetgauge.ingest(data_folder() / "field-ev", name, engine="inline"))
        show_alerts("field-ev", Path(name))


if __name__ == "__main__":
    main()
