"""Every alert on real cells that hardly age, and on two vehicles in ordinary service.

python benchmarks/false_alerts.py

The cells' test lasts 13 days, so min_history_days is lowered to 5: by default no fade alert could
be raised at all.
"""

import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

if not __package__:  # Run as a file.
    sys.path.insert(0, str(Path(__file__).parents[1]))

import fleetgauge
from benchmarks.accuracy_cases import project, succeeded
from benchmarks.ageing_cases import life_tests
from benchmarks.ageing_views import Case
from benchmarks.datasets import data_folder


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

    manual = (Path(__file__).parents[1] / "docs" / "ingest.md").read_text("utf-8")
    (text,) = [own for own in re.findall(r"```toml\n(.*?)```", manual, re.S) if "hv_current" in own]
    with TemporaryDirectory() as name:
        Path(name, "fleet.toml").write_text(text)
        succeeded(fleetgauge.ingest(data_folder() / "field-ev", name, engine="inline"))
        show_alerts("field-ev", Path(name))


if __name__ == "__main__":
    main()
