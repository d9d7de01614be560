"""All storage: readers of source files, the lake, the DuckDB warehouse and the report."""
