"""Reproduce the tables and figures of the four papers, and score all methods alike.

    python -m benchmarks.papers [SECTION ...] [--out FOLDER]

It prints Markdown tables with each paper's figures beside ours, after the list of departures from
that paper, and draws a sheet of plots for each. With no section named, all run.
"""

import argparse
import re
from pathlib import Path

from benchmarks.papers import ageing, chen, held_out, kim, kwak, meng, speed
from testbed import datasets

ROOT = Path(__file__).parents[2]
SECTIONS = {
    "kwak": kwak.reproduce,
    "meng": meng.reproduce,
    "kim": kim.reproduce,
    "chen": chen.reproduce,
    "held-out": held_out.every_method,
    "ideas": held_out.ideas,
    "ageing": ageing.capacity_methods,
    "speed": speed.measure,
}


def departures(section: str) -> str:
    """That list from the paper's page of the manual, which is the one place that holds it."""
    page = ROOT / "docs" / "papers" / f"{section}.md"
    text = page.read_text("utf-8") if page.exists() else ""
    found = re.search(r"^## Departures.*?(?=^## |\Z)", text, re.S | re.M)
    return found[0] if found else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "images", help="for the plots")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}; choose from {', '.join(SECTIONS)}")
    for name in arguments.sections or SECTIONS:
        print(f"# {name}\n\n{departures(name)}", flush=True)
        SECTIONS[name](datasets.data_folder(), arguments.out)


if __name__ == "__main__":
    main()
