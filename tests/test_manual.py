"""The manual says what the product does."""

from benchmarks.manual import COLUMNS_PAGE, put_table, tables_page


def test_the_list_of_columns_is_current():
    """If not, run `python -m benchmarks.manual < /dev/null`."""
    assert COLUMNS_PAGE.read_text("utf-8") == tables_page()


def test_a_benchmarks_table_replaces_only_its_own(tmp_path):
    head, page = "| case | error |\n|---|---|\n", tmp_path / "page.md"
    page.write_text(f"One:\n\n{head}| a | 1 % |\n\nTwo:\n\n{head}| b | 2 % |\n")
    assert put_table(f"{head}| b | 3% |\n", [page]) == page
    assert put_table(f"{head}| c | 4% |\n", [page]) is None
    assert page.read_text() == f"One:\n\n{head}| a | 1 % |\n\nTwo:\n\n{head}| b | 3 % |\n"
