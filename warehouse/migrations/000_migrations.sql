CREATE TABLE migrations (name VARCHAR NOT NULL, applied_at TIMESTAMPTZ NOT NULL);
COMMENT ON TABLE migrations IS 'The changes of schema that this warehouse has had.';
COMMENT ON COLUMN migrations.name IS 'The file that holds the change.';
COMMENT ON COLUMN migrations.applied_at IS 'When it was applied, UTC.';
