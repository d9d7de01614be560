"""Keep the manual's tables current.

BENCHMARK | python -m benchmarks.manual    any benchmark's tables, from its output
python -m benchmarks.manual < /dev/null    only the list of columns

A table replaces the one in the README or the manual that has the same header. Where several have
it, their first columns must agree too.
"""

import re
import sys
from itertools import groupby
from pathlib import Path

from fleetgauge.warehouse.database import in_memory, migrate

ROOT = Path(__file__).parents[1]
COLUMNS_PAGE, COLUMNS_HEADING = ROOT / "docs" / "tables.md", "## Every column\n"
_TABLE = re.compile(r"(?:^\|.*\|\n)+", re.MULTILINE)
_COLUMNS = """
SELECT table_name, owner.comment, column_name, own.comment
FROM duckdb_columns() AS own
JOIN (
    SELECT table_name, comment FROM duckdb_tables()
    UNION ALL SELECT view_name, comment FROM duckdb_views() WHERE NOT internal
) AS owner USING (table_name)
ORDER BY table_name, column_index
"""


def tables_page() -> str:
    """The page of tables, with the warehouse's comment on each column of those that it names."""
    page = COLUMNS_PAGE.read_text("utf-8").partition(COLUMNS_HEADING)[0]
    named, page = set(re.findall(r"`(\w+)`", page)), page + COLUMNS_HEADING
    with in_memory() as connection:
        migrate(connection)
        rows = [row for row in connection.sql(_COLUMNS).fetchall() if row[0] in named]
    for (table, about), columns in groupby(rows, lambda row: row[:2]):
        page += f"\n### `{table}`\n\n{about}\n\n| column | meaning |\n|---|---|\n"
        page += "".join(f"| `{name}` | {meaning} |\n" for *_, name, meaning in columns)
    return page


def put_table(table: str, pages: list[Path]) -> Path | None:
    """Replace the table's one counterpart in these pages, and give its page."""
    table, lines = re.sub(r"(?<=\d)%", " %", table), table.splitlines()
    found = [
        (page, old)
        for page in pages
        for old in _TABLE.findall(page.read_text("utf-8"))
        if old.startswith(lines[0] + "\n")
    ]
    if len(found) > 1:
        found = [(page, old) for page, old in found if _first_column(old) == _first_column(table)]
    if len(found) != 1:
        return None
    ((page, old),) = found
    page.write_text(page.read_text("utf-8").replace(old, table), "utf-8")
    return page


def _first_column(table: str) -> list[str]:
    return [line.split("|")[1].strip() for line in table.splitlines()]


def main() -> None:
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    for table in _TABLE.findall(sys.stdin.read()):
        page = put_table(table, pages)
        print(f"Wrote a table in {page}" if page else f"No page has this table:\n{table}")
    COLUMNS_PAGE.write_text(tables_page(), "utf-8")


if __name__ == "__main__":
    main()
