-- Each view and each of its columns as COMMENT ON names it, and its comment.
WITH views AS (FROM duckdb_views() WHERE database_name = current_database() AND schema_name = 'main')
SELECT format('VIEW "{}"', view_name), comment FROM views
UNION ALL
SELECT format('COLUMN "{}"."{}"', table_name, column_name), comment
FROM duckdb_columns() WHERE table_oid IN (SELECT view_oid FROM views)
